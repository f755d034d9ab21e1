"""Beyond ℓ1: a second problem, with weights from a Bayesian estimate, if it explains b better."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.recovery.sparse.choice.gaussian import is_factorisable, sweep_work
from csrecover.recovery.sparse.choice.path import LEAST_WEIGHT, MOST_LOAD, weight_for_noise
from csrecover.recovery.sparse.choice.propagation import Posterior, posterior
from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows, row_squares
from csrecover.recovery.sparse.refit import SupportFit, noise_left, refit

# Each problem gets this many iterations before the two are compared. Only the better is finished.
TRIAL_ITERATIONS = 1000
# An entry's weight falls as this power of its doubt, down to this share of the universal threshold.
STEEPNESS, LEAST_SHARE = 6, 0.001
# The fit that is likelier beforehand may be longer by this many nats, which are odds of 7 to 1.
MARGIN = 2.0
# Up to this work for a sweep, as for 250×500, the estimate is made even where ℓ1 seems enough.
CHEAP_WORK = 2**25
# A fit that leaves less than this share of b is exact.
EXACT = 1e-7
# A normal law for the logarithms of the sizes costs this many nats an entry, and the logarithm
# of its deviation: ln 2 for the sign. No sample of real entries spreads much less than by 1.
SIGN_COST = math.log(2)
# So few unknowns cannot show that they are sparse.
FEW_UNKNOWNS = 8
# The log volume for each column is 0 if they are orthogonal, and −1 for a random square matrix.
ORTHOGONAL_VOLUME = -0.5


class Refitted(NamedTuple):
    """A problem, and the least-squares fit on the support of the point reached."""

    lasso: Lasso
    weight: float
    fit: SupportFit


def best_candidate(plain: Lasso, weight: float, noise: float | None, tol: float) -> Refitted:
    """The ℓ1 problem at this weight or a reweighted one, solved to tol and refitted."""
    objective, budget = plain.objective, plain.budget

    def length(fit: SupportFit) -> float:
        return description_length(objective, fit, noise)

    def solved(lasso: Lasso, weight: float, iterations: int = TRIAL_ITERATIONS) -> Refitted:
        with budget.at_most(iterations):
            lasso.minimise(weight, tol)
        fit = refit(objective, lasso.x, prune=True, noise=noise)
        if lasso is not plain:
            # These weights keep entries that the universal threshold would drop, often rightly.
            fit = min(fit, refit(objective, lasso.x, prune=True, noise=0), key=length)
        return Refitted(lasso, weight, fit)

    best = solved(plain, weight)
    may_gain = budget.left and not _suffices(best, noise)
    if may_gain and (estimate := posterior(objective, noise, budget)):
        other = solved(*_reweighted(plain, estimate))
        # The Bayesian prior expects small entries too, and errs less wherever there are some.
        handicap = MARGIN if _is_of_one_size(objective, best.fit) else -MARGIN
        best = other if length(other.fit) + handicap < length(best.fit) else best
        if noise is None and (proposal := _inverse(objective, estimate, best.fit)):
            best = solved(*_reweighted(plain, proposal))
    if best.lasso.gap(best.weight) > tol:
        best = solved(best.lasso, best.weight, budget.left)
    else:
        best.lasso.record(best.weight)
    # A stated noise is met whatever that takes, and a wide A can meet any.
    if may_gain and noise is not None and objective.measurements < best.fit.x.size:
        nothing = SupportFit(objective.zero(), -objective.b)
        if length(best.fit) > description_length(objective, nothing, noise) + MARGIN:
            doubt(
                "x needs so many entries that it could fit any b; add measurements, or raise "
                "the noise or leave it out"
            )
    return best


def _inverse(objective: Objective, estimate: Posterior, best: SupportFit) -> Posterior | None:
    """A square system leaves no residual to tell its noise by, and a nearly square one little.

    So unless x has shown itself to be sparse, its user means the inverse, which this proposes.
    """
    m, n = objective.measurements // objective.signals, len(best.x)
    if not (n <= m <= 1.1 * n + 1 and is_factorisable(objective.columns.linear)):
        return None
    inverse = refit(objective, estimate.mean)
    # Through orthogonal columns noise looks just like a full x, and spikes in noise are likelier.
    is_orthogonal = _log_volume(objective, np.arange(n), np.zeros(n)) > ORTHOGONAL_VOLUME * n
    is_few = n > FEW_UNKNOWNS and np.count_nonzero(nonzero_rows(best.x)) <= n / 2
    lengths = [description_length(objective, fit, None) for fit in (inverse, best)]
    allowed = MARGIN if best.x.any() else 2 * MARGIN
    if is_few and is_orthogonal:
        allowed = -MARGIN
    elif is_few and best.x.any():
        allowed = 0
        if abs(lengths[0] - lengths[1]) < MARGIN:
            doubt("a sparse x and the inverse of A explain b about equally well; give the noise")
    if lengths[0] - lengths[1] >= allowed:
        return None
    return Posterior(inverse.x, np.ones(n), estimate.noise / 100)


def description_length(objective: Objective, fit: SupportFit, noise: float | None) -> float:
    """The nats that state b: the support, the entries on it, and the residual.

    This is minus the log evidence, for normal entries that have one variance, or entries whose
    sizes are log-normal, whichever is shorter. The noise is at least what was stated.
    """
    penalty, signals = objective.penalty, objective.signals
    rows = np.flatnonzero(nonzero_rows(fit.x))
    m, k = objective.measurements // signals, rows.size
    if k > m or not objective.b.any():
        return math.inf
    squares = float(np.linalg.norm(fit.residual)) ** 2 / signals
    least = max(EXACT**2 * float(np.linalg.norm(objective.b)) ** 2 / signals / m, (noise or 0) ** 2)
    variance = max(squares / max(m - k, 1), least)
    part, parts = penalty.on(rows), 2 if objective.is_complex else 1
    used, groups = round(float(np.sum(np.ones(k) / part.members))), penalty.group_count
    support = math.lgamma(groups + 1) - math.lgamma(used + 1) - math.lgamma(groups - used + 1)
    powers = part.pooled(row_squares(fit.x[rows])) / part.members / signals
    powers = powers * objective.columns.typical_length**2 + variance
    half = parts * signals / 2
    sizes = 0.0
    if k:
        logs = np.log(powers)
        spread = max(float(logs.std()) / 2 * math.sqrt(parts * signals), 1)
        varied = half * logs.sum() + used * (SIGN_COST + math.log(spread))
        sizes = min(varied, half * k * math.log(powers.mean())) + SIGN_COST
    volume = _log_volume(objective, rows, variance / powers)
    rest = (m - k) * math.log(variance) + squares / variance
    return float(support + sizes + half * (volume + k + rest))


def _log_volume(objective: Objective, rows: Vector, ridge: Vector) -> float:
    """The log determinant of these columns' Gram matrix, in units of their typical length."""
    columns, m = objective.columns, objective.measurements // objective.signals
    if rows.size and is_factorisable(columns.linear):
        part = columns.read(rows) / columns.typical_length
        gram = objective.in_domain(part.conj().T @ part)
        return float(np.linalg.slogdet(gram + np.diag(np.maximum(ridge, 1e-12)))[1])
    # What it would be for random orthonormal rows.
    before = np.arange(rows.size)
    return float(np.log((1 - before / m) / (1 - before / max(m, columns.linear.shape[1]))).sum())


