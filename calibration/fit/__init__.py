"""From readings to a channel, and how good that fit is. No I/O."""
