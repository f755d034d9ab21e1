"""The interface of a dictionary, and its use on colour and complex images."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.colour import mix
from csrecover.recovery.noise import Level

Shrink: TypeAlias = Callable[[Array], Array]

# In pixels: the width of the Gaussian that takes a complex image's slowly varying phase.
_PHASE_SMOOTHING = 4.0


class Dictionary(Protocol):
    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        """The proximal map of a convex penalty whose weights are frozen at the pilot.

        Planes are real, of shape (planes, *space), with brightness first. `reused` says that the
        map will be called more than once, so that storing its weights pays.
        """


def shrinkage_of_image(
    dictionary: Dictionary, pilot: Array, level: Level, reused: bool, colours: Array | None
) -> Shrink:
    """A dictionary's shrink for grey, RGB or complex planes. `colours` mixes RGB for it."""
    if np.iscomplexobj(pilot):
        return _complex_shrinkage(dictionary, pilot, level, reused)
    if colours is None:
        return dictionary.shrinkage(pilot, level, reused)
    shrink, back = dictionary.shrinkage(mix(colours, pilot), level, reused), np.linalg.inv(colours)
    return lambda planes: mix(back, shrink(mix(colours, planes)))


def _complex_shrinkage(dictionary: Dictionary, pilot: Array, level: Level, reused: bool) -> Shrink:
    """Turning by the pilot's smooth phase leaves an imaginary part that is almost empty."""
    smooth = ndimage.gaussian_filter(pilot[0], _PHASE_SMOOTHING)
    phase = np.exp(1j * np.angle(smooth)).astype(np.complex64)

    def parts(planes: Array) -> Array:
        turned = planes[0] * phase.conj()
        return np.stack([turned.real, turned.imag])

    shrink_parts = dictionary.shrinkage(parts(pilot), level, reused)

    def shrink(planes: Array) -> Array:
        real, imaginary = shrink_parts(parts(planes))
        return ((real + 1j * imaginary) * phase)[None]

    return shrink
