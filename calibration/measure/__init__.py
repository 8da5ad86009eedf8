"""Calibrating on an open bench: what to play, playing it, and the journal of what came back."""
