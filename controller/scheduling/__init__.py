"""The I-HMA scheduling problem and its solvers. Pure maths: nothing here does I/O."""
