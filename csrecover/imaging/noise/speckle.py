"""Speckle: noise that multiplies the scene, as in radar, ultrasound and laser light.

In the logarithm it has one level everywhere and is nearly Gaussian, so it is measured and removed
there like any other noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.photograph import sampled_values
from csrecover.imaging.noise.spectrum import blocks, find_floor
from csrecover.recovery.noise import Noise, NoiseKind

# As a share of the mean. Fainter speckle is removed as well without the logarithm.
_LEAST_CONTRAST = 0.2
# The brightest third of the patches must be this many times as bright as the darkest third, and
# their contrasts within the second factor. Photon noise would put those 1.4 apart.
_LEAST_RANGE, _SAME_CONTRAST = 2.0, 1.3
# A value is raised to this share of the mean around it, which cuts the logarithm's long dark tail.
_DARKEST, _AROUND = 0.15, 5
# A deviation of fewer steps between values is rounding, or a few counts.
_LEAST_STEPS = 3
_SIDE, _FEWEST_PATCHES = 8, 30


class Speckle(NamedTuple):
    """`noise` is that of the `logarithm`, whose exponential times `bias` has the data's mean."""

    noise: Noise
    bias: float
    sigma: float


def find_speckle(pieces: Sequence[Array]) -> Speckle | None:
    """From real pieces of shape (planes, *space), with NaN for missing pixels."""
    # Coherent light has one colour.
    if pieces[0].ndim < 3 or len(pieces[0]) > 1 or np.nanmin(pieces) < 0:
        return None
    slices = [piece.reshape(-1, *piece.shape[-2:]) for piece in pieces]
    # In units of the brightest, so that squares neither overflow nor vanish.
    peak = float(np.nanmax(pieces)) or 1.0
    if not _has_even_contrast(_patches(slices) / peak):
        return None
    logarithms = [logarithm(piece) for piece in pieces]
    floor = find_floor(logarithms)
    if floor is None or not floor.is_even:
        return None
    patches = _patches([one.reshape(slices[0].shape) for one in logarithms])
    values = _patches(slices)
    # The median passes over patches that hold an edge.
    bias = np.nanmedian(values.mean(1) / np.exp(patches.mean(1)))
    sigma = peak * np.nanmedian((values / peak).std(1))
    if sigma < _LEAST_STEPS * np.diff(np.unique(sampled_values(pieces))).min():
        return None
    noise = floor.noise
    spectrum = None if floor.is_white else noise.spectrum
    return Speckle(
        Noise(noise.sigma, spectrum, noise.curve, kind=NoiseKind.SPECKLE), bias, float(sigma)
    )


def logarithm(planes: Array) -> Array:
    """NaN stays NaN."""
    sides = [1] + [_AROUND] * (planes.ndim - 1)
    around = ndimage.uniform_filter(np.nan_to_num(planes), sides)
    # Where all is black, the mean around is 0 but for rounding.
    least = np.maximum(_DARKEST * around, 1e-6 * around.max() + np.finfo(around.dtype).tiny)
    return np.log(np.maximum(planes, least))


def _patches(slices: Sequence[Array]) -> Array:
    cut = [blocks(one, (_SIDE, _SIDE), np.zeros(2, int)).reshape(-1, _SIDE**2) for one in slices]
    return np.concatenate(cut)


def _has_even_contrast(patches: Array) -> bool:
    """Whether the deviation grows in proportion to the mean. It is a quick test, to come first."""
    means, deviations = patches.mean(1), patches.std(1)
    lit = np.flatnonzero(deviations > 0)
    if len(lit) < _FEWEST_PATCHES:
        return False
    dark, _, bright = np.array_split(lit[np.argsort(means[lit])], 3)
    low, high = sorted(np.quantile(deviations[one] / means[one], 0.3) for one in (dark, bright))
    has_range = np.median(means[bright]) > _LEAST_RANGE * np.median(means[dark])
    return bool(has_range and low > _LEAST_CONTRAST and high < _SAME_CONTRAST * low)
