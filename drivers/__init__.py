"""Boards and instruments, behind small roles."""
