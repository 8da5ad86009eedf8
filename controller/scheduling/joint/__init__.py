"""Our solver: durations, powers, patterns and order together. Start with `solver.py`.

`newton/` finds a local optimum for a given order and number of slots.
`search.py` chooses the orders, the slots and the starting points, and `switching.py` rounds to real states.
`local_search.py` improves one frame, and `wide_search.py` looks for quite different frames.
`one_pattern.py` serves I-NOMA and static surfaces, and `band.py` serves channels that are not flat.
"""
