"""A certified lower bound on the delay. `lower_bound` gives the argument, and is the way in."""
