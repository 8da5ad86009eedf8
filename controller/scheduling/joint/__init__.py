"""Our solver: durations, powers, patterns and order together. `solver.solve_joint` is the way in.

The mathematics is in `newton`. The rest chooses its orders, slots and starts, and rounds its patterns.
"""
