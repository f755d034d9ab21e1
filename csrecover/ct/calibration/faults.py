"""Rays that are not to be believed.

Sinograms are views × columns. A faulty column is a stripe in them, and a ring in the slice. Each
kind of fault has one test, and `find_faults` applies them all. But for `WILD`, the thresholds were
chosen by hand. The spread of a sinogram is the range of its middle nine tenths.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.robust import robust_deviation

# Standard deviations. Normal noise gets this far in two rays of a thousand million.
WILD = 6.0
# Columns in the median filter that tells a stripe from the object. It finds those half as wide.
_WINDOW = 13
# The least share of the spread by which a stray hit brightens a ray. Less may be fine detail.
_BRIGHT_HIT = 0.15
# The least share by which a dead pixel darkens one. It is higher, since a dense grain does too.
_DARK_HIT = 0.5
# The least share by which an erratic column varies from view to view.
_LEAST_VARIATION = 0.02
# Single dark rays in more than this share of the views are the shadow of a wire.
_WIRE_SHARE = 0.3
# Fewer views say too little of how a column varies.
_VIEWS_FOR_VARIATION = 12
# The steps at both sides of a stuck run of columns are this many times the next ones.
_STUCK_JUMP = 3
# A share of the sinogram's range. A fainter stripe draws no visible ring.
FAINTEST_STRIPE = 1e-3


class MendedRow(NamedTuple):
    """Views × columns with the `faults` filled."""

    values: Array
    faults: Array


def find_faults(sinogram: Array, centre: float | None) -> Array:
    """Where a ray is missing, clipped, struck by a stray particle, or in a faulty column."""
    faults = ~np.isfinite(sinogram)
    values = filled(sinogram, faults)
    if min(values.shape) < 4:
        return faults
    faults |= _clipped(values) | _struck(values) | _stuck(values) | _erratic(values)
    return faults | _offset(filled(values, faults), centre)


def filled(views: Array, faults: Array) -> Array:
    """A copy with the faults interpolated along the detector. A view with no good ray is zero."""
    values, columns = np.where(faults, 0.0, views), np.arange(views.shape[-1])
    for view in map(tuple, np.argwhere(faults.any(-1) & ~faults.all(-1))):
        good = ~faults[view]
        values[view] = np.interp(columns, columns[good], values[view][good])
    return values


def _spread(values: Array) -> float:
    return float(np.ptp(np.quantile(values, [0.05, 0.95])))


def _clipped(values: Array) -> Array:
    """Counts that were clipped from below before the logarithm all share the highest value."""
    highest = values == values.max()
    is_clipped = values.max() > 0 and 1 < highest.sum() < values.size / 2
    return highest & is_clipped


def _struck(values: Array) -> Array:
    """Single rays far from those beside, before and after them."""
    beside = values - ndimage.median_filter(values, (1, 5), mode="mirror")
    around = values - ndimage.median_filter(values, (3, 1), mode="mirror")
    noise, spread = robust_deviation(np.diff(values, 2, axis=1)) / np.sqrt(6), _spread(values)
    bright = np.maximum(beside, around) < -max(WILD * noise, _BRIGHT_HIT * spread)
    dark = np.minimum(beside, around) > max(WILD * noise, _DARK_HIT * spread)
    return bright | (dark & (dark.any(1).mean() < _WIRE_SHARE))


def _stuck(values: Array) -> Array:
    """Runs of columns that never change, with a jump to the columns on both sides."""
    steps = np.median(np.abs(np.diff(values, axis=1)), 0)
    stuck = np.zeros(values.shape[1], bool)
    for (run,) in ndimage.find_objects(ndimage.label(np.ptp(values, 0) == 0)[0]):
        if run.start >= 2 and run.stop < len(steps):
            jumps, usual = steps[[run.start - 1, run.stop - 1]], steps[[run.start - 2, run.stop]]
            stuck[run] = (jumps > _STUCK_JUMP * usual).all()
    return stuck


def _erratic(values: Array) -> Array:
    """Columns that vary from view to view between neighbours that agree."""
    before, after = values[:, :-2], values[:, 2:]
    variation = _scatter(values[:, 1:-1] - (before + after) / 2)
    wild = variation > np.maximum(
        WILD * _scatter(after - before), _LEAST_VARIATION * _spread(values)
    )
    return np.pad(wild, 1) & (len(values) >= _VIEWS_FOR_VARIATION)


def _offset(values: Array, centre: float | None) -> Array:
    """Runs of columns, with sharp sides, that stand out from their neighbours in most views."""

    def detail(profile: Array, width: int) -> Array:
        return profile - ndimage.median_filter(profile, width, mode="mirror")

    steps = np.diff(values, axis=1, prepend=values[:, :1])
    step = np.median(steps, 0)
    # A median filter sees no stripe on a slope, so the slope goes first.
    offsets = detail(np.cumsum(detail(step, 2 * _WINDOW + 1)), _WINDOW)
    # What the object adds to a step varies with the view; a faulty column's part does not.
    error = np.maximum(_scatter(steps) / np.sqrt(len(values)), robust_deviation(offsets))
    threshold = np.maximum(WILD * error, FAINTEST_STRIPE * np.ptp(values))
    jumps = np.append(np.sign(detail(step, 5)) * (np.abs(detail(step, 5)) > threshold), 0)
    faulty = np.zeros(len(offsets), bool)
    for sign in (1, -1):
        for (run,) in ndimage.find_objects(ndimage.label(sign * offsets > threshold)[0]):
            # At the detector's end a run has one side, as has an object that just fills the field.
            is_sharp = run.start > 0 and jumps[run.start] == sign == -jumps[run.stop]
            faulty[run] = is_sharp and not _is_mirrored(sign * offsets, run, centre)
    return faulty


def _scatter(steps: Array) -> Array:
    """The standard deviation over the views, unmoved by a few of them."""
    return robust_deviation(steps, 0, centred=True)


def _is_mirrored(raised: Array, run: slice, centre: float | None) -> bool:
    """A tube about the axis shows on both sides of it, and a faulty column on one."""
    if centre is None:
        return False
    first, last = round(2 * centre) - run.stop, round(2 * centre) - run.start + 1
    opposite = raised[max(first, 0) : max(last + 1, 0)]
    height = raised[run].max()
    return bool(height / 2 < opposite.max(initial=0) < 2 * height)
