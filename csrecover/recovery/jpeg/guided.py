"""Colour that follows the detail in brightness, of which JPEG keeps far more."""

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector

# In grey levels squared: brightness that varies less than this says little about colour.
_FAINT = 10.0


def slope(colour: Vector, brightness: Vector, side: int) -> Vector:
    """Of the line that best gives colour from brightness, in the squares around each sample."""
    return ndimage.uniform_filter(_line(colour, brightness, side)[0], side)


def guided(colour: Vector, brightness: Vector, side: int) -> Vector:
    """The guided filter of He, Sun and Tang (2013): the mean of what those lines give."""
    gain, constant = (ndimage.uniform_filter(v, side) for v in _line(colour, brightness, side))
    return gain * brightness + constant


def _line(colour: Vector, brightness: Vector, side: int) -> tuple[Vector, Vector]:
    products = colour, brightness, colour * brightness, brightness**2
    mean, level, product, square = (ndimage.uniform_filter(v, side) for v in products)
    gain = (product - mean * level) / (np.maximum(square - level**2, 0) + _FAINT)
    return gain, mean - gain * level
