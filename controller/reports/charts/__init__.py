"""The report's figures, each with the table of numbers behind it."""
