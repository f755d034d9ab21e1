"""The operator of a scan: each coil sees the image through its sensitivity.

This is SENSE (Pruessmann et al., MRM 42, 1999), with several sets of maps as in ESPIRiT.
"""

import copy
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.encoding.transform import Transform
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.threads import map_in_threads

# Pixels. A set is not cropped to less than this, which the patch priors need.
_LEAST_SIDE = 16
# Stands for AAᵀ in the fit. Its eigenvalues lie from 0 to 1, and anything over 1/2 keeps the fit
# from expanding, and so F monotone. tuning/mri.py varies it.
_TYPICAL_GAIN = 0.6


class _Set(NamedTuple):
    """Where a set of maps lies in every frame's view and in the plane, and its values there."""

    view: tuple[slice, ...]
    place: tuple[slice, ...]
    maps: Array


class Sense(LinearMap):
    """The data of coil c are transform(Σₛ maps[s, c]·xₛ), for sets that are orthogonal.

    Each xₛ is cropped to where its maps are not zero, and they lie one below another in a single
    plane, so that any prior serves for any number of sets. Frames share the maps.

    The fit is one gradient step. That weighs the data a little differently from the proximal map,
    and costs a fraction of an inner solve.
    """

    fit_by = FitBy.GRADIENT_STEP

    def __init__(self, transform: Transform, maps: Array) -> None:
        self.transform, self.maps, self.density = transform, maps, transform.density
        seen = np.abs(maps).sum(1)
        across = [_extent(seen.any(0), axis) for axis in range(1, len(transform.space))]
        self._row_axis = -len(transform.space)
        frames = transform.shape[: self._row_axis]
        self._sets, height, every = [], 0, [slice(None)] * len(frames)
        for members, support in zip(maps, seen, strict=True):
            view = (_extent(support, 0), *across)
            cropped = np.ascontiguousarray(members[:, *view])
            place = (*every, slice(height, height + cropped.shape[1]), *[slice(None)] * len(across))
            self._sets.append(_Set((*every, *view), place, cropped))
            height += cropped.shape[1]
        self.shape = (1, *frames, height, *cropped.shape[2:])

    def through(self, transform: Transform) -> "Sense":
        """The same coils, with other samples."""
        other = copy.copy(self)
        other.transform, other.density = transform, transform.density
        return other

    def forward(self, x: Array) -> Array:
        def seen_by(coil: int) -> Array:
            return self.transform.forward(self.coil_image(x, coil))

        return np.stack(list(map_in_threads(seen_by, range(self.maps.shape[1]))))

    def adjoint(self, y: Array) -> Array:
        return self.combine(lambda coil: self.transform.adjoint(y[coil]))

    def precondition(self, y: Array, mu: float) -> Array:
        return y / (_TYPICAL_GAIN + mu)

    def guess(self, data: Array) -> Array:
        return self.combine(lambda coil: self.transform.invert(data[coil]))

    def coil_image(self, x: Array, coil: int) -> Array:
        if x.shape[1:] == self.transform.shape and len(self._sets) == 1:
            return self._sets[0].maps[coil] * x[0]
        image = np.zeros(self.transform.shape, x.dtype)
        for view, place, maps in self._sets:
            image[view] += maps[coil] * x[0][place]
        return image

    def in_view(self, marks: Array | None) -> Array | None:
        """Where in the field of view any set's part of a plane is marked."""
        if marks is None:
            return None
        placed = np.zeros((1, *self.transform.shape), bool)
        for view, place, _ in self._sets:
            placed[0][view] |= marks[0][place]
        return placed

    def combine(self, image_of: Callable[[int], Array]) -> Array:
        """The plane that best explains each coil's image."""

        def share(coil: int) -> Array:
            image = image_of(coil)
            sets = [maps[coil].conj() * image[view] for view, _, maps in self._sets]
            return sets[0] if len(sets) == 1 else np.concatenate(sets, self._row_axis)

        return reduce(np.add, map_in_threads(share, range(self.maps.shape[1])))[None]


def _extent(support: Array, axis: int) -> slice:
    """The span along an axis that holds all of the support, and is wide enough for a patch."""
    used = np.flatnonzero(np.moveaxis(support, axis, 0).reshape(support.shape[axis], -1).any(1))
    if not used.size or used[-1] - used[0] < _LEAST_SIDE:
        return slice(None)
    return slice(used[0], used[-1] + 1)
