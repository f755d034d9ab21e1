"""The widths of the compiled vectors, to which callers pad. Importing this loads no numba."""

WIDTH = 32
NARROW = 8
