"""The open bench: its lock, its clock, playback, and the shutdown that leaves RF off."""
