"""CSI files, and the NumPy and MATLAB containers that hold them."""
