"""The widths of the compiled vectors, to which callers pad. Importing this loads no numba.

numba's cache does not notice edits to this file; delete `__pycache__` after making one.
"""

WIDTH = 32
NARROW = 8
