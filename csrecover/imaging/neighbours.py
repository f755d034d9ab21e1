"""The pixels around chosen ones. Planes are real, with NaN for missing pixels."""

from itertools import product

import numpy as np

from csrecover.engine.step import Vector


def offsets(dimensions: int, radius: int) -> Vector:
    """A row for each step from a pixel to another within a box, in C order."""
    return np.array([s for s in product(range(-radius, radius + 1), repeat=dimensions) if any(s)])


def neighbours(plane: Vector, places: Vector, radius: int) -> Vector:
    """A row for each flat index, with NaN past the frame."""
    steps, reach = offsets(plane.ndim, radius).T, np.arange(-radius, radius + 1)
    inside = np.ones((len(places), steps.shape[1]), bool)
    centres = np.unravel_index(places, plane.shape)
    for centre, step, side in zip(centres, steps, plane.shape, strict=True):
        reached = centre[:, None] + reach
        inside &= ((reached >= 0) & (reached < side))[:, step + radius]
    strides = np.cumprod((1, *plane.shape[:0:-1]))[::-1]
    return np.where(inside, plane.flat[(places[:, None] + strides @ steps) * inside], np.nan)
