"""Least squares on a support, which undoes the penalty's bias, and the noise that a fit leaves."""

import math
from typing import NamedTuple

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.sparse.objective import EXACT_FIT, Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows

# The most passes of backward elimination. Chosen by hand.
PRUNING_PASSES = 10
# The relative residual of conjugate gradients in a fit that only decides what to drop.
ROUGH_FIT = 1e-3
# An entry that explains less than this share of b is rounding.
NEGLIGIBLE = 1e-9


class SupportFit(NamedTuple):
    x: Vector
    residual: Vector


def refit(
    objective: Objective, x: Vector, *, prune: bool = False, noise: float | None = None
) -> SupportFit:
    """Least squares on the support of x, and its residual.

    Pruning is backward elimination: it drops the groups that noise could explain, by the universal
    threshold, and fits the rest again.
    """
    x, passes, penalty = x.copy(), 0, objective.penalty
    objective.columns.sharpen()
    accuracy = ROUGH_FIT if prune else EXACT_FIT
    while x.any():
        block = objective.columns.block(np.flatnonzero(nonzero_rows(x)))
        values = x[block.indices]
        descent = objective.gradient(objective.b - block.forward(values))[block.indices]
        values = values + objective.least_squares(block, descent, accuracy)
        residual = block.forward(values) - objective.b
        dropped = np.zeros(values.shape, bool)
        if penalty.nonnegative and x.ndim == 1:
            dropped = values < 0
        elif penalty.nonnegative:
            # The signals share the rows, so one that dips below zero is held there.
            values = np.maximum(values, 0)
            residual = block.forward(values) - objective.b
        passes += 1
        if prune and passes < PRUNING_PASSES:
            level = noise_left(objective, residual, values.size) if noise is None else noise
            part = penalty.on(block.indices)
            sizes = part.norms(values * by_row(block.lengths, values))
            least = _significant(objective, level, values.size, part.members)
            dropped |= by_row(sizes < least, values)
        x[block.indices] = np.where(dropped, 0, values)
        if not dropped.any():
            if accuracy == EXACT_FIT:
                return SupportFit(x, residual)
            accuracy = EXACT_FIT
    return SupportFit(x, -objective.b)


def noise_left(objective: Objective, residual: Vector, freedom: float) -> float:
    """The standard deviation of the noise, if a fit with this freedom left nothing else."""
    m = objective.measurements
    return float(np.linalg.norm(residual)) * math.sqrt(m / residual.size / max(m - freedom, 1))


def freedom(objective: Objective, x: Vector, weight: float) -> float:
    """The degrees of freedom of a minimiser.

    For a real ℓ1 norm they are the non-zeros (Zou, Hastie and Tibshirani, 2007).
    """
    penalty, count = objective.penalty, int(np.count_nonzero(x))
    if count == 0 or (penalty.is_entrywise(x) and not objective.is_complex):
        return count
    # The threshold also holds back the direction of a small group, or the phase of a small complex
    # entry, so that counts for less. The threshold in turn grows with the count, hence bisection.
    rows = np.flatnonzero(nonzero_rows(x))
    part = penalty.on(rows)
    sizes = part.norms(x[rows])
    radial = 1 / part.members / (2 if objective.is_complex else 1)
    low, high = 0.0, float(objective.measurements)
    for _ in range(20):
        used = (low + high) / 2
        thresholds = weight * part.weights / objective.columns.typical_length**2
        thresholds = thresholds / (1 - used / objective.measurements)
        implied = np.sum(radial + (objective.signals - radial) * sizes / (sizes + thresholds))
        low, high = (used, high) if implied > used else (low, used)
    return high


def universal_threshold(objective: Objective, members: Vector | float) -> Vector | float:
    """About the largest norm that noise of deviation 1 gives to any group, if all are this big.

    For real entries it is √(2 ln n) (Donoho and Johnstone, 1994).
    """
    parts = 2 if objective.b.dtype.kind == "c" else 1
    largest = math.sqrt(2 * math.log(max(objective.penalty.group_count, 2)) / parts)
    return largest + np.sqrt(members * objective.signals) - 1


def _significant(
    objective: Objective, noise: float, fitted: int, members: Vector | float
) -> Vector | float:
    """The largest norm that noise or rounding would give to a group of columns of length 1."""
    # Fitting many columns at once makes each estimate less certain.
    crowding = max(1 - fitted / objective.measurements, 0.25)
    by_noise = noise * universal_threshold(objective, members) / math.sqrt(crowding)
    return np.maximum(by_noise, NEGLIGIBLE * np.linalg.norm(objective.b))
