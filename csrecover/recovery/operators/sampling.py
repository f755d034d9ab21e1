"""Pixels that are means over blocks, some of which may be missing."""

from functools import reduce

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.operators.base import FitBy, LinearMap

# Pixels: the side of the neighbourhood in which the density of known pixels counts. Chosen by hand.
_NEIGHBOURHOOD = 15


class Sampling(LinearMap):
    """Means over blocks of side `factor`, kept where `known`. With neither, the identity."""

    fit_by, is_local = FitBy.CLOSED_FORM, True

    def __init__(
        self, data_shape: tuple[int, ...], known: Array | None = None, factor: int = 1
    ) -> None:
        self.data_shape, self.known, self.factor = data_shape, known, factor
        self.shape = (data_shape[0], *(side * factor for side in data_shape[1:]))
        self._block_size = factor ** (len(data_shape) - 1)
        self.density = 1.0 if known is None else _density_around_known(known)
        self.norm = self._block_size**-0.5

    def forward(self, x: Array) -> Array:
        return self.masked(block_means(x, self.factor))

    def adjoint(self, y: Array) -> Array:
        y = self.masked(y)
        return y if self.factor == 1 else _repeat(y / self._block_size, self.factor)

    def guess(self, data: Array) -> Array:
        return enlarge(data if self.known is None else fill(data, self.known), self.factor)

    def masked(self, y: Array) -> Array:
        return y if self.known is None else y * self.known


def _density_around_known(known: Array) -> float:
    """The mean share of known pixels around a known one. One large hole hardly lowers it."""
    nearby = ndimage.uniform_filter(
        known.astype(np.float32), [1] + [_NEIGHBOURHOOD] * (known.ndim - 1)
    )
    return float(nearby[known].mean()) if known.any() else 1.0


def block_means(planes: Array, factor: int) -> Array:
    if factor == 1:
        return planes
    for axis in range(1, planes.ndim):
        before = (slice(None),) * axis
        planes = reduce(np.add, (planes[*before, at::factor] for at in range(factor))) / factor
    return planes


def _repeat(planes: Array, factor: int) -> Array:
    for axis in reversed(range(1, planes.ndim)):
        planes = planes.repeat(factor, axis)
    return planes


def enlarge(planes: Array, factor: int) -> Array:
    """Linear interpolation between block centres."""
    if factor == 1:
        return planes
    for axis in reversed(range(1, planes.ndim)):
        before, shape = (slice(None),) * axis, list(planes.shape)
        steps = np.diff(planes, axis=axis, prepend=planes[*before, :1], append=planes[*before, -1:])
        shape[axis] *= factor
        larger = np.empty(shape, planes.dtype)
        for at in range(factor):
            offset = (at + 0.5) / factor - 0.5
            slope = steps[*before, 1:] if offset > 0 else steps[*before, :-1]
            np.add(planes, offset * slope, out=larger[*before, at::factor])
        planes = larger
    return planes


def fill(planes: Array, known: Array) -> Array:
    """Fill holes of any size smoothly, from a filled copy at half the resolution."""
    known = np.broadcast_to(known, planes.shape)
    if known.all() or max(planes.shape[1:]) == 1:
        return planes
    even = [(0, 0)] + [(0, side % 2) for side in planes.shape[1:]]
    share = block_means(np.pad(known, even).astype(np.float32), 2)
    coarse = block_means(np.pad(planes * known, even), 2) / np.maximum(share, 1e-6)
    smooth = enlarge(fill(coarse, share > 0), 2)[tuple(map(slice, planes.shape))]
    for _ in range(3):
        smooth = ndimage.uniform_filter(
            np.where(known, planes, smooth), [1] + [3] * (planes.ndim - 1), mode="nearest"
        )
    return np.where(known, planes, smooth)
