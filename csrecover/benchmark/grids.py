"""Differences of a function that is known at the inner points of a grid and is 0 around it."""

import math

import numpy as np

from csrecover.engine.step import Vector


def slopes(u: Vector) -> Vector:
    """u′ between the points of the unit interval."""
    return np.diff(u, prepend=0, append=0) * (u.size + 1)


def laplacian(u: Vector) -> Vector:
    """Δu on the unit square, row by row."""
    side = math.isqrt(u.size)
    grid = np.zeros((side + 2, side + 2))
    grid[1:-1, 1:-1] = u.reshape(side, side)
    around = grid[2:, 1:-1] + grid[:-2, 1:-1] + grid[1:-1, 2:] + grid[1:-1, :-2]
    return (around.ravel() - 4 * u) * (side + 1) ** 2
