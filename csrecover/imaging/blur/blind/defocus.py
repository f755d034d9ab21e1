"""The disc of a lens that is out of focus, from the circles of zeros in the spectrum.

A disc of radius r passes (2 J₁(2πrf) / 2πrf)² of the power at frequency f. No scene and no shake
has zeros at those frequencies in every direction, so they show the disc even where it is too wide
for any edge to be left.
"""

import numpy as np
from scipy import fft
from scipy.special import j1

from csrecover.arrays import Array
from csrecover.imaging.blur.blind.regions import Regions

# The limits below were chosen by hand, unless a derivation is given.
# Pixels. Under this radius, the zeros of the spectrum lie where noise hides them.
_SMALLEST = 2.5
# The ratio between one radius that is tried and the next.
_STEP = 1.01
# A region must be so many radii across to resolve the zeros.
_RADII_ACROSS = 10
# The frequencies that are compared, times the radius. J₁ puts the zeros at 0.61, 1.12 and 1.62.
_BAND = (0.35, 1.85)
# No real lens has exact zeros: this share of the power around them stays.
_LEAK = 0.15
# Shaken and sharp pictures stay under this score of `best_disc`, which tuning/blind.py prints.
_LIKELY = 0.3
# A square blur can come near this score, so a small disc must exceed it.
_CERTAIN = 0.5
# Pixels. A disc of a smaller radius is found by the general search too.
_SMALL = 6.5


def find_disc(regions: Regions) -> float | None:
    """The radius in pixels, or None if the spectrum has no such zeros."""
    score, radius = best_disc(regions)
    return radius if score > (_CERTAIN if radius < _SMALL else _LIKELY) else None


def best_disc(regions: Regions) -> tuple[float, float]:
    """A score, and the radius that has it.

    The score is the correlation of the spectrum's dips with a disc's, times their relative depth.
    """
    frequency, power = _radial_spectrum(regions.values)
    largest = min(regions.values.shape[1:]) / _RADII_ACROSS
    found = [(0.0, 0.0)]
    for radius in _SMALLEST * _STEP ** np.arange(np.log(largest / _SMALLEST) / np.log(_STEP)):
        inside = (frequency > _BAND[0] / radius) & (frequency < _BAND[1] / radius)
        x = 2 * np.pi * radius * frequency[inside]
        # J₁² has a mean of 1 / πx over one period.
        dips = np.log(np.pi * x * j1(x) ** 2 + _LEAK)
        trend = np.vander(x / x.mean(), 3)
        both = np.stack([dips, power[inside]], 1)
        expected, seen = (both - trend @ np.linalg.lstsq(trend, both, rcond=None)[0]).T
        depth = expected @ seen / (expected @ expected)
        correlation = depth * np.linalg.norm(expected) / (np.linalg.norm(seen) or 1)
        found.append((float(correlation * np.clip(depth, 0, 1)), float(radius)))
    return max(found)


def _radial_spectrum(values: Array) -> tuple[Array, Array]:
    """The mean logarithm of the power at each radius, in which no one direction stands out."""
    sides = values.shape[1:]
    taper = np.outer(*(np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in sides))
    centred = values - values.mean((1, 2), keepdims=True)
    power = (np.abs(fft.rfft2(centred * taper)) ** 2).mean(0)
    radius = np.hypot(fft.fftfreq(sides[0])[:, None], fft.rfftfreq(sides[1]))
    inside = radius < 0.5
    annulus = np.rint(radius[inside] * min(sides)).astype(int)
    counts = np.bincount(annulus)
    logarithm = np.log(power[inside] + 1e-12 * power.max())
    return np.bincount(annulus, radius[inside]) / counts, np.bincount(annulus, logarithm) / counts
