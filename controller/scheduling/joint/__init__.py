"""Our solver: durations, powers, patterns and order together. `solver.solve_joint` is the way in.

For the mathematics read `candidates` (the problem and its symbols), then `slots`, `surfaces` and `step`.
"""
