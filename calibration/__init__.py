"""Sounding the channel, estimating it, and the files that hold it."""