def _suffices(plain: Refitted, noise: float | None) -> bool:
    """Whether nothing could be gained, or too little for the work."""
    objective, fit = plain.lasso.objective, plain.fit
    linear, level = objective.columns.linear, float(np.sqrt(np.mean(np.abs(objective.b) ** 2)))
    m, n = objective.measurements // objective.signals, linear.shape[1]
    k, tried = (int(np.count_nonzero(nonzero_rows(x))) for x in (fit.x, plain.lasso.x))
    left = noise_left(objective, fit.residual, k * objective.signals)
    if not plain.lasso.largest_weight or (left <= EXACT * level and k < MOST_LOAD * m):
        return True
    # ℓ1 recovers k entries from 1.4k·ln(n/k) measurements at best, and from 2k·ln(n/k) with ease.
    # So near its limit it must show that it has reached the noise.
    room = m / max(k, 1) / math.log(n / max(k, 1)) if 4 * k < n - 1 else 0
    is_settled = (left < 1.1 * noise if noise else left < 0.01 * level) and tried < MOST_LOAD * m
    is_enough = (room > 2 and left < 0.1 * level) or (room > 1.5 and is_settled)
    return is_enough and sweep_work(linear) > CHEAP_WORK


def _is_of_one_size(objective: Objective, fit: SupportFit) -> bool:
    """Whether the groups in use, if any, lie within a factor of 3."""
    sizes = objective.penalty.norms(fit.x) / np.sqrt(objective.penalty.members)
    return bool(sizes.max() <= 3 * sizes[sizes > 0].min(initial=math.inf))


def _reweighted(plain: Lasso, estimate: Posterior) -> tuple[Lasso, float]:
    """Rows that are less likely than not to be worth fitting keep the universal threshold."""
    objective, penalty = plain.objective, plain.objective.penalty
    kept = penalty.pooled(estimate.kept) / penalty.members
    shares = np.clip((2 * (1 - kept)) ** STEEPNESS, LEAST_SHARE, 1)
    reweighted = replace(objective, penalty=penalty.times(shares))
    least = LEAST_WEIGHT * plain.largest_weight / shares.min()
    weight = max(weight_for_noise(plain, estimate.noise), least)
    lasso = Lasso(reweighted, plain.method, plain.budget)
    lasso.start_from(estimate.mean * by_row(kept > 0.5, estimate.mean), weight)
    lasso.weight = weight if lasso.x.any() else lasso.weight
    return lasso, weight
