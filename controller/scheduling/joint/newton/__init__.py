"""The interior-point method, which finds a local optimum for a given order and number of slots.

Read `candidates` (the problem and its symbols), then `slots`, `surfaces`, `step` and `interior_point`.
"""
