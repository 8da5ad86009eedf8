"""The command line, the user's files, scheduling, playing and verifying frames."""
