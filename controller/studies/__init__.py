"""Sweeps of the scheduler over random channels: the paper's figures, and a user's own."""
