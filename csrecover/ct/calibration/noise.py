"""The error of each ray: photon noise, and what a grid of pixels cannot reproduce."""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.consistency import (
    LEAST_MOMENTS,
    LEAST_VIEWS,
    MOST_MOMENTS,
    Consistency,
)
from csrecover.ct.calibration.faults import MendedRow
from csrecover.ct.calibration.field import overrun
from csrecover.ct.geometry.base import Geometry
from csrecover.recovery.robust import MEDIAN_DEVIATION

# Differences of this order along the detector keep little but the top third of the frequencies.
_ORDER = 6
# The rays are sorted by depth into this many bins, each of which gives one point of the fit.
_BINS = 16
# The median over fewer views would take much of the noise with it.
_VIEWS_FOR_MEDIAN = 8
# Columns. About as far as a difference of that order spreads an edge.
_DETAIL_WIDTH = 2.5
# Detail as fine as the columns is aliased, so this share of its power counts as error.
# tuning/ct.py halves and doubles it.
ALIASED = 0.5
# The share of the peak that counts as error in any ray. Checked likewise.
LEAST_ERROR = 0.001
# The largest ratio of coarse to fine variance that is put down to smoothed noise. Chosen by hand.
_MOST_EXCESS = 150
# An object with this share of its peak at the detector's ends overruns it. Chosen by hand.
_WIDE = 0.1
# Such an object is taken to be at most this many times as wide as the detector. Chosen by hand.
_WIDEST = 3
# The natural logarithm of a variance, below the largest, at which rays count as free of noise.
_NOISELESS = 12
# How far that logarithm is extrapolated beyond the bins that were fitted. Chosen by hand.
_EXTRAPOLATION = 2


class RayNoise(NamedTuple):
    """What holds for all the rows of a slab.

    Attributes:
        level: the root-mean-square noise.
        typical: the geometric mean of the rays' errors, the model's included.
        excess: the factor on the variance that differences along the detector show.
        least: the variance that any ray has.
    """

    level: float
    typical: float
    excess: float
    least: float

    def variances(self, row: MendedRow) -> Array:
        photons, aliased = _fine_variances(row, self.least)
        return self.excess * photons + aliased + self.least


def ray_noise(rows: Sequence[MendedRow], geometry: Geometry, level: float | None) -> RayNoise:
    """From sample rows, the first of which has this geometry. A given `level` is kept."""
    least = (LEAST_ERROR * max(np.abs(row.values).max() for row in rows)) ** 2
    photons, aliased = np.stack([_fine_variances(row, least) for row in rows], 1)
    excess = _coarse_excess(rows[0].values, geometry, (photons[0] + aliased[0]).mean() + least)
    excess = excess if level is None else level**2 / photons.mean()
    typical = np.exp(np.log(excess * photons + aliased + least).mean() / 2)
    return RayNoise(float(np.sqrt(excess * photons.mean())), float(typical), excess, least)


def _fine_variances(row: MendedRow, least: float) -> tuple[Array, Array]:
    """Those of the photons and of aliased detail, from differences along the detector."""
    sinogram = row.values
    if row.faults.all():
        return np.full(sinogram.shape, least), np.zeros(sinogram.shape)
    # The median over the views is removed, since stripes are modelled apart from the noise.
    detail = np.diff(sinogram, _ORDER, axis=1)
    if len(sinogram) >= _VIEWS_FOR_MEDIAN:
        detail = (detail - np.median(detail, 0)) / np.sqrt(1 - 0.5 / len(sinogram))
    power = np.pad(detail**2 / comb(2 * _ORDER, _ORDER), [(0, 0), (_ORDER // 2,) * 2], "edge")
    noise = _photon_noise(sinogram, power + 1e-6 * least, row.faults)
    nearby = ndimage.gaussian_filter1d(power, _DETAIL_WIDTH, axis=1)
    return noise, ALIASED * np.maximum(nearby - noise, 0)


def _coarse_excess(sinogram: Array, geometry: Geometry, fine: float) -> float:
    """How many times the `fine` variance the views disagree by, at coarse scales; at least 1.

    A scintillator, or resampling, smooths the noise, which hides it from the differences.
    """
    sinogram, parallel = geometry.as_parallel(sinogram)
    if len(sinogram) < LEAST_VIEWS:
        return 1.0
    centre, (reach, far) = parallel.centre, sorted(np.add(parallel.reaches, 0.5))
    window = sinogram[:, round(centre - reach + 0.5) : round(centre + reach + 0.5)]
    is_wide = overrun(window) > _WIDE
    moments = int(min(reach / 2, MOST_MOMENTS, geometry.rebinned_moments))
    test = Consistency(parallel.angles, moments, _WIDEST * far / reach if is_wide else 1)
    if test.moment_count < LEAST_MOMENTS:
        return 1.0
    leftover = test.leftover(sinogram, centre, reach)
    return float(np.clip(np.median(leftover.energy / leftover.freedom) / fine, 1, _MOST_EXCESS))


def _photon_noise(sinogram: Array, power: Array, faults: Array) -> Array:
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
    noisy = logs > logs.max() - _NOISELESS
    if np.ptp(depths[noisy]) < 1e-3 * np.ptp(smooth) or not np.ptp(smooth):
        return np.full(sinogram.shape, np.exp(logs[noisy].mean()))
    line = np.polynomial.Polynomial.fit(depths[noisy], logs[noisy], 1)
    return np.exp(
        np.clip(line(smooth), logs[noisy].min() - _EXTRAPOLATION, logs.max() + _EXTRAPOLATION)
    )
