"""Bounds on the noise of samples at any times, from the differences between neighbours."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from csrecover.arrays import Array
from csrecover.recovery.check.residual import FALSE_ALARM
from csrecover.recovery.robust import robust_deviation
from csrecover.signals.splines import distinct_times, divided_differences

# The noise is read from this share of the samples that lie closest together. Chosen by hand.
_CLOSEST_SHARE = 0.4
# Differences of this order leave under 1% of a wave with eight samples in its period.
_HIGHEST_ORDER = 5
# Samples in the shortest stretch that is searched for quiet. Fewer would bound nothing.
_SHORTEST_STRETCH = 16
# Values are rounded if they take at least this many levels, one step apart. Chosen by hand.
_FEWEST_LEVELS = 8


def noise_of_rounding(values: Array) -> float:
    """step / √12, or 0. Rounded neighbours are often equal, which hides all their noise."""
    steps = np.diff(np.unique(values.real))
    is_rounded = len(steps) >= _FEWEST_LEVELS - 1 and np.median(steps) < 1.01 * steps.min()
    return float(steps.min()) / math.sqrt(12) if is_rounded else 0.0


def noise_of_neighbours(times: Array, values: Array, weights: Array) -> float:
    """From what polynomials of rising degree leave of the fewest samples in a row.

    These are the pseudo-residuals of Gasser, Sroka and Jennen-Steinmetz (1986). The signal leaks
    least into those that span the shortest time, and into any quiet stretch. `times` are sorted.
    """
    times, bounds = distinct_times(times), []
    for order in range(1, _HIGHEST_ORDER + 1):
        rows = divided_differences(times, order)
        own, sizes = (sliding_window_view(one, order + 1) for one in (values, 1 / weights))
        left = (rows * own).sum(1) / np.linalg.norm(rows * sizes, axis=1)
        spans = times[order:] - times[:-order]
        is_close = spans <= np.quantile(spans, _CLOSEST_SHARE)
        bounds.append(noise_at_most(left[is_close], _overlap(order)))
        # Once a stretch is shown to be quieter than the rest, its likeliest level is the estimate.
        if _in_quietest_stretch(left, order, FALSE_ALARM) < robust_deviation(left):
            bounds.append(_in_quietest_stretch(left, order, 0.5))
    return min(bounds)


def noise_at_most(residuals: Array, overlap: float = 1.0) -> float:
    """Two standard errors above what the median gives. Many of the residuals may hold signal."""
    # The median of n normal sizes has a standard error of 1.17 / √n of itself.
    return robust_deviation(residuals) * (1 + 2 * 1.17 / math.sqrt(len(residuals) / overlap))


def _overlap(order: int) -> float:
    """Differences share samples, so this many are worth one independent value: 1.5 at order 1."""
    return math.comb(4 * order, 2 * order) / math.comb(2 * order, order) ** 2


def _in_quietest_stretch(differences: Array, order: int, chance: float) -> float:
    """A level that the noise exceeds with at most this chance, by χ² and Bonferroni."""
    bound, width = math.inf, _SHORTEST_STRETCH
    while count := len(differences) // width:
        powers = (np.abs(differences[: count * width].reshape(count, width)) ** 2).mean(1)
        free = (1 + np.iscomplexobj(differences)) * width / _overlap(order)
        bound = min(bound, powers.min() * free / special.chdtri(free, 1 - chance / count))
        width *= 2
    return math.sqrt(bound)
