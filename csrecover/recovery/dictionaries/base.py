"""The interface of a dictionary, and its use on colour and complex images."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.colour import mix
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level

Shrink: TypeAlias = Callable[[Array], Array]

# In pixels: the width of the Gaussian that takes a complex image's slowly varying phase.
# Chosen by hand, as is the next.
_PHASE_SMOOTHING = 4.0
# The same for what a frame does not share with the others, which holds most of the aliasing.
_OWN_PHASE_SMOOTHING = 10.0
# Dividing by less than this could overflow in single precision.
_NO_PHASE = 1e-30


class Dictionary(Protocol):
    """It may also have either of these attributes, which are false by default.

    Attributes:
        takes_complex: it is given complex planes as they are, and not as two parts.
        is_linear: its shrink is linear in the planes, so a line search need not repeat it.
    """

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        """The proximal map of a convex penalty whose weights are frozen at the pilot.

        Planes are real, of shape (planes, *space), with brightness first. `reused` says that the
        map will be called more than once, so that storing its weights pays.
        """


def shrinkage_of_image(
    dictionary: Dictionary,
    pilot: Array,
    level: Level,
    reused: bool,
    domain: Domain,
    colours: Array | None,
) -> Shrink:
    """A dictionary's shrink for grey, RGB or complex planes. `colours` mixes RGB for it."""
    if np.iscomplexobj(pilot) and not getattr(dictionary, "takes_complex", False):
        smooth = _smoothed_series(pilot[0]) if domain.has_time else _smoothed(pilot[0])
        return _complex_shrinkage(dictionary, pilot, level, reused, smooth)
    if colours is None:
        return dictionary.shrinkage(pilot, level, reused)
    shrink, back = dictionary.shrinkage(mix(colours, pilot), level, reused), np.linalg.inv(colours)
    return lambda planes: mix(back, shrink(mix(colours, planes)))


def _complex_shrinkage(
    dictionary: Dictionary, pilot: Array, level: Level, reused: bool, smooth: Array
) -> Shrink:
    """Turning by the pilot's smooth phase leaves an imaginary part that is almost empty."""
    size = np.abs(smooth)
    phase = np.divide(smooth, size, out=np.ones_like(smooth), where=size > _NO_PHASE)
    back = phase.conj()

    def parts(planes: Array) -> Array:
        turned = planes[0] * back
        return np.stack([turned.real, turned.imag])

    shrink_parts = dictionary.shrinkage(parts(pilot), replace(level, is_complex=True), reused)

    def shrink(planes: Array) -> Array:
        turned = np.empty_like(phase)
        turned.real, turned.imag = shrink_parts(parts(planes))
        return (turned * phase)[None]

    return shrink


def _smoothed(image: Array) -> Array:
    return ndimage.gaussian_filter(image, _PHASE_SMOOTHING)


def _smoothed_series(frames: Array) -> Array:
    """Frames that differ by a factor get one phase, so that turning them keeps their rank."""
    flat = frames.reshape(len(frames), -1)
    factors = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    common = (factors.conj() @ flat).reshape(frames.shape[1:])
    rest = frames - np.multiply.outer(factors, common)
    # So wide a filter is quicker as two thin matrices, by way of a coarse grid.
    width = _OWN_PHASE_SMOOTHING / 2**0.5
    bells = []
    for side in frames.shape[1:]:
        bell = np.exp(-0.5 * ((np.arange(side)[:, None] - np.arange(0, side, width)) / width) ** 2)
        bells.append((bell / (2 * np.pi * width) ** 0.5).astype(frames.dtype))
    for matrix in (*bells, *(bell.T for bell in bells)):
        rest = np.tensordot(rest, matrix, (1, 0))
    return np.multiply.outer(factors, _smoothed(common)) + rest
