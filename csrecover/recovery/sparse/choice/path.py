"""One weight for the whole penalty, chosen along the path of its minimisers."""

import math

import numpy as np

from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.refit import freedom, universal_threshold

# As a share of the largest weight. Below it, rounding hides a gap of 1e-6.
LEAST_WEIGHT = 1e-7
# After this many steps with no better score, the search has only this many more iterations.
MISSES, PATIENCE = 3, 500
# More non-zeros than this for each measurement are no sign that x is sparse.
MOST_LOAD = 0.75
FEW_MEASUREMENTS = 200


def weight_for_noise(lasso: Lasso, noise: float) -> float:
    """The universal threshold: noise alone is unlikely to pull any group this hard."""
    objective = lasso.objective
    penalty = objective.penalty
    threshold = np.mean(universal_threshold(objective, penalty.members) / penalty.weights)
    weight = noise * objective.columns.typical_length * float(threshold)
    return max(weight, LEAST_WEIGHT * lasso.largest_weight)


def weight_from_data(lasso: Lasso) -> float:
    """Lower the weight until the score has fallen and levelled off; go back to where it was best.

    A level stretch before any fall says nothing: with many entries of one size, the score even
    rises until most of them have joined. So the search then goes on for as long as it is cheap.
    """
    objective, budget = lasso.objective, lasso.budget
    least, m = LEAST_WEIGHT * lasso.largest_weight, objective.measurements
    score = best_score = first_score = _score(lasso)
    best_x, best_weight, misses, in_step = lasso.x.copy(), lasso.weight, 0, False
    patience = budget.left
    while lasso.weight > least and budget.left and patience > 0:
        # While the score falls in step with the weight, the noise is still far below.
        ratio, began = 0.3 if in_step and not lasso.is_crowded else 0.5, budget.nit
        with budget.at_most(patience):
            lasso.approach(max(least, ratio * lasso.weight))
        previous, score = score, _score(lasso)
        in_step = score < 1.1 * ratio * previous
        patience -= budget.nit - began
        is_late = misses >= MISSES
        # So far down, a wide A fits anything, and a good score counts only with rows to spare.
        counts = not is_late or lasso.x.size < m or _entries(lasso) <= MOST_LOAD * m
        misses = 0 if counts and score < 0.99 * best_score else misses + 1
        if counts and score < best_score:
            best_score, best_weight, best_x = score, lasso.weight, lasso.x.copy()
        if misses < MISSES:
            patience = budget.left
        elif in_step or not is_late:
            # Half of what is left stays for the answer.
            patience = min(PATIENCE, budget.left // 2)
        # The score of a small problem is too erratic to tell when it has levelled off.
        has_fallen = best_score < 0.1 * first_score and lasso.residual.size >= FEW_MEASUREMENTS
        if has_fallen and misses >= 2:
            break
    is_exact = np.linalg.norm(lasso.residual) <= 1e-4 * np.linalg.norm(objective.b)
    if misses >= MISSES and lasso.weight == least and is_exact and _entries(lasso) <= MOST_LOAD * m:
        return least
    lasso.return_to(best_x, best_weight)
    return best_weight


def _entries(lasso: Lasso) -> int:
    """The number of non-zeros, without those that a tiny weight is about to let go."""
    sizes = np.abs(lasso.x)
    return int(np.count_nonzero(sizes > 1e-5 * sizes.max()))


def _score(lasso: Lasso) -> float:
    """Generalised cross-validation, tilted towards fewer entries since its minimum is so flat."""
    m, used = lasso.objective.measurements, freedom(lasso.objective, lasso.x, lasso.weight)
    if used >= m:
        return math.inf
    # With only a few measurements to spare, a small residual is likely to be luck.
    spare = (m - used) ** 2 / (m - used + 10)
    return float(np.linalg.norm(lasso.residual)) / spare * math.exp(used / m / 2)
