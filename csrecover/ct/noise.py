"""The error of each ray: photon noise, and what a grid of pixels cannot reproduce."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.ct.consistency import Leftover
from csrecover.ct.faults import MEDIAN_DEVIATION
from csrecover.engine.step import Vector

# Differences of this order along the detector keep little but the top third of the frequencies.
_ORDER = 6
_BINS = 16
# tuning/ct.py checks these two. Detail as fine as the columns is aliased, so this share of it
# counts as error; so does this share of the peak, in any ray.
ALIASED = 0.5
LEAST_ERROR = 0.001


class RayNoise(NamedTuple):
    """The root-mean-square noise, and each ray's variance with the model's error included."""

    level: float
    variances: Vector


def ray_noise(
    sinogram: Vector, faults: Vector, leftover: Leftover | None, level: float | None
) -> RayNoise:
    """For views × columns with the faults filled. A given `level` replaces the one found."""
    least = (LEAST_ERROR * np.abs(sinogram).max()) ** 2
    if sinogram.shape[1] <= _ORDER:
        return RayNoise(level or 0.0, np.full(sinogram.shape, least + (level or 0) ** 2))
    # Stripes are allowed for on their own.
    detail = np.diff(sinogram, _ORDER, axis=1)
    if len(sinogram) >= 8:
        detail = (detail - np.median(detail, 0)) / np.sqrt(1 - 0.5 / len(sinogram))
    power = np.pad(detail**2 / comb(2 * _ORDER, _ORDER), [(0, 0), (_ORDER // 2,) * 2], "edge")
    noise = _photon_noise(sinogram, power + 1e-6 * least, faults)
    aliased = ALIASED * np.maximum(ndimage.gaussian_filter1d(power, 2.5, axis=1) - noise, 0)
    if level is not None:
        noise *= level**2 / noise.mean()
    elif leftover is not None:
        # A scintillator, or resampling, smooths the noise, which hides it from the differences.
        coarse = np.median(leftover.energy / leftover.freedom)
        noise *= max(coarse / (noise + aliased).mean(), 1)
    return RayNoise(float(np.sqrt(noise.mean())), noise + aliased + least)


def _photon_noise(sinogram: Vector, power: Vector, faults: Vector) -> Vector:
    """The variance a·exp(b·p) at line integral p, fitted to medians of the power.

    Counted photons have b = 1. Fitting it serves other units, and other kinds of noise too.
    """
    smooth = ndimage.uniform_filter1d(sinogram, 5, axis=1)
    good = ~faults
    order = np.argsort(smooth[good], kind="stable")
    depths, powers = (
        np.array(
            [
                np.median(part)
                for part in np.array_split(values[good][order], min(_BINS, len(order)))
            ]
        )
        for values in (smooth, power)
    )
    logs = np.log(powers / MEDIAN_DEVIATION**2)
    # Air without any noise says nothing of the noise in the object.
    heard = logs > logs.max() - 12
    if np.ptp(depths[heard]) < 1e-3 * np.ptp(smooth) or not np.ptp(smooth):
        return np.full(sinogram.shape, np.exp(logs[heard].mean()))
    line = np.polynomial.Polynomial.fit(depths[heard], logs[heard], 1)
    # Beyond the last bin the line is trusted for one more factor of e².
    return np.exp(np.clip(line(smooth), logs[heard].min() - 2, logs.max() + 2))
