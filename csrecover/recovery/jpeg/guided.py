"""Colour that follows the detail in brightness, of which JPEG keeps far more."""

from functools import reduce

import numpy as np

from csrecover.engine.step import Vector

# In grey levels squared: brightness that varies less than this says little about colour.
_FAINT = 10.0


def square_means(samples: Vector, side: int) -> Vector:
    """As `ndimage.uniform_filter` with an odd side, which is three times slower at width 512."""
    rows, columns = samples.shape
    padded = np.pad(samples, side // 2, "symmetric")
    down = reduce(np.add, (padded[at : at + rows] for at in range(side)))
    return reduce(np.add, (down[:, at : at + columns] for at in range(side))) / side**2


def slope(colour: Vector, brightness: Vector, side: int) -> Vector:
    """Of the line that best gives colour from brightness, in the squares around each sample."""
    return square_means(_line(colour, brightness, side)[0], side)


def guided(colour: Vector, brightness: Vector, side: int) -> Vector:
    """The guided filter of He, Sun and Tang (2013): the mean of what those lines give."""
    gain, constant = (square_means(v, side) for v in _line(colour, brightness, side))
    return gain * brightness + constant


def _line(colour: Vector, brightness: Vector, side: int) -> tuple[Vector, Vector]:
    products = colour, brightness, colour * brightness, brightness**2
    mean, level, product, square = (square_means(v, side) for v in products)
    gain = (product - mean * level) / (np.maximum(square - level**2, 0) + _FAINT)
    return gain, mean - gain * level
