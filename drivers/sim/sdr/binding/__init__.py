"""Goes on a worker's path in a dry run, so that its `import uhd` finds the stand-in here."""
