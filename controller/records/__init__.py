"""What irsctl stores: schedule files and run folders."""
