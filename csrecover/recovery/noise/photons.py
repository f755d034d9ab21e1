"""Photon noise: white noise whose variance rises along a straight line with the intensity."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.noise.photons_bands import FEWEST_IN_BAND, Bands, Patches, measure_patches

# tuning/photons.py shows what these limits accept and refuse.
# The share of the patches that must look like white noise.
_LEAST_PLAIN = 0.2
# A fitted line needs more: the typical patch's power at middle frequencies over that at fine ones
# is 1 to 1.25 in microscopes' frames, and over 1.5 in clean photographs and those of cameras.
_MOST_TEXTURE = 1.4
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
        return Photons(self.gain / scale, (self.dark - offset) / scale, self.counted)


def find_photons(pieces: Sequence[Vector]) -> Photons | None:
    """From equally sized, real pieces of shape (planes, *space), with NaN for missing pixels."""
    least, most = float(np.nanmin(pieces)), float(np.nanmax(pieces))
    if least == most:
        return None
    spread = most - least
    patches = measure_patches([((p - np.float64(least)) / spread).astype("f4") for p in pieces])
    if not patches or patches.plain.sum() < max(_LEAST_PLAIN * len(patches.plain), FEWEST_IN_BAND):
        return None
    on_black = patches.floored.mean() > 0.3
    # Each candidate has a handicap: a model with fewer free numbers is the likelier.
    candidates = []
    if np.median(patches.texture / patches.variance) < _MOST_TEXTURE:
        dense = patches.plain & ~patches.spiky
        bands = patches.bands(dense & ~patches.floored)
        candidates.append((_line(bands), bands, 0.3))
        if on_black:
            bands = patches.bands(dense)
            candidates.append((_line_through_zero(bands), bands, 0.2))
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


def _line_through_zero(bands: Bands) -> Photons | None:
    """For a detector that amplifies each photon at random, and gives exactly nothing for none."""
    if len(bands.error) < 3 or bands.intensity[-1] < 3 * bands.intensity[0]:
        return None
    return Photons(float(np.median(bands.variance / bands.intensity)), 0.0, counted=True)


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
        return Photons(step, float(levels[0]), counted=True)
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
