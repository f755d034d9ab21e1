"""Photon noise: white noise whose variance rises along a straight line with the intensity.

This is the Poisson–Gaussian model of Foi, Trimeche, Katkovnik and Egiazarian (2008).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.noise.variances import (
    FEWEST_IN_BAND,
    IntensityBins,
    PatchVariances,
    measure_patches,
)

# The limits below were chosen by hand. tuning/photons.py shows what they accept and refuse.
# The share of the patches that must look like white noise.
_LEAST_PLAIN = 0.2
# `PatchVariances.roughness` is under this in microscopes' frames, or in their darkest third.
_WHITE_ROUGHNESS = 1.25
# It is above this in a camera's demosaiced noise, and in print.
_TEXTURE_ROUGHNESS = 2.2
# Between the two lies a clean photograph's grain, whose variance may rise with intensity too. Its
# gain is under this share of the range, which is 500 photons at white.
_FAINT_GAIN = 1 / 500
# Below this ratio between the extreme variances, one level serves as well. Clipping gives 1.3.
_LEAST_RISE = 1.5
# How far a real detector's variance may lie from the line, as a share of it, besides chance.
_TOLERANCE = 0.15
# Standard errors by which the slope must exceed zero.
_SIGNIFICANT = 4
# Added to the misfit of a line with two free parameters, so that a photon counter, which has none,
# is preferred where it fits about as well.
_FITTED_PENALTY = 0.3
# The same for a line that rests on three rough bands.
_ROUGH_PENALTY = 0.5
# With this share of black patches, the background is black.
_ON_BLACK = 0.3
# With this share of them, the usual fit has too little to go on, as it leaves them out.
_FEW_PHOTONS = 0.6
# A median under this share of the range means bright spots on a dark field.
_DARK_FIELD = 0.1
# A counter whose variance is out by this factor overall is not worth a fit.
_FAR_OFF = 5
# If this share of the values is the least one, that is a count of zero.
_ZERO_SHARE = 0.01
# With spikes in this share of the patches, they are spread evenly and may as well be the signal.
_ALL_SPIKES = 0.9


@dataclass(frozen=True)
class Photons:
    """Noise of variance gain·(intensity − dark).

    `dark` is the detector's offset less its read-out variance over the gain: one image does not
    tell the two apart, and nothing needs them apart. `counted` says that no value lies below it.
    """

    gain: float
    dark: float
    counted: bool = False

    def counts(self, planes: Array) -> Array:
        """The planes in units in which the variance equals the mean."""
        return (planes - self.dark) / self.gain

    def variance(self, intensity: Array) -> Array:
        return self.gain * np.maximum(intensity - self.dark, 0)

    def in_units(self, offset: float, scale: float) -> "Photons":
        """The same noise, in (image − offset) / scale."""
        return replace(self, gain=self.gain / scale, dark=(self.dark - offset) / scale)


class _Candidate(NamedTuple):
    """A model, the bands that it must fit, and a penalty for its free parameters."""

    model: Photons
    bands: IntensityBins
    penalty: float


def find_photons(pieces: Sequence[Array], blurred: bool = False) -> Photons | None:
    """From equally sized, real pieces of shape (planes, *space), with NaN for missing pixels."""
    planes = np.concatenate(pieces)
    least, most = float(np.nanmin(planes)), float(np.nanmax(planes))
    if least == most:
        return None
    spread = most - least
    scaled = [((piece - np.float64(least)) / spread).astype(np.float32) for piece in pieces]
    patches = measure_patches(scaled)
    if not patches or patches.plain.sum() < FEWEST_IN_BAND:
        return None
    counter = _counter(planes, patches, least / spread)
    candidates = [
        *_fitted(scaled, patches, blurred),
        *(_counted(patches, counter.in_units(least, spread)) if counter else ()),
    ]
    fitting = [one for one in candidates if _misfit(one.bands, one.model) < 1]
    if not fitting:
        return None
    best = min(fitting, key=lambda one: _misfit(one.bands, one.model) + one.penalty)
    found = best.model.in_units(-least / spread, 1 / spread)
    return None if _is_on_black(patches) and _is_too_regular(found.counts(planes)) else found


def _is_on_black(patches: PatchVariances) -> bool:
    return bool(patches.black.mean() > _ON_BLACK)


def _fitted(
    scaled: Sequence[Array], patches: PatchVariances, blurred: bool
) -> Iterator[_Candidate]:
    """Models whose gain is fitted, if the noise may be white."""
    roughness = patches.roughness()
    is_white = min(roughness, patches.roughness(darkest=1 / 3)) < _WHITE_ROUGHNESS
    if not (is_white or roughness < _TEXTURE_ROUGHNESS):
        return
    line, bands = _line(patches)
    has_spots = blurred or np.median(patches.intensity) < _DARK_FIELD
    if is_white and has_spots and not (line and _misfit(bands, line) < 1):
        line, bands = _line(measure_patches(scaled, finest=True) or patches)
    if line and (is_white or blurred or line.gain > _FAINT_GAIN):
        yield _Candidate(line, bands, _FITTED_PENALTY)
    if patches.black.mean() > _FEW_PHOTONS and (line := _line_through_zero(patches)):
        yield _Candidate(line, patches.thirds_of_light(), _ROUGH_PENALTY)


def _counted(patches: PatchVariances, counter: Photons) -> Iterator[_Candidate]:
    """The counter, unless a quick look rules it out, as it does for most images."""
    plain = patches.plain
    if _is_on_black(patches):
        # A small, bright spot passes for noise at its flanks, so the dimmer bands decide.
        bands = patches.bands(plain)
        dimmer = (column[: len(column) // 2 + 1] for column in bands)
        yield _Candidate(counter, IntensityBins(*dimmer), 0.0)
    elif plain.mean() > _LEAST_PLAIN:
        expected = counter.variance(patches.intensity[plain]).sum()
        if expected / _FAR_OFF < patches.variance[plain].sum() < _FAR_OFF * expected:
            yield _Candidate(counter, patches.bands(plain), 0.0)


def _misfit(bands: IntensityBins, line: Photons) -> float:
    """Under 1 if the bands lie near the line."""
    if not len(bands.error):
        return np.inf
    ratio = bands.variance / np.maximum(line.variance(bands.intensity), 1e-30)
    return float(np.mean(np.log(ratio) ** 2 / (_TOLERANCE**2 + 2 * bands.error**2)))


def _line(patches: PatchVariances) -> tuple[Photons | None, IntensityBins]:
    """The best line, if it rises beyond doubt, and the bands that it was fitted to."""
    bands = patches.bands(patches.plain & ~patches.spiky & ~patches.black)
    if len(bands.error) < 3:
        return None, bands
    error, expected = np.hypot(bands.error, _TOLERANCE / 3), bands.variance
    for _ in range(2):
        # A band with next to no variance would take all the weight, and leave no line to fit.
        weights = 1 / (error * np.maximum(expected, 1e-5 * expected.max()))
        (gain, at_zero), covariance = np.polyfit(
            bands.intensity, bands.variance, 1, w=weights, cov="unscaled"
        )
        expected = np.maximum(gain * bands.intensity + at_zero, bands.variance / 2)
    lowest, highest = gain * bands.intensity[[0, -1]] + at_zero
    if gain > _SIGNIFICANT * covariance[0, 0] ** 0.5 and highest > _LEAST_RISE * lowest > 0:
        return Photons(float(gain), float(-at_zero / gain)), bands
    return None, bands


def _line_through_zero(patches: PatchVariances) -> Photons | None:
    """For a detector that amplifies each photon at random, and gives exactly nothing for none."""
    intensity, variance = patches.intensity[patches.plain], patches.variance[patches.plain]
    # Noise alone would give the patches' means a variance of variance / size.
    is_flat = intensity.var() < 2 * variance.mean() / patches.size
    if is_flat or patches.spiky.mean() > _ALL_SPIKES:
        return None
    return Photons(float(variance.sum() / intensity.sum()), 0.0, counted=True)


def _counter(planes: Array, patches: PatchVariances, pedestal: float) -> Photons | None:
    """The detector that would give these values if each step between them were one photon.

    This needs no range of intensities, so it serves a few photons on black, and a flat spectrum.
    `pedestal` is the least value, in the units of the patches.
    """
    values = planes.ravel()[:: (planes.size // 2**15) | 1]
    levels, repeats = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < 3:
        return None
    gaps = np.diff(levels[:32].astype(float))
    # Rounding after a gain of 2.5 leaves gaps of 2 and 3.
    step = float(gaps[gaps <= 1.5 * gaps.min()].mean())
    if repeats[0] > _ZERO_SHARE * repeats.sum():
        heights = levels - levels[0]
        gain = float(repeats @ heights / (repeats @ np.round(heights / step)))
        return Photons(gain, float(levels[0]), counted=True)
    # A flat field of white noise is not called counts for a chance match of mean and variance.
    darkest, brightest = patches.intensity[[0, -1]] + pedestal
    is_uneven = pedestal >= 0 and brightest > _LEAST_RISE * darkest
    return Photons(step, 0.0, counted=True) if is_uneven else None


def _is_too_regular(counts: Array) -> bool:
    """Whether neighbours along some direction are too alike to have caught photons by chance."""
    counts = np.nan_to_num(counts).astype(np.float32)
    shared = np.mean(counts * (counts - 1))
    for steps in product((0, 1, -1), repeat=counts.ndim - 1):
        if steps <= (0,) * len(steps):
            continue
        beside = np.roll(counts, steps, range(1, counts.ndim))
        pairs = counts * beside
        # Two lit pixels that hold three photons or more are equal in 3 cases of 7, or fewer.
        alike = (counts == beside)[(pairs > 1.5) & (counts > 0.5)]
        if alike.sum() > 0.5 * alike.size + 2 * alike.size**0.5:
            return True
        # Photons share a pixel as often as they fall side by side. Allow 40% and three errors.
        if shared < 0.6 * pairs.mean() - 3 * (abs(pairs.mean()) / counts.size) ** 0.5:
            return True
    return False
