"""Choosing the weight, and undoing its bias by least squares on the support."""

import math
from collections.abc import Iterator

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.sparse.columns import Block
from csrecover.recovery.sparse.lasso import Lasso

# As a share of the largest weight. Below it, rounding hides a gap of 1e-6.
LEAST_WEIGHT = 1e-7
EXACT_FIT_ITERATIONS = 500
FEW_MEASUREMENTS = 200
PRUNING_PASSES = 10
ROUGH_FIT, EXACT_FIT = 1e-3, 1e-9


def weight_for_noise(lasso: Lasso, noise: float) -> float:
    """The universal threshold: noise alone is unlikely to pull any column this hard."""
    weight = noise * lasso.columns.typical_length * _deviations(lasso)
    return max(weight, LEAST_WEIGHT * lasso.largest_weight)


def weight_from_data(lasso: Lasso) -> float:
    """Lower the weight while the score improves, and go back to where it was best."""
    least = LEAST_WEIGHT * lasso.largest_weight
    best_score = first_score = _score(lasso)
    best_x, best_weight, misses = lasso.x.copy(), lasso.weight, 0
    for score, _ in _path(lasso, least):
        misses = 0 if score < 0.99 * best_score else misses + 1
        if score < best_score:
            best_score, best_weight, best_x = score, lasso.weight, lasso.x.copy()
        # After a steep fall, a level stretch is the noise. Before one it may only be the start,
        # and the score of a small problem is too erratic to tell.
        fallen = best_score < 0.1 * first_score and lasso.b.size >= FEW_MEASUREMENTS
        if misses >= (2 if fallen else 3):
            if not fallen and _finds_exact_fit(lasso, least):
                return least
            break
    lasso.return_to(best_x, best_weight)
    return best_weight


def _path(lasso: Lasso, least: float) -> Iterator[tuple[float, bool]]:
    """The score at ever lower weights, and whether it fell in step with the weight."""
    score, in_step = _score(lasso), False
    while lasso.weight > least and not lasso.exhausted:
        # While it does, the noise is still far below.
        ratio = max(0.3, lasso.pace().ratio) if in_step else 0.5
        lasso.approach(max(least, ratio * lasso.weight))
        previous, score = score, _score(lasso)
        in_step = score < 1.1 * ratio * previous
        yield score, in_step


def _finds_exact_fit(lasso: Lasso, least: float) -> bool:
    """Spend a few more iterations to see whether a sparse x fits b with no noise at all."""
    limit = lasso.max_iter
    # Half of what is left stays for the answer.
    most = (lasso.nit + limit) // 2
    lasso.max_iter = min(most, lasso.nit + EXACT_FIT_ITERATIONS)
    for _, in_step in _path(lasso, least):
        if in_step:
            lasso.max_iter = min(most, lasso.nit + EXACT_FIT_ITERATIONS)
    lasso.max_iter = limit
    sizes = np.abs(lasso.x)
    sparse = np.count_nonzero(sizes > 1e-5 * sizes.max()) <= 0.75 * _measurements(lasso)
    fits = np.linalg.norm(lasso.residual) <= 1e-4 * np.linalg.norm(lasso.b)
    return bool(lasso.weight == least and sparse and fits)


def noise_left(lasso: Lasso, residual: Vector, freedom: float) -> float:
    """The standard deviation of the noise, if a fit with this freedom left nothing else."""
    m = _measurements(lasso)
    return float(np.linalg.norm(residual)) * math.sqrt(m / lasso.b.size / max(m - freedom, 1))


def freedom(lasso: Lasso) -> float:
    """The degrees of freedom of the ℓ1 minimiser: one for each real non-zero."""
    sizes = np.abs(lasso.x[lasso.x != 0])
    if not (lasso.is_complex and sizes.size):
        return sizes.size
    # The threshold also holds back the phase of a small complex entry, so that counts for less.
    # The threshold in turn grows with the count, hence the bisection.
    low, high = 0.0, float(lasso.b.size)
    for _ in range(20):
        count = (low + high) / 2
        threshold = lasso.weight / lasso.columns.typical_length**2 / (1 - count / lasso.b.size)
        implied = np.sum(1 - threshold / (sizes + threshold) / 2)
        low, high = (count, high) if implied > count else (low, count)
    return high


def refit(lasso: Lasso, *, prune: bool, noise: float | None) -> tuple[Vector, Vector]:
    """Least squares on the support, and its residual.

    Pruning drops the entries that noise could explain, and fits the rest again.
    """
    x, passes = lasso.x.copy(), 0
    accuracy = ROUGH_FIT if prune else EXACT_FIT
    while x.any():
        block = lasso.columns.block(np.flatnonzero(x))
        values, residual = _least_squares(lasso, block, x[block.indices], accuracy)
        dropped = values < 0 if lasso.nonnegative else np.zeros(values.size, bool)
        passes += 1
        if prune and passes < PRUNING_PASSES:
            level = noise_left(lasso, residual, values.size) if noise is None else noise
            dropped |= np.abs(values) * block.lengths < _significant(lasso, level, values.size)
        x[block.indices] = np.where(dropped, 0, values)
        if not dropped.any():
            if accuracy == EXACT_FIT:
                return x, residual
            accuracy = EXACT_FIT
    return x, -lasso.b


def _score(lasso: Lasso) -> float:
    """Generalised cross-validation, tilted towards fewer entries since its minimum is so flat."""
    m, used = _measurements(lasso), freedom(lasso)
    if used >= m:
        return math.inf
    # With only a few measurements to spare, a small residual is likely to be luck.
    spare = (m - used) ** 2 / (m - used + 10)
    return float(np.linalg.norm(lasso.residual)) / spare * math.exp(used / m / 2)


def _significant(lasso: Lasso, noise: float, fitted: int) -> float:
    """The largest coefficient that noise or rounding would give to a column of length 1."""
    # Fitting many columns at once makes each estimate less certain.
    crowding = max(1 - fitted / _measurements(lasso), 0.25)
    rounding = 0.01 * LEAST_WEIGHT * lasso.largest_weight / lasso.columns.typical_length
    return max(noise * _deviations(lasso) / math.sqrt(crowding), rounding)


def _least_squares(
    lasso: Lasso, block: Block, start: Vector, accuracy: float
) -> tuple[Vector, Vector]:
    from scipy.sparse.linalg import LinearOperator, cg

    lengths = block.lengths
    normal = LinearOperator(
        (start.size, start.size),
        lambda values: lasso.in_domain(block.normal(values / lengths)) / lengths,
        dtype=start.dtype,
    )
    pull = lasso.in_domain(lasso.columns.linear.rmatvec(lasso.b - block.forward(start)))
    rounding = (1e-7 if lasso.columns.linear.rounds else 1e-14) * float(np.linalg.norm(lasso.b))
    step, _ = cg(normal, pull[block.indices] / lengths, rtol=accuracy, atol=rounding, maxiter=2000)
    values = start + step / lengths
    return values, block.forward(values) - lasso.b


def _measurements(lasso: Lasso) -> int:
    """Each complex measurement of a real x is worth two."""
    return lasso.b.size * (2 if lasso.b.dtype.kind == "c" and not lasso.is_complex else 1)


def _deviations(lasso: Lasso) -> float:
    """About the largest of n noise values, in units of their standard deviation."""
    parts = 2 if lasso.b.dtype.kind == "c" else 1
    return math.sqrt(2 * math.log(max(lasso.x.size, 2)) / parts)
