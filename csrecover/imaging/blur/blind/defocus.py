"""The disc of a lens that is out of focus, from the dark rings that it leaves in the spectrum.

A disc of radius r passes (2 J₁(2πrf) / 2πrf)² of the power at frequency f. No scene and no shake
has zeros at those frequencies in every direction, so they show the disc even where it is too wide
for any edge to be left.
"""

import numpy as np
from scipy import fft
from scipy.special import j1

from csrecover.arrays import Array
from csrecover.imaging.blur.blind.regions import Regions

# Under this radius the rings lie where noise hides them. Radii are tried at steps of 1%.
_SMALLEST, _STEP = 2.5, 1.01
# A region must be so many radii across to resolve the rings.
_RADII_ACROSS = 10
# The frequencies that are compared, times the radius. The zeros are at 0.61, 1.12 and 1.62.
_BAND = (0.35, 1.85)
# No real lens leaves the rings quite black: this share of the power around them stays.
_LEAK = 0.15
# Limits on `best_disc`'s score, which tuning/blind.py prints. Shake and sharp pictures stay under
# the first. A square blur can reach the second, so it is asked of a disc whose radius is under the
# third, as the general search finds those too.
_LIKELY, _CERTAIN, _SMALL = 0.3, 0.5, 6.5


def find_disc(regions: Regions) -> float | None:
    """The radius in pixels, or None if the spectrum has no such rings."""
    score, radius = best_disc(regions)
    return radius if score > (_CERTAIN if radius < _SMALL else _LIKELY) else None


def best_disc(regions: Regions) -> tuple[float, float]:
    """A score, and the radius that has it.

    The score is the rings' correlation with a disc's, times the share of its depth that they have.
    """
    frequency, power = _radial_spectrum(regions.values)
    largest = min(regions.values.shape[1:]) / _RADII_ACROSS
    found = [(0.0, 0.0)]
    for radius in _SMALLEST * _STEP ** np.arange(np.log(largest / _SMALLEST) / np.log(_STEP)):
        inside = (frequency > _BAND[0] / radius) & (frequency < _BAND[1] / radius)
        x = 2 * np.pi * radius * frequency[inside]
        # J₁² has a mean of 1 / πx over a ring.
        rings = np.log(np.pi * x * j1(x) ** 2 + _LEAK)
        trend = np.vander(x / x.mean(), 3)
        both = np.stack([rings, power[inside]], 1)
        expected, seen = (both - trend @ np.linalg.lstsq(trend, both, rcond=None)[0]).T
        depth = expected @ seen / (expected @ expected)
        correlation = depth * np.linalg.norm(expected) / (np.linalg.norm(seen) or 1)
        found.append((float(correlation * np.clip(depth, 0, 1)), float(radius)))
    return max(found)


def _radial_spectrum(values: Array) -> tuple[Array, Array]:
    """The mean logarithm of the power in each ring, in which no one direction stands out."""
    sides = values.shape[1:]
    taper = np.outer(*(np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in sides))
    centred = values - values.mean((1, 2), keepdims=True)
    power = (np.abs(fft.rfft2(centred * taper)) ** 2).mean(0)
    radius = np.hypot(fft.fftfreq(sides[0])[:, None], fft.rfftfreq(sides[1]))
    inside = radius < 0.5
    ring = np.rint(radius[inside] * min(sides)).astype(int)
    counts = np.bincount(ring)
    logarithm = np.log(power[inside] + 1e-12 * power.max())
    return np.bincount(ring, radius[inside]) / counts, np.bincount(ring, logarithm) / counts
