"""Drivers for instruments that speak SCPI over VISA."""
