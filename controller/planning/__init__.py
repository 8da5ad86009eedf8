"""From CSI, traffic and a bench to a schedule with a margin."""
