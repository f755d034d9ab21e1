"""What the views read where there is no object: a drifting beam, a background, or no light at all.

Sinograms are views × columns, with NaN where nothing was measured. The thresholds were chosen by
hand.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import WILD, filled
from csrecover.recovery.robust import robust_deviation

# The share of the columns in each of the two bands, at either end, that are taken for air.
_BAND_SHARE = 0.03
# Columns in a band. The level of a narrower one would add more noise than it removes drift.
_LEAST_BAND = 2
# Columns. On a narrower detector, the bands might hold the object.
_LEAST_COLUMNS = 32
# The share of the peak by which bands of air may differ. A wall or a wide object makes more.
_FLATNESS = 0.02
# Standard errors by which noise alone may part the bands, in all but a twentieth of the views.
_NOISE_ALLOWANCE = 6.7
# A line integral, of a beam that has lost a third. More is taken for matter, and not for drift.
_MOST_DRIFT = 0.4
# A share of the peak. A fainter background draws no visible rim.
_FAINT = 0.01
# A view with under this share of the usual contrast shows no object.
_LEAST_CONTRAST = 0.1


class _Air(NamedTuple):
    """What each view reads in air, its standard error, and how far values reach above and below."""

    levels: Array
    error: float
    peak: float
    depth: float


def without_drift(sinogram: Array) -> Array:
    """Line integrals from counts, less what each view reads in air, if both its ends see air."""
    width = int(_BAND_SHARE * sinogram.shape[1])
    air = _air(sinogram, width) if width >= _LEAST_BAND else None
    is_drift = air is not None and np.median(np.abs(air.levels)) < _MOST_DRIFT
    return sinogram - air.levels[:, None] if air and is_drift else sinogram


def find_background(sinograms: Array) -> Array:
    """What each view has added to all its rays, as an electron detector's offset is; or zeros."""
    views, columns = sinograms[0].shape
    width = max(int(_BAND_SHARE * columns), 1)
    found = [air for air in (_air(one, width) for one in sinograms) if air]
    if 2 * len(found) <= len(sinograms) or columns < _LEAST_COLUMNS:
        return np.zeros(views)
    levels = np.median([air.levels for air in found], 0)
    error, peak, depth = np.max([air[1:] for air in found], 0)
    means, slack = [air.levels.mean() for air in found], _FAINT * peak + WILD * error / views**0.5
    # A background is significant, and alike in all rows. If the object lies below it, the data
    # are transmission, which is refused elsewhere.
    if np.abs(means).min() <= slack or np.ptp(means) > 2 * slack or depth > peak:
        return np.zeros(views)
    # A level for each view would add its own noise, so it is used only if they really differ.
    return levels if levels.std() > 2 * error else np.full(views, levels.mean())


def _air(sinogram: Array, width: int) -> _Air | None:
    """None unless the ends are level in nearly every view."""
    seen = np.isfinite(sinogram).any(1)
    if not seen.any():
        return None
    values = filled(sinogram[seen], ~np.isfinite(sinogram[seen]))
    outer, inner = values[:, :width], values[:, width : 2 * width]
    bands = np.median([outer, inner, values[:, -2 * width : -width], values[:, -width:]], axis=2)
    air = bands.mean(0)
    lowest, peak = np.quantile(values - air[:, None], [0.01, 0.99])
    noise = robust_deviation(np.diff(values[:, : max(width, 2)], axis=1)) / np.sqrt(2 * width)
    if not np.quantile(np.ptp(bands, 0), 0.95) < _FLATNESS * peak + _NOISE_ALLOWANCE * noise:
        return None
    levels = np.full(len(sinogram), np.median(air))
    levels[seen] = air
    return _Air(levels, float(noise), float(peak), float(-lowest))


def find_blank_views(sinograms: Array) -> Array:
    """Those that show the object in none of these rows, though the other views do."""
    verdicts = [blank for one in sinograms if (blank := _blank_views(one)) is not None]
    return np.asarray(np.all(verdicts, 0) if verdicts else ~np.isfinite(sinograms).any((0, 2)))


def _blank_views(sinogram: Array) -> Array | None:
    """None for a row that misses the object."""
    seen = np.isfinite(sinogram).any(1)
    if not seen.any():
        return None
    values = filled(sinogram, ~np.isfinite(sinogram))
    low, high = np.quantile(values, 0.1, 1), values.max(1)
    contrast = np.median((np.quantile(values, 0.9, 1) - low)[seen])
    if not contrast > WILD * robust_deviation(np.diff(values[seen], axis=1)):
        return None
    # With no light, a view is level, or else it is noise that is everywhere darker than the object.
    is_level = high - low < _LEAST_CONTRAST * contrast
    # An object that swings out of view leaves level views too, but it fades first.
    shadows = (values - low[:, None]).sum(1)
    is_fading = seen & ~is_level & (shadows < np.median(shadows[seen]) / 2)
    runs = ndimage.label(is_level)[0]
    is_level &= ~np.isin(runs, runs[ndimage.binary_dilation(is_fading)])
    return ~seen | is_level | (low > np.median(high[seen]) + contrast / 2)
