"""What the commands share: common options, the output streams, and the tables that they print."""
