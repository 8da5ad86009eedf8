"""Judging a played frame from the board's log and the capture. No I/O."""
