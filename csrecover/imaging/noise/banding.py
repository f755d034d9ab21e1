"""Banding: an offset that a sensor or a scanner adds to each whole row, or to each column.

The step from one row to the next then has a part that is the same all along it. A scene's steps
differ between the two halves of a row, or, where it is layered, change slowly from row to row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.robust import robust_deviation

# The limits below were chosen by hand, unless a derivation is given.
# Pixels. Fewer rows, or shorter ones, do not tell banding from chance.
_LEAST_SIDE = 48
# About so many pixels are tested, in whole rows.
_MOST_PIXELS = 2**15
# What the halves of the rows share must be this many times what differs between them. With 48 rows
# of noise alone that happens once in 10,000 times.
_SIGNIFICANT = 2.2
# For independent offsets, second differences have three times the variance of first ones. Layers
# have under twice, and stripes two pixels apart have four times.
_INDEPENDENT = (2.4, 3.6)
# A random walk across n rows has twice, with a standard error of 2/√n. Banding must exceed that by
# so many errors, which about 3 walks in 100 do at 48 rows.
_BEYOND_A_WALK = 2.6
# Bands that are stronger than this share of the range are the picture, as in a bar code.
_STRONGEST = 0.1
# Steps this many deviations from the rest belong to an edge in the scene.
_EDGE = 3.5
# The scene's power at a frequency is averaged over so many of them.
_SMOOTHING = 21


@dataclass(frozen=True)
class Banding:
    """The standard deviations of the offsets of rows and of columns."""

    rows: float
    columns: float

    def removed(self, planes: Array) -> Array:
        """From planes of shape (..., rows, columns), each with offsets of its own."""
        for sigma in self.columns, self.rows:
            planes = planes.swapaxes(-1, -2)
            planes = planes - _offsets(planes, sigma)[..., None] if sigma else planes
        return np.ascontiguousarray(planes)


def find_banding(pieces: Sequence[Array], scale: float) -> Banding | None:
    """From real pieces with NaN for missing pixels, whose intensities span about `scale`."""
    if pieces[0].ndim < 3 or min(pieces[0].shape[-2:]) < _LEAST_SIDE:
        return None
    slices = [one for piece in pieces for one in piece.reshape(-1, *piece.shape[-2:])]
    slices = (np.array(slices[:: len(slices) // 8 + 1]) / np.float64(scale)).astype(np.float32)
    rows, columns = (scale * _level(one) for one in (slices, slices.swapaxes(1, 2)))
    return Banding(rows, columns) if rows or columns else None


def _level(slices: Array) -> float:
    """That of the rows' offsets, or 0, in slices whose intensities span about 1."""
    stride = max(min(slices[0].size // _MOST_PIXELS, slices.shape[2] // 256), 1)
    left, right = map(_steps, np.array_split(slices[..., ::stride], 2, -1))
    shared, apart = (left + right) / 2, (left - right) / 2
    level, chance = (robust_deviation(np.diff(one)) for one in (shared, apart))
    if not level > _SIGNIFICANT * chance > 0:
        return 0.0
    steps = np.clip(shared - np.median(shared), -_EDGE * level, _EDGE * level)
    least = max(_INDEPENDENT[0], 2 + _BEYOND_A_WALK * 2 / steps.size**0.5)
    is_independent = least < np.diff(steps).var() / steps.var() < _INDEPENDENT[1]
    sigma = ((level**2 - chance**2) / 6) ** 0.5
    return sigma if is_independent and sigma < _STRONGEST else 0.0


def _offsets(planes: Array, sigma: float) -> Array:
    """Wiener's filter on the profile across the rows, in which the offsets are white noise."""
    steps = _steps(planes)
    steps -= np.median(steps, -1, keepdims=True)
    steps[np.abs(steps) > _EDGE * 2**0.5 * sigma] = 0
    profile = np.insert(steps.cumsum(-1), 0, 0, -1)
    spectrum = fft.dct(profile - profile.mean(-1, keepdims=True), norm="ortho") / sigma
    power = ndimage.uniform_filter1d(spectrum**2, _SMOOTHING)
    # The offsets have a power of 1 here. Up to twice that is taken for chance, and all removed.
    return sigma * fft.idct(spectrum / np.maximum(power / 2, 1), norm="ortho")


def _steps(planes: Array) -> Array:
    """The typical step from each row to the next: a mean in which edges count for little."""
    steps = np.diff(planes, axis=-2)
    known = ~np.isnan(steps)
    count = known.sum(-1, keepdims=True)
    # NaN sorts last.
    middle = np.nan_to_num(np.take_along_axis(np.sort(steps), count // 2, -1))
    rest = np.where(known, steps - middle, 0)
    limit = 2 * np.abs(rest).sum() / max(count.sum(), 1)
    return (middle + rest.clip(-limit, limit).sum(-1, keepdims=True) / np.maximum(count, 1))[..., 0]
