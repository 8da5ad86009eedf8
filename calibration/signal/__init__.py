"""From a capture's samples to gains: pilots, alignment, tones and drift. No I/O."""
