"""Compiled single-precision kernels. Importing one loads numba."""
