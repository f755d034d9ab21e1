"""Compiled single-precision loops. Importing one loads numba."""
