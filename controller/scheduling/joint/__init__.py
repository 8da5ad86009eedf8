"""Our solver: durations, powers, patterns and order together. `solver.solve_joint` is the way in."""
