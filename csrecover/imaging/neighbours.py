"""The pixels around chosen ones. Planes are real, with NaN for missing pixels."""

from itertools import product

import numpy as np

from csrecover.engine.step import Vector


def offsets(dimensions: int, radius: int) -> Vector:
    """A row for each step from a pixel to another within a box, in C order."""
    return np.array([s for s in product(range(-radius, radius + 1), repeat=dimensions) if any(s)])


def neighbours(plane: Vector, places: Vector, radius: int) -> Vector:
    """A row for each flat index, with NaN past the frame."""
    centres = np.array(np.unravel_index(places, plane.shape))
    at = centres[:, :, None] + offsets(plane.ndim, radius).T[:, None]
    inside = ((at >= 0) & (at < np.reshape(plane.shape, (-1, 1, 1)))).all(0)
    return np.where(inside, plane[*(at * inside)], np.nan)
