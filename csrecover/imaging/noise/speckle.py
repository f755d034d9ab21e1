"""Speckle: noise that multiplies the scene, as in radar, ultrasound and laser light.

In the logarithm it has one level everywhere and is nearly Gaussian, so it is measured and removed
there like any other noise. This is homomorphic filtering (Arsenault and April, 1976).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import PatchTable, each_plane
from csrecover.imaging.noise.photograph import sampled_values
from csrecover.imaging.noise.spectrum import quiet_spectrum
from csrecover.recovery.noise import Noise, NoiseKind

# The limits below were chosen by hand.
# The deviation over the mean. Fainter speckle is removed as well without the logarithm.
_LEAST_CONTRAST = 0.2
# The brightest third of the patches must be this many times as bright as the darkest third.
_LEAST_RANGE = 2.0
# Their contrasts must lie within this factor. Photon noise would put them √2 apart, or more.
_SAME_CONTRAST = 1.3
# A value is raised to this share of the mean around it, which cuts the logarithm's long dark tail.
_DARKEST = 0.15
# Pixels along the square of that mean.
_AROUND = 5
# A deviation of fewer steps between values is rounding, or a few counts.
_LEAST_STEPS = 3
# Pixels along a patch.
_SIDE = 8
# Ten patches to each third of the intensities.
_FEWEST_PATCHES = 30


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
    values = _patches(pieces)
    # In units of the brightest, so that squares neither overflow nor vanish.
    peak = float(np.nanmax(pieces)) or 1.0
    if not _has_even_contrast(values / peak):
        return None
    logarithms = [logarithm(piece) for piece in pieces]
    quiet = quiet_spectrum(logarithms)
    if quiet is None or not quiet.is_even:
        return None
    # The median passes over patches that hold an edge.
    bias = np.nanmedian(values.mean(1) / np.exp(_patches(logarithms).mean(1)))
    sigma = peak * np.nanmedian((values / peak).std(1))
    if sigma < _LEAST_STEPS * np.diff(np.unique(sampled_values(pieces))).min():
        return None
    noise = quiet.noise
    spectrum = None if quiet.is_white else noise.spectrum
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


def _patches(pieces: Sequence[Array]) -> Array:
    """Of each slice, as (patches, pixels)."""
    slices = [piece.reshape(-1, *piece.shape[-2:]) for piece in pieces]
    return PatchTable.adjoining(each_plane(slices), (_SIDE, _SIDE)).pixels[0]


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
