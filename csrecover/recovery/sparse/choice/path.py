"""One weight for the whole penalty, chosen along the path of its minimisers."""

import math

import numpy as np

from csrecover.recovery.check.comparison import has_passed_minimum
from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.refit import freedom, universal_threshold

# As a share of the largest weight. Below it, rounding hides a duality gap of 1e-6.
LEAST_WEIGHT = 1e-7
# The numbers below were chosen by hand; `python tuning/sparse.py constants` compares several.
# The ratio of each weight to the one before it.
STEP = 0.5
# The same while the residual falls as fast as the weight, and so is still far above the noise.
LONG_STEP = 0.3
# The search has passed a minimum so many steps after its best score.
PATIENCE = 2
# It then ends if that score is below this share of the first.
CLEAR_FALL = 0.1
# Otherwise it spends so many more iterations in looking for a better one.
LATE_ITERATIONS = 500
# A fit that leaves only so many degrees of freedom has its score doubled.
FEW_SPARE = 10
# The logarithm of the factor on the score of a fit that uses every degree of freedom. Without it,
# a matrix of 1024×4096 takes about a third longer.
TILT = 0.5


def weight_for_noise(lasso: Lasso, noise: float) -> float:
    """The universal threshold, which no group's correlation with noise alone is likely to reach."""
    objective = lasso.objective
    penalty = objective.penalty
    threshold = np.mean(universal_threshold(objective, penalty.members) / penalty.weights)
    weight = noise * objective.columns.typical_length * float(threshold)
    return max(weight, LEAST_WEIGHT * lasso.largest_weight)


def weight_from_data(lasso: Lasso) -> float:
    """Lower the weight until cross-validation has passed its minimum, and go back to that.

    An early minimum may be false: with many entries of one size, the score rises until most of
    them have joined. So unless the score has clearly fallen, the search goes on while it is cheap.
    """
    budget, least = lasso.budget, LEAST_WEIGHT * lasso.largest_weight
    scores, best = [_cross_validation(lasso)], (lasso.x.copy(), lasso.weight)
    ratio, deadline = STEP, math.inf
    while lasso.weight > least and budget.left and budget.nit < deadline:
        with budget.at_most(int(min(deadline - budget.nit, budget.left))):
            lasso.approach(max(least, ratio * lasso.weight))
        scores.append(_cross_validation(lasso))
        keeps_falling = scores[-1] < 1.1 * ratio * scores[-2] and not lasso.is_crowded
        ratio = LONG_STEP if keeps_falling else STEP
        if scores[-1] < min(scores[:-1]):
            best = lasso.x.copy(), lasso.weight
        if not has_passed_minimum(scores, rise=1, patience=PATIENCE):
            deadline = math.inf
        elif min(scores) < CLEAR_FALL * scores[0]:
            break
        else:
            # Half of the iterations that are left stay for the answer.
            deadline = min(deadline, budget.nit + min(LATE_ITERATIONS, budget.left // 2))
    lasso.return_to(*best)
    return lasso.weight


def _cross_validation(lasso: Lasso) -> float:
    """Generalised cross-validation (Golub, Heath and Wahba, 1979): ‖r‖ / (m − degrees of freedom).

    Two factors favour fewer entries. With few measurements to spare, a small residual is often
    luck. And the minimum is flat, while each step along it costs more than the last.
    """
    m, used = lasso.objective.measurements, freedom(lasso.objective, lasso.x, lasso.weight)
    if used >= m:
        return math.inf
    score = float(np.linalg.norm(lasso.residual)) / (m - used)
    return score * (1 + FEW_SPARE / (m - used)) * math.exp(TILT * used / m)
