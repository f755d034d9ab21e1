"""Chooses among three fits by their evidence.

1. The support of the ℓ1 minimiser at one weight.
2. That of a weighted ℓ1 problem, whose weights come from expectation propagation. It succeeds with
   fewer measurements.
3. Plain least squares, for an x that is not sparse at all.
"""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.recovery.sparse.choice.evidence import (
    EXACT,
    DenseFit,
    description_length,
    least_squares,
)
from csrecover.recovery.sparse.choice.gaussian import is_factorisable, sweep_work
from csrecover.recovery.sparse.choice.path import LEAST_WEIGHT, weight_for_noise
from csrecover.recovery.sparse.choice.propagation import Posterior, posterior
from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows
from csrecover.recovery.sparse.refit import SupportFit, noise_left, refit

# Iterations for each problem before they are compared. Only the best is finished. Chosen by hand.
TRIAL_ITERATIONS = 1000
# An entry's weight falls as this power of the share that the posterior removes from it.
# `python tuning/sparse.py constants` compares others.
STEEPNESS = 6
# The least weight of an entry, as a share of the universal threshold. Chosen by hand.
LEAST_SHARE = 0.001
# Nats. A Bayes factor of e², about 7, is positive evidence on the scale of Kass and Raftery (1995).
POSITIVE = 2.0
# Nats. One of e⁵, about 150, is very strong evidence on that scale.
VERY_STRONG = 5.0
# Non-zeros for each measurement. With more, a close fit is no sign that x is sparse. By hand.
MOST_DENSITY = 0.75
# Nats for each entry, over noise alone. Wrong supports of small random systems mostly had less, and
# right ones had more. Chosen by hand.
LEAST_EVIDENCE = 0.5
# Multiplications in a sweep, as for 250×500. Up to this, expectation propagation is always tried.
CHEAP_WORK = 2**25
# So few unknowns cannot show that they are sparse. Chosen by hand.
FEW_UNKNOWNS = 8


class Finder(Enum):
    """What found a candidate's support."""

    METHOD = auto()
    PROPAGATION = auto()
    LEAST_SQUARES = auto()


class SparseCandidate(NamedTuple):
    """A problem, the least-squares fit on the support reached, and its description length."""

    source: Finder
    lasso: Lasso
    weight: float
    fit: SupportFit
    length: float

    def credited(self, message: str) -> str:
        """The message of a success, with whatever did the method's work for it named."""
        if self.source is Finder.LEAST_SQUARES:
            return "x is not sparse, so it is the least-squares solution, in closed form"
        if self.source is Finder.PROPAGATION:
            return (
                f"expectation propagation found the support in {self.lasso.budget.sweeps} sweeps; "
                f"{self.lasso.method.name} certified that {message}"
            )
        return message


def best_candidate(plain: Lasso, weight: float, noise: float | None, tol: float) -> SparseCandidate:
    """The best fit, whose problem is solved to tol. `plain` is the ℓ1 problem at this weight."""
    objective, budget = plain.objective, plain.budget

    def solved(source: Finder, lasso: Lasso, weight: float, iterations: int) -> SparseCandidate:
        with budget.at_most(iterations):
            lasso.minimise(weight, tol)
        # Weights from the posterior keep entries below the universal threshold, often rightly.
        levels = [noise, 0] if source is Finder.PROPAGATION else [noise]
        fits = [refit(objective, lasso.x, prune=True, noise=level) for level in levels]
        lengths = [description_length(objective, fit, noise) for fit in fits]
        return SparseCandidate(source, lasso, weight, fits[np.argmin(lengths)], min(lengths))

    def is_solved(candidate: SparseCandidate) -> bool:
        return candidate.lasso.gap(candidate.weight) <= tol

    best = solved(Finder.METHOD, plain, weight, TRIAL_ITERATIONS)
    may_gain = budget.left and not _is_exact(best) and not _is_comfortable(best, noise)
    if may_gain and (estimate := posterior(objective, noise, budget)):
        rival = solved(Finder.PROPAGATION, *_reweighted(plain, estimate), TRIAL_ITERATIONS)
        # If both found one support, the credit is the method's, provided that it finished.
        best = min(best, rival, key=lambda one: (round(one.length, 3), not is_solved(one)))
    if may_gain and _may_be_dense(best):
        found = least_squares(objective, noise)
        if dense := _as_candidate(found, plain, weight, tol):
            best = _sparse_or_dense(best, dense, found.least_length, noise)
    if is_solved(best):
        best.lasso.record(best.weight)
    else:
        best = solved(best.source, best.lasso, best.weight, budget.left)
    if may_gain and _is_arbitrary(best, noise):
        cure = "give the noise" if noise is None else "raise the noise or leave it out"
        doubt(f"x needs so many entries that it could fit any b; add measurements, or {cure}")
    return best


def _is_exact(plain: SparseCandidate) -> bool:
    """Whether b is fitted to rounding error with rows to spare, or no column can help."""
    objective = plain.lasso.objective
    is_sparse = _entries(plain.fit.x) < MOST_DENSITY * _rows(objective)
    return not plain.lasso.largest_weight or (is_sparse and _noise_share(plain) <= EXACT)


