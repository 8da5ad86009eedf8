"""Bench and traffic files, their presets, and the YAML reading that reports every problem by line."""
