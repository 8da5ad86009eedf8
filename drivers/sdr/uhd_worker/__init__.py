"""The process that holds one USRP. It runs under the interpreter that has UHD, and not under irsctl's.

So it imports only itself, the standard library, NumPy and `uhd`, and keeps to Python 3.8.
"""
