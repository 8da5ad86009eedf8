"""Serial boards: our own PIN-diode protocol, and OpenSourceRIS."""
