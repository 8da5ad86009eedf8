"""Playing a schedule on a bench, and verifying what happened."""
