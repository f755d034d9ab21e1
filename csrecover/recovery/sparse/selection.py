"""Choosing the weight, and undoing its bias by least squares on the support."""

import math

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.sparse.lasso import Lasso

# As a share of the largest weight. Below it, rounding hides a gap of 1e-6.
LEAST_WEIGHT = 1e-7
PATH_GAP = 0.02
PRUNING_PASSES = 5


def weight_for_noise(lasso: Lasso, noise: float) -> float:
    """The universal threshold: noise alone is unlikely to pull any column this hard."""
    weight = noise * lasso.columns.typical_length * _deviations(lasso)
    return max(weight, LEAST_WEIGHT * lasso.largest_weight)


def weight_from_data(lasso: Lasso) -> float:
    """Lower the weight while generalised cross-validation improves, and go back to the best."""
    m, least = _measurements(lasso), LEAST_WEIGHT * lasso.largest_weight
    weight, ratio = lasso.largest_weight, 0.5
    score = float(np.linalg.norm(lasso.residual)) / m
    best_score, best_weight, best_x = score, weight, lasso.x.copy()
    while weight > least and lasso.nit < lasso.max_iter:
        weight = max(least, ratio * weight)
        lasso.minimise(weight, PATH_GAP)
        spare, misfit = m - np.count_nonzero(lasso.x), float(np.linalg.norm(lasso.residual))
        previous, score = score, misfit / max(spare, 0.5)
        if score < best_score:
            best_score, best_weight, best_x = score, weight, lasso.x.copy()
        elif misfit / (max(spare, 0) + math.sqrt(m)) > best_score or spare < 0.05 * m - 10:
            break
        # While the misfit falls with the weight, the noise is still far below.
        ratio = 0.25 if score < 1.15 * ratio * previous else 0.5
    lasso.start_from(best_x, best_weight)
    lasso.weight = best_weight
    return best_weight


def noise_left(lasso: Lasso, x: Vector, residual: Vector) -> float:
    """The standard deviation of the noise, if the residual of x holds nothing else."""
    spare = max(_measurements(lasso) - np.count_nonzero(x), 1)
    return float(np.linalg.norm(residual)) * math.sqrt(_measurements(lasso) / lasso.b.size / spare)


def refit(lasso: Lasso, *, prune: bool, noise: float | None) -> tuple[Vector, Vector]:
    """Least squares on the support, and its residual.

    Pruning drops the entries that noise could explain, and fits the rest again.
    """
    x, residual = lasso.x.copy(), lasso.residual
    most_noise = noise_left(lasso, x, residual)
    passes = 0
    while (support := np.flatnonzero(x)).size:
        x[support], residual, lengths = _least_squares(lasso, support, x[support])
        passes += 1
        dropped = x[support].real < 0 if lasso.nonnegative else np.zeros(support.size, bool)
        if prune and passes < PRUNING_PASSES:
            level = min(noise_left(lasso, x, residual), most_noise) if noise is None else noise
            # Fitting many columns at once makes each estimate less certain.
            crowding = max(1 - support.size / _measurements(lasso), 0.25)
            pull = max(
                level * _deviations(lasso) / math.sqrt(crowding),
                0.01 * LEAST_WEIGHT * lasso.largest_weight / lasso.columns.typical_length,
            )
            dropped |= np.abs(x[support]) * lengths < pull
        if not dropped.any():
            return x, residual
        x[support[dropped]] = 0
    return x, -lasso.b


def _least_squares(lasso: Lasso, support: Vector, start: Vector) -> tuple[Vector, Vector, Vector]:
    from scipy.sparse.linalg import LinearOperator, cg

    block = lasso.columns.block(support)
    lengths = block.lengths
    normal = LinearOperator(
        (support.size, support.size),
        lambda values: lasso.in_domain(block.normal(values / lengths)) / lengths,
        dtype=start.dtype,
    )
    residual = block.forward(start) - lasso.b
    gradient = lasso.in_domain(lasso.columns.linear.rmatvec(residual))[support] / lengths
    rounding = 1e-14 * float(np.linalg.norm(lasso.b))
    step, _ = cg(normal, -gradient.astype(start.dtype), rtol=1e-9, atol=rounding, maxiter=2000)
    values = start + step / lengths
    return values, block.forward(values) - lasso.b, lengths


def _measurements(lasso: Lasso) -> int:
    """Each complex measurement of a real x is worth two."""
    return lasso.b.size * (2 if lasso.b.dtype.kind == "c" and not lasso.is_complex else 1)


def _deviations(lasso: Lasso) -> float:
    """About the largest of n noise values, in units of their standard deviation."""
    parts = 2 if lasso.b.dtype.kind == "c" else 1
    return math.sqrt(2 * math.log(max(lasso.x.size, 2)) / parts)
