"""How the numerics become machine code, with Numba. There is no mathematics here.

To read or write a kernel, the docstrings at the top of `kernels` and `records` are enough.
"""
