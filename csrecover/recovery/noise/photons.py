"""Photon noise: white noise whose variance rises along a straight line with the intensity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.noise.photons_bands import FEWEST_IN_BAND, Bands, Patches, measure_patches

# tuning/photons.py shows what these limits accept and refuse.
# The share of the patches that must look like white noise.
_LEAST_PLAIN = 0.2
# A fitted line needs more. The typical patch's power at middle frequencies over that at fine ones
# is 1 to 1.25 in microscopes' frames, and over 2.6 in a camera's noise or in print.
_MOST_TEXTURE = 2.2
# A clean photograph's grain can rise along a line too, but as faintly as that of over 500 photons
# at white, and with a ratio above this.
_FAINT_GAIN, _MOST_IN_GRAIN = 1 / 500, 1.4
# Below this ratio between the extreme variances, one level serves as well. Clipping gives 1.3.
_LEAST_RISE = 1.5
# How far a real detector's variance may lie from the line, as a share of it, besides chance.
_TOLERANCE = 0.15


@dataclass(frozen=True)
class Photons:
    """Noise of variance gain·(intensity − dark).

    `dark` is the detector's offset less its read-out variance over the gain: one image does not
    tell the two apart, and nothing needs them apart. `counted` says that no value lies below it.
    """

    gain: float
    dark: float
    counted: bool = False

    def counts(self, planes: Vector) -> Vector:
        """The planes in units in which the variance equals the mean."""
        return (planes - self.dark) / self.gain

    def variance(self, intensity: Vector) -> Vector:
        return self.gain * np.maximum(intensity - self.dark, 0)

    def in_units(self, offset: float, scale: float) -> "Photons":
        """The same noise, in (image − offset) / scale."""
        return replace(self, gain=self.gain / scale, dark=(self.dark - offset) / scale)


def find_photons(pieces: Sequence[Vector], blurred: bool = False) -> Photons | None:
    """From equally sized, real pieces of shape (planes, *space), with NaN for missing pixels."""
    least, most = float(np.nanmin(pieces)), float(np.nanmax(pieces))
    if least == most:
        return None
    spread = most - least
    patches = measure_patches([((p - np.float64(least)) / spread).astype("f4") for p in pieces])
    if not patches or patches.plain.sum() < FEWEST_IN_BAND:
        return None
    on_black = patches.floored.mean() > 0.3
    if not on_black and patches.plain.mean() < _LEAST_PLAIN:
        return None
    # Each candidate has a handicap: a model with fewer free numbers is the likelier.
    candidates = []
    texture = np.median(patches.texture / patches.variance)
    if texture < _MOST_TEXTURE:
        dense = patches.plain & ~patches.spiky
        bands = patches.bands(dense & ~patches.floored)
        line = _line(bands)
        if line and (blurred or texture < _MOST_IN_GRAIN or line.gain > _FAINT_GAIN):
            candidates.append((line, bands, 0.3))
        if patches.floored.mean() > 0.6:
            candidates.append((_line_through_zero(patches), patches.thirds_of_light(), 0.5))
    counter = _counter(np.concatenate(pieces), patches, least / spread)
    if counter:
        candidates.append((counter.in_units(least, spread), patches.bands(patches.plain), 0.0))
    scored = [
        (misfit + handicap, line)
        for line, bands, handicap in candidates
        if line and (misfit := _misfit(bands, line)) < 1
    ]
    if not scored:
        return None
    found = min(scored, key=lambda entry: entry[0])[1].in_units(-least / spread, 1 / spread)
    return None if on_black and _is_drawn(found.counts(np.concatenate(pieces))) else found


def _misfit(bands: Bands, line: Photons) -> float:
    """Under 1 if the bands lie near the line."""
    if not len(bands.error):
        return np.inf
    ratio = bands.variance / np.maximum(line.variance(bands.intensity), 1e-30)
    return float(np.mean(np.log(ratio) ** 2 / (_TOLERANCE**2 + 2 * bands.error**2)))


def _line(bands: Bands) -> Photons | None:
    """The best line through the bands, if it rises beyond doubt."""
    if len(bands.error) < 3 or not np.ptp(bands.intensity):
        return None
    error, expected = np.hypot(bands.error, _TOLERANCE / 3), bands.variance
    for _ in range(2):
        (gain, at_zero), covariance = np.polyfit(
            bands.intensity, bands.variance, 1, w=1 / (error * expected), cov="unscaled"
        )
        expected = np.maximum(gain * bands.intensity + at_zero, bands.variance / 2)
    lowest, highest = gain * bands.intensity[[0, -1]] + at_zero
    if gain > 4 * covariance[0, 0] ** 0.5 and highest > _LEAST_RISE * lowest > 0:
        return Photons(float(gain), float(-at_zero / gain))
    return None


def _line_through_zero(patches: Patches) -> Photons | None:
    """For a detector that amplifies each photon at random, and gives exactly nothing for none."""
    intensity, variance = patches.intensity[patches.plain], patches.variance[patches.plain]
    # Spikes that are spread evenly may as well be the signal.
    if intensity.var() < 2 * variance.mean() / patches.size or patches.spiky.mean() > 0.9:
        return None
    return Photons(float(variance.sum() / intensity.sum()), 0.0, counted=True)


def _counter(planes: Vector, patches: Patches, pedestal: float) -> Photons | None:
    """The detector that would give these values if each step between them were one photon.

    This needs no range of intensities, so it serves a few photons on black, and a flat spectrum.
    `pedestal` is the least value, in the units of the patches.
    """
    values = planes.ravel()[:: planes.size // 2**16 + 1]
    levels, repeats = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < 3:
        return None
    gaps = np.diff(levels[:32].astype(float))
    # Rounding after a gain of 2.5 leaves gaps of 2 and 3.
    step = float(gaps[gaps <= 1.5 * gaps.min()].mean())
    if repeats[0] > 0.01 * repeats.sum():
        heights = levels - levels[0]
        gain = float(repeats @ heights / (repeats @ np.round(heights / step)))
        return Photons(gain, float(levels[0]), counted=True)
    # A flat field of white noise is not called counts for a chance match of mean and variance.
    darkest, brightest = patches.intensity[[0, -1]] + pedestal
    is_uneven = pedestal >= 0 and brightest > _LEAST_RISE * darkest
    return Photons(step, 0.0, counted=True) if is_uneven else None


def _is_drawn(counts: Vector) -> bool:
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
        # Photons share a pixel as often as they fall side by side.
        if shared < 0.6 * pairs.mean() - 3 * (abs(pairs.mean()) / counts.size) ** 0.5:
            return True
    return False
