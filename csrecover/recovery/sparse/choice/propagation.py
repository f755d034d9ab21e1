"""A Bayesian estimate of a sparse x, by expectation propagation with a prior fitted by EM.

The prior makes each group of x zero, or else normal with one of a few variances. It is replaced
by a normal "site" for each row, and two steps alternate:

1. Under the sites, the data see row i as r = x + noise of variance t: its "cavity".
2. The true prior denoises r, and the site moves to reproduce that mean and variance.

Expectation propagation is Minka's (2001); Hernández-Lobato, Hernández-Lobato and Suárez (2015)
apply it to such a spike-and-slab prior. With one variance for all sites it is vector approximate
message passing (Rangan, Schniter and Fletcher, 2019), which needs only products with A. No monotone
equation lies behind either, so it does not run on the engine, and only proposes weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.sparse.choice.gaussian import LinearStep, gaussian_for
from csrecover.recovery.sparse.lasso import Budget
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import Penalty, by_row, row_squares

# These numbers were chosen by hand; `python tuning/sparse.py constants` compares several.
MOST_SWEEPS = 150
# The sweeps end once the mean moves by this share of its own posterior deviation, and the
# noise falls by no more.
SETTLED = 0.01
# Variances below this share of the signal's are lost to rounding in the cavities.
LEAST_VARIANCE = 1e-10
# A site's variance is t·s/(1 − s), where s is the denoiser's slope. These keep it positive.
SLOPES = (1e-6, 0.95)
# Non-zeros for each measurement in the prior that EM starts from.
FIRST_DENSITY = 0.3
# The relative variances of that prior's normal parts.
FIRST_VARIANCES = np.array([1 / 6, 1, 6])
# The first guess of the noise's power, as a share of b's: 20 dB.
FIRST_NOISE = 0.01
# More non-zeros than this for each measurement of a wide A could fit anything.
FULLEST = 0.9
# The share of the measurements that is first taken to be grossly wrong, if any may be.
FIRST_ERROR_SHARE = 0.1
# The largest such share. At a half, the errors could not be told from the sound measurements.
MOST_ERROR_SHARE = 0.4


class Posterior(NamedTuple):
    """The estimate after the last sweep.

    Attributes:
        mean: of x.
        kept: for each row, the share of its cavity's mean that the prior keeps. Above a half, a
            least-squares fit of that row has less expected error than a zero.
        noise: its standard deviation.
    """

    mean: Vector
    kept: Vector
    noise: float


def posterior(objective: Objective, noise: float | None, budget: Budget) -> Posterior | None:
    """For columns of about equal length. None if the sweeps diverge, or the budget allows none."""
    gaussian = gaussian_for(objective)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return _propagate(objective, gaussian, noise, budget)
    except (FloatingPointError, np.linalg.LinAlgError):
        return None


def _propagate(
    objective: Objective, gaussian: LinearStep, noise: float | None, budget: Budget
) -> Posterior | None:
    m, n = gaussian.rows, objective.penalty.weights.size
    power = float(np.vdot(objective.b, objective.b).real) / objective.signals / m
    spread = power * m / n / objective.columns.typical_length**2
    priors = _first_priors(objective, m, spread)
    # Where a complex measurement counts as two real ones, each has half of its variance.
    halves = m / len(objective.b)
    variance = FIRST_NOISE * power if noise is None else noise**2 / halves
    means, variances = objective.zero(), np.full(n, spread)
    x, found = means, None
    for _ in range(min(MOST_SWEEPS, budget.left // 2)):
        budget.count_sweep()
        variance = max(variance, LEAST_VARIANCE * power)
        correlations, precisions, squares = gaussian.condition(means, variances, variance)
        precisions = np.maximum(precisions, LEAST_VARIANCE * precisions.max())
        r = means + correlations / by_row(precisions, means)
        t = np.maximum(1 / precisions - variances, 1e-7 * variances)
        assumed = variance
        if noise is None:
            variance = (squares / objective.signals + variance * (variances @ precisions)) / m
        each = [prior.denoise(r[rows], t[rows]) for rows, prior in priors]
        previous, (x, uncertainties, kept) = x, map(np.concatenate, zip(*each, strict=True))
        found = Posterior(x, kept, float(variance * halves) ** 0.5)
        moved = row_squares(x - previous).sum() / objective.signals
        is_still = moved < SETTLED**2 * uncertainties.sum()
        if (is_still and variance > (1 - 2 * SETTLED) * assumed) or np.median(
            t
        ) < 100 * LEAST_VARIANCE * spread:
            break
        # Damping the moments, and not the sites, keeps a site of huge variance from taking over.
        before, step = variances / (variances + t), gaussian.damping
        slopes = step * gaussian.pooled(uncertainties / t).clip(*SLOPES) + (1 - step) * before
        target = step * x + (1 - step) * (means + by_row(before, r) * (r - means))
        means = r + (target - r) / by_row(1 - slopes, r)
        variances = t * slopes / (1 - slopes)
    return found


@dataclass
class _Mixture:
    """A group has variances[j] with chance rates[j], and is otherwise zero."""

    penalty: Penalty
    rates: Vector
    variances: Vector
    most_rate: float

    def denoise(self, r: Vector, t: Vector) -> tuple[Vector, Vector, Vector]:
        """x's mean, each row's variance and its share kept, given r = x + noise of variance t.

        The prior then takes one step of EM.
        """
        penalty, signals, parts = self.penalty, r.size // len(r), 2 if np.iscomplexobj(r) else 1
        # The axes are the variance, the row and the signal.
        shares = self.variances[:, None] / (self.variances[:, None] + t)
        means = shares[:, :, None] * r.reshape(len(r), -1)
        odds = parts / 2 * (shares * (row_squares(r) / t))
        odds -= parts / 2 * signals * np.log1p(self.variances[:, None] / t)
        powers = shares * t + shares**2 * (row_squares(r) / signals)
        if penalty.nonnegative:
            gain, lift = _truncation(means, np.sqrt(shares * t)[:, :, None])
            odds += gain.sum(axis=2)
            powers += (means * lift).mean(axis=2)
            means += lift
        odds = np.stack([penalty.pooled(one) for one in odds])
        odds += np.log(self.rates / (1 - self.rates.sum()))[:, None]
        top = np.maximum(odds.max(axis=0), 0)
        chances = np.exp(odds - top)
        chances /= chances.sum(axis=0) + np.exp(-top)
        x = (chances[:, :, None] * means).sum(axis=0).reshape(r.shape)
        powers *= chances
        self._fit(chances, powers)
        variances = np.maximum(powers.sum(axis=0) - row_squares(x) / signals, 0)
        return x, variances, (chances * shares).sum(axis=0)

    def _fit(self, chances: Vector, powers: Vector) -> None:
        penalty, trace = self.penalty, 1e-9
        self.variances = (powers.sum(1) + trace * self.variances) / (chances.sum(1) + trace)
        rates = ((chances / penalty.members).sum(axis=1) + trace) / penalty.group_count
        self.rates = rates * min(1, self.most_rate / rates.sum())


def _first_priors(objective: Objective, m: int, spread: float) -> list[tuple[slice, _Mixture]]:
    """One for the signal, and one for any gross errors, which are few however dense x is."""
    priors = []
    limits = (FIRST_DENSITY, FULLEST), (FIRST_ERROR_SHARE, MOST_ERROR_SHARE)
    for (rows, penalty), (first, most) in zip(objective.kinds, limits, strict=False):
        rows_per_column = m / penalty.weights.size
        rate = first * min(rows_per_column, 3)
        rates = np.full(FIRST_VARIANCES.size, rate / FIRST_VARIANCES.size)
        variances = FIRST_VARIANCES * spread / (rates @ FIRST_VARIANCES)
        may_be_full = rows.start == 0 and rows_per_column >= 1
        most_rate = 1 - 1e-9 if may_be_full else most * rows_per_column
        priors.append((rows, _Mixture(penalty, rates, variances, most_rate)))
    return priors


def _truncation(means: Vector, deviations: Vector) -> tuple[Vector, Vector]:
    """What cutting a centred normal prior off at zero adds to the log odds, and to the mean."""
    from scipy.special import erfcx, log_ndtr

    z = means / deviations
    hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, 30) / np.sqrt(2))
    return np.log(2) + log_ndtr(z), deviations * hazard