def _is_comfortable(plain: SparseCandidate, noise: float | None) -> bool:
    """Whether ℓ1 had so many measurements to spare that costly sweeps would gain little.

    It recovers k entries from 2k·ln(n/k) measurements with ease (Donoho and Tanner, 2009), and
    from about 1.5k·ln(n/k) at best. Near that limit it must show that it has reached the noise.
    The shares of b below, 20 and 40 dB, were chosen by hand.
    """
    objective = plain.lasso.objective
    linear, m = objective.columns.linear, _rows(objective)
    k, tried = _entries(plain.fit.x), _entries(plain.lasso.x)
    n, k = linear.shape[1], max(k, 1)
    if sweep_work(linear) <= CHEAP_WORK or 4 * k >= n:
        return False
    room, share = m / k / math.log(n / k), _noise_share(plain)
    goal = 1.1 * noise / _size_of_b(objective) if noise else 0.01
    has_reached_noise = share < goal and tried < MOST_DENSITY * m
    return (room > 2 and share < 0.1) or (room > 1.5 and has_reached_noise)


def _reweighted(plain: Lasso, estimate: Posterior) -> tuple[Lasso, float]:
    """The adaptive lasso (Zou, 2006), started from the posterior mean.

    A row of which the posterior keeps less than half has the universal threshold as its weight.
    """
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


def _may_be_dense(sparse: SparseCandidate) -> bool:
    """Whether least squares could win, and is affordable.

    With under half as many rows as unknowns it would hold less than half of x. Nor is it tried
    against a fit that uses under a quarter of the columns and leaves under a tenth of b.
    """
    objective = sparse.lasso.objective
    n, k = objective.unknowns, _entries(sparse.fit.x)
    is_settled = 4 * k < n and _noise_share(sparse) < 0.1
    return (
        2 * _rows(objective) >= n and not is_settled and is_factorisable(objective.columns.linear)
    )


def _as_candidate(
    dense: DenseFit, plain: Lasso, weight: float, tol: float
) -> SparseCandidate | None:
    """The closed form, as the minimiser of a problem whose weights are zero."""
    objective, (fit, length, _) = plain.objective, dense
    if objective.penalty.nonnegative and fit.x.min() < 0:
        return None
    # Gross errors keep a weight, at which none of them leaves zero.
    lasso = Lasso(
        replace(objective, penalty=objective.penalty.freed(slice(objective.unknowns))),
        plain.method,
        plain.budget,
    )
    lasso.x = fit.x
    lasso.set_residual(fit.residual)
    weight = max(weight, lasso.largest_weight)
    is_solved = lasso.gap(weight) <= tol
    return SparseCandidate(Finder.LEAST_SQUARES, lasso, weight, fit, length) if is_solved else None


def _sparse_or_dense(
    sparse: SparseCandidate, dense: SparseCandidate, least_length: float, noise: float | None
) -> SparseCandidate:
    """Least squares must lead the sparse fit by very strong evidence, unless A is about square.

    Such a system leaves too little residual to tell its noise by. Its user most likely means its
    solution, so there the burden is on x to show that it is sparse.
    """
    objective = sparse.lasso.objective
    m, n = _rows(objective), objective.unknowns
    k, lead = _entries(sparse.fit.x), sparse.length - dense.length
    is_square = noise is None and abs(m - n) <= n / 10 + 1
    seems_sparse = 2 * k <= n and (n > FEW_UNKNOWNS or m < n)
    if is_square:
        needed = POSITIVE if seems_sparse else -VERY_STRONG
    else:
        # If nearly every entry is in use, those that were pruned are probably small and not zero.
        needed = -POSITIVE if MOST_DENSITY * n < k < n <= m else VERY_STRONG
    if lead <= needed:
        differs = np.linalg.norm(sparse.fit.x - dense.fit.x) > np.linalg.norm(sparse.fit.x) / 2
        is_unproved = sparse.length - least_length > -POSITIVE or (k > MOST_DENSITY * m and differs)
        if is_square and k and is_unproved:
            doubt(
                "the data leave in doubt whether x is sparse or the inverse of A is right; give "
                "the noise"
            )
        return sparse
    if m < n:
        doubt(
            f"x does not seem to be sparse, and {m} independent measurements cannot decide {n} "
            "unknowns, so it is the shortest x that fits; add measurements, or give the shape of a "
            "waveform or an image"
        )
    return dense


def _is_arbitrary(best: SparseCandidate, noise: float | None) -> bool:
    """A wide A can fit any b closely, but such a fit has little more evidence than noise alone."""
    objective, entries = best.lasso.objective, _entries(best.fit.x)
    is_wide = _rows(objective) < objective.unknowns
    if best.source is Finder.LEAST_SQUARES or not (is_wide and entries):
        return False
    nothing = description_length(objective, SupportFit(objective.zero(), -objective.b), noise)
    return bool(nothing - best.length < LEAST_EVIDENCE * entries)


def _entries(x: Vector) -> int:
    return int(np.count_nonzero(nonzero_rows(x)))


def _rows(objective: Objective) -> int:
    return objective.measurements // objective.signals


def _size_of_b(objective: Objective) -> float:
    return float(np.sqrt(np.mean(np.abs(objective.b) ** 2)))


def _noise_share(candidate: SparseCandidate) -> float:
    """The noise that the fit implies, over the root mean square of b."""
    objective, (x, residual) = candidate.lasso.objective, candidate.fit
    freedom = _entries(x) * objective.signals
    return noise_left(objective, residual, freedom) / _size_of_b(objective)
