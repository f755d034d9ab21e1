"""Pixels that stand out from their neighbours. Planes are real, with NaN for missing pixels."""

from itertools import product

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.robust import robust_deviation

# Noise does not reach this many standard deviations, even with heavy tails. Chosen by hand.
_DEVIATIONS = 8
# Enough pixels for a quantile, and few enough to cost nothing.
_MOST_READ = 20_000


def thinned(arrays: list[Array]) -> Array:
    """An even share of the known values."""
    step = 1 + sum(array.size for array in arrays) // _MOST_READ
    values = np.concatenate([array.ravel()[::step] for array in arrays], dtype=float)
    return values[~np.isnan(values)]


def least_jump(planes: list[Array]) -> float:
    """The step from a pixel to its neighbours that noise and rounding cannot explain."""
    bends = np.abs(thinned([np.diff(plane.astype(float), 2) for plane in planes]))
    if not bends.any():
        return 0.0
    # Where most pixels repeat their neighbours, the smallest change is one count.
    deviation = max(robust_deviation(bends) / 6**0.5, bends[bends > 0].min() / 2)
    return _DEVIATIONS * float(deviation)


def bending(plane: Array, jump: float) -> Array:
    """The flat indices of the pixels that might stand out by `jump`."""
    filled = np.nan_to_num(plane.astype(float), copy=False)
    return np.flatnonzero(np.abs(filled - ndimage.uniform_filter(filled, 3)) > jump / 2)


def lone_pixels(
    plane: Array, places: Array, jump: float, sharpness: float, rank: int = 1
) -> tuple[Array, Array]:
    """Those that stand out by `jump` plus `sharpness` times the spread of their surroundings.

    Returns their flat indices, and the median of each one's neighbours.
    """
    rise, spread, median = prominence(plane, places, rank)
    is_lone = rise > jump + sharpness * spread
    return places[is_lone], median[is_lone]


def prominence(plane: Array, places: Array, rank: int) -> tuple[Array, Array, Array]:
    """How far each is over its `rank`-th highest neighbour, and that over the lowest nearby.

    For a dark pixel, the other way up. Also the median of its neighbours.
    """
    near, values = np.sort(neighbours(plane, places, 1), 1), plane.flat[places].astype(float)
    median = np.take_along_axis(near, np.isfinite(near).sum(1, keepdims=True) // 2, 1)[:, 0]
    sign = np.where(values < median, -1, 1)
    high = -np.sort(-sign[:, None] * near, 1)[:, rank - 1]
    # The second lowest, so that a dead pixel nearby does not hide a hot one.
    low = np.sort(sign[:, None] * neighbours(plane, places, 2), 1)[:, int(plane.ndim > 1)]
    return sign * values - high, high - low, median


def offsets(dimensions: int, radius: int) -> Array:
    """A row for each step from a pixel to another within a box, in C order."""
    return np.array([s for s in product(range(-radius, radius + 1), repeat=dimensions) if any(s)])


def neighbours(plane: Array, places: Array, radius: int) -> Array:
    """A row for each flat index, with NaN past the frame."""
    steps, reach = offsets(plane.ndim, radius).T, np.arange(-radius, radius + 1)
    inside = np.ones((len(places), steps.shape[1]), bool)
    centres = np.unravel_index(places, plane.shape)
    for centre, step, side in zip(centres, steps, plane.shape, strict=True):
        reached = centre[:, None] + reach
        inside &= ((reached >= 0) & (reached < side))[:, step + radius]
    strides = np.cumprod((1, *plane.shape[:0:-1]))[::-1]
    return np.where(inside, plane.flat[(places[:, None] + strides @ steps) * inside], np.nan)
