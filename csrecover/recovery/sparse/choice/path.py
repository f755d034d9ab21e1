"""One weight for the whole penalty, chosen along the path of its minimisers."""

import math
from collections.abc import Iterator

import numpy as np

from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.refit import freedom, universal_threshold

# As a share of the largest weight. Below it, rounding hides a gap of 1e-6.
LEAST_WEIGHT = 1e-7
EXACT_FIT_ITERATIONS = 500
FEW_MEASUREMENTS = 200


def weight_for_noise(lasso: Lasso, noise: float) -> float:
    """The universal threshold: noise alone is unlikely to pull any group this hard."""
    objective = lasso.objective
    penalty = objective.penalty
    threshold = np.mean(universal_threshold(objective, penalty.members) / penalty.weights)
    weight = noise * objective.columns.typical_length * float(threshold)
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
        fallen = best_score < 0.1 * first_score and lasso.residual.size >= FEW_MEASUREMENTS
        if misses >= (2 if fallen else 3):
            if not fallen and _finds_exact_fit(lasso, least):
                return least
            break
    lasso.return_to(best_x, best_weight)
    return best_weight


def _path(lasso: Lasso, least: float) -> Iterator[tuple[float, bool]]:
    """The score at ever lower weights, and whether it fell in step with the weight."""
    score, in_step = _score(lasso), False
    while lasso.weight > least and lasso.budget.left:
        # While it does, the noise is still far below.
        ratio = max(0.3, lasso.pace().ratio) if in_step else 0.5
        lasso.approach(max(least, ratio * lasso.weight))
        previous, score = score, _score(lasso)
        in_step = score < 1.1 * ratio * previous
        yield score, in_step


def _finds_exact_fit(lasso: Lasso, least: float) -> bool:
    """Spend a few more iterations to see whether a sparse x fits b with no noise at all."""
    budget = lasso.budget
    limit = budget.max_iter
    # Half of what is left stays for the answer.
    most = (budget.nit + limit) // 2
    budget.max_iter = min(most, budget.nit + EXACT_FIT_ITERATIONS)
    for _, in_step in _path(lasso, least):
        if in_step:
            budget.max_iter = min(most, budget.nit + EXACT_FIT_ITERATIONS)
    budget.max_iter = limit
    sizes = np.abs(lasso.x)
    sparse = np.count_nonzero(sizes > 1e-5 * sizes.max()) <= 0.75 * lasso.objective.measurements
    fits = np.linalg.norm(lasso.residual) <= 1e-4 * np.linalg.norm(lasso.objective.b)
    return bool(lasso.weight == least and sparse and fits)


def _score(lasso: Lasso) -> float:
    """Generalised cross-validation, tilted towards fewer entries since its minimum is so flat."""
    m, used = lasso.objective.measurements, freedom(lasso.objective, lasso.x, lasso.weight)
    if used >= m:
        return math.inf
    # With only a few measurements to spare, a small residual is likely to be luck.
    spare = (m - used) ** 2 / (m - used + 10)
    return float(np.linalg.norm(lasso.residual)) / spare * math.exp(used / m / 2)
