"""Faint errors in the gain of every column, which the fit treats as noise that all views share.

Such an offset is the same in both halves of a scan, where noise and the object's detail differ. So
its variance is that of the halves' mean less that of half their difference.
"""

import math

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.robust import robust_deviation

# Radians a column. Broader offsets count as the object's, unless they are measured. Chosen by hand.
_LOWEST_FREQUENCY = 0.15
# Columns. The width of the finest difference of Gaussians, just above the pixel's own blur.
_FINEST_BAND = 0.7
# A band is measured only if the detector spans this many of its widths. Chosen by hand.
_BAND_SAMPLES = 48
# A band holds offsets if its shared deviation is this many times the other. Without any, it is 1.
_SIGNIFICANT_RATIO = 2
# The logarithm of that ratio has a standard error of 1.7 / √columns. This is 3.5 such errors.
_SIGNIFICANT_EXCESS = 6
# The order of the differences along the detector, which remove the object's smooth shadow.
_ORDER = 4


def stripe_spectrum(sinogram: Array, centre: float) -> Array:
    """The variance of the offsets that all columns have, at each frequency of a view's DCT."""
    frequencies = np.pi * np.arange(sinogram.shape[1]) / sinogram.shape[1]
    level, lowest = stripe_level(sinogram), _LOWEST_FREQUENCY
    variances = np.full(len(frequencies), level**2)
    if level and (bands := _broad_levels(sinogram, centre)):
        middles, levels = np.log(bands[::-1]).T
        broad = np.interp(np.log(np.maximum(frequencies, frequencies[1])), middles, levels)
        variances = np.maximum(variances, np.exp(2 * broad) * (frequencies < 2 * bands[0][0]))
        lowest = min(lowest, bands[-1][0] / 2)
    return variances * frequencies**4 / (frequencies**4 + lowest**4)


def _broad_levels(sinogram: Array, centre: float) -> list[tuple[float, float]]:
    """Octave by octave downwards, as long as stripes stand out: the frequency, and their level.

    Only what differs between the two sides of the axis counts. Layers about the axis do not.
    """
    mirror, columns = round(2 * centre), sinogram.shape[1]
    both = sinogram[:, max(mirror + 1 - columns, 0) : mirror + 1]
    uneven, bands, width = (both - both[:, ::-1]) / math.sqrt(2), [], _FINEST_BAND

    def band(values: Array) -> Array:
        fine, coarse = (ndimage.gaussian_filter1d(values, k * width) for k in (1, 2))
        return fine - coarse

    while _BAND_SAMPLES * width < both.shape[1]:
        gain = np.linalg.norm(band(np.eye(1, both.shape[1], both.shape[1] // 2)))
        shared, apart = _shared_and_apart(band(uneven) / gain)
        if not shared > _SIGNIFICANT_RATIO * apart:
            break
        bands.append((1 / width, math.sqrt(shared**2 - apart**2)))
        width *= 2
    return bands


def _shared_and_apart(detail: Array) -> tuple[float, float]:
    """The deviations of what the two halves of a scan have in common, and of what they do not."""
    first, second = (np.median(half, 0) for half in np.array_split(detail, 2))
    return robust_deviation(first + second) / 2, robust_deviation(first - second) / 2


def stripe_level(sinogram: Array) -> float:
    """The standard deviation of the offsets that all columns have, or 0 if none show."""
    views, columns = sinogram.shape
    if views < 4 or columns < 4 * _ORDER:
        return 0.0
    detail = np.diff(sinogram, _ORDER, axis=1) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    shared, apart = _shared_and_apart(detail)
    is_significant = shared > apart * (1 + _SIGNIFICANT_EXCESS / math.sqrt(columns))
    return math.sqrt(shared**2 - apart**2) if is_significant else 0.0
