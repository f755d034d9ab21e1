"""Whether sample times lie on an even grid."""

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array

# A step within this share of the grid's own is taken for it. Chosen by hand.
_JITTER = 0.06
# A grid has at most so many points for each sample, which bounds the work. Chosen by hand.
SPARSEST = 8
# Steps that drift change by less than this share from one to the next. Chosen by hand.
_DRIFT = 0.25
# Steps of one size differ by less than this share of the last printed digit.
_ROUNDING = 1e-3


def grid_places(times: Array) -> Array | None:
    """Each time's place on an even grid that holds them all, if there is such a grid.

    Steps that drift slowly, as a spectrometer's do, or that were rounded in print, count as even.
    """
    order = np.argsort(times, kind="stable")
    steps, ranks = np.diff(times[order]), np.argsort(order)
    if len(steps) < 2 or _are_even(steps):
        return ranks
    if steps.min() <= 0:
        return None
    unit = np.median(steps[steps < 1.5 * steps.min()])
    counts = np.rint(steps / unit)
    if counts.sum() > SPARSEST * len(times) or np.abs(steps / unit - counts).max() > _JITTER:
        return None
    return np.r_[0, counts.cumsum()].astype(int)[ranks]


def are_in_step(places: Array | None) -> bool:
    """Whether `grid_places` found the samples evenly spaced, and in order one way or the other."""
    return places is not None and bool((np.abs(np.diff(places)) == 1).all())


def _are_even(steps: Array) -> bool:
    if np.abs(steps - ndimage.median_filter(steps, 5)).max() <= _JITTER * np.median(steps):
        return bool(steps.min() > 0 and np.abs(np.diff(steps) / steps[1:]).max() < _DRIFT)
    return _were_rounded(steps)


def _were_rounded(steps: Array) -> bool:
    """Even times that are printed with too few digits have steps of two sizes, one digit apart."""
    digit, is_long = np.ptp(steps), steps > steps.mean()
    has_two_sizes = np.ptp(steps[is_long]) + np.ptp(steps[~is_long]) < _ROUNDING * digit
    are_whole_digits = abs(steps.min() / digit - round(steps.min() / digit)) < _ROUNDING
    are_both_common = min(is_long.sum(), (~is_long).sum()) > 2
    # No time lies a whole digit from its place. A clock so coarse that it repeats is excused.
    is_close = steps.min() == 0 or np.abs(np.cumsum(steps - steps.mean())).max() < digit
    return bool(has_two_sizes and are_whole_digits and are_both_common and is_close)
