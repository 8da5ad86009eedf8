"""What every layer shares: errors, arrays, limits, decibels, users' text, atomic writes and provenance."""
