"""The error of each ray: photon noise, and what a grid of pixels cannot reproduce."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.ct.consistency import Consistency
from csrecover.ct.faults import MEDIAN_DEVIATION
from csrecover.ct.field import overrun
from csrecover.doubts import doubt
from csrecover.engine.step import Vector

# Differences of this order along the detector keep little but the top third of the frequencies.
_ORDER = 6
_BINS = 16
# tuning/ct.py checks these two. Detail as fine as the columns is aliased, so this share of it
# counts as error; so does this share of the peak, in any ray.
ALIASED = 0.5
LEAST_ERROR = 0.001
# Ratios of coarse to fine variance. Smoothed noise has the same ratio in every moment, and seldom
# one over the most; a wrong geometry shows in the low moments first.
_MOST_EXCESS, _SUSPECT_EXCESS = 150, 60
# The share of the views' energy that a centre wrong by about 1.5% of the detector leaves over.
_SUSPECT_SHARE = 5e-4
# An object that overruns the detector is taken to be at most this many times as wide.
_WIDEST = 3


class RayNoise(NamedTuple):
    """The root-mean-square noise, and each ray's variance with the model's error included."""

    level: float
    variances: Vector


def ray_noise(
    sinogram: Vector, faults: Vector, angles: Vector, centre: float, level: float | None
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
    excess = _coarse_excess(sinogram, angles, centre, float((noise + aliased).mean() + least))
    noise *= excess if level is None else level**2 / noise.mean()
    return RayNoise(float(np.sqrt(noise.mean())), noise + aliased + least)


def _coarse_excess(sinogram: Vector, angles: Vector, centre: float, fine: float) -> float:
    """How many times the `fine` variance the views disagree by, at coarse scales; at least 1.

    A scintillator, or resampling, smooths the noise, which hides it from the differences.
    """
    reach, far = sorted([centre + 0.5, sinogram.shape[1] - 0.5 - centre])
    is_wide = overrun(sinogram[:, round(centre - reach + 0.5) : round(centre + reach + 0.5)]) > 0.1
    test = Consistency(angles, int(min(reach / 2, 96)), _WIDEST * far / reach if is_wide else 1)
    if test.moment_count < 4:
        return 1.0
    leftover = test.leftover(sinogram, centre, reach)
    ratios = leftover.energy / leftover.freedom / fine
    usual, mean = float(np.median(ratios)), ratios.mean()
    is_suspect = usual > _MOST_EXCESS or mean > max(_SUSPECT_EXCESS, 1.4 * usual)
    if is_suspect and leftover.share > _SUSPECT_SHARE and not is_wide:
        doubt(
            "the views do not fit one object, so the slice may be blurred or doubled; check the "
            "angles (half a turn or a full one?) and the centre, and that the beam was parallel"
        )
    return float(np.clip(usual, 1, _MOST_EXCESS))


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
