"""The Bayesian evidence for a fit, as a description length: minus its logarithm, in nats.

A difference of two lengths is the logarithm of a Bayes factor (Kass and Raftery, 1995). Unlike
cross-validation on a fixed support, it charges a fit for having chosen that support.
"""

import math
from typing import NamedTuple

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.sparse.choice.gaussian import as_array, is_factorisable, over_field_of_x
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import Penalty, nonzero_rows, row_squares
from csrecover.recovery.sparse.refit import SupportFit

# A fit that leaves less than this share of b is exact, to the rounding of single precision.
EXACT = 1e-7
# Nats. The cost of one bit, such as a sign or a choice between two laws.
BIT = math.log(2)
# The ridges that are tried, as shares of the largest squared singular value.
_RIDGES = np.geomspace(1e-10, 1, 21)[:, None]


def description_length(objective: Objective, fit: SupportFit, noise: float | None) -> float:
    """The nats that state b: the support, the entries on it, and the residual.

    The signal and any gross errors each have their own number and size of entries. The noise is at
    least what was stated.
    """
    signals, used = objective.signals, nonzero_rows(fit.x)
    m, k = objective.measurements // signals, int(np.count_nonzero(used))
    if k > m or not objective.b.any():
        return math.inf
    variance, residual = _residual(objective, fit, m - k, noise)
    penalty = objective.penalty
    powers = penalty.pooled(row_squares(fit.x)) / penalty.members / signals
    powers = powers * objective.columns.typical_length**2 + variance
    half = _reals_per_row(objective) / 2
    entries = sum(_entries(part, used[rows], powers[rows], half) for rows, part in objective.kinds)
    volume = _log_volume(objective, np.flatnonzero(used), variance / powers[used])
    return float(entries + half * (volume + k + residual))


class DenseFit(NamedTuple):
    """The shortest x that fits best with no gross errors, and two description lengths.

    Both take every entry for normal with one variance, so there is no support to state. `length`
    has the noise that x leaves. `least_length` has whatever noise is likeliest, as ridge regression
    would, and is far shorter where a square A amplifies the noise.
    """

    fit: SupportFit
    length: float
    least_length: float


def least_squares(objective: Objective, noise: float | None) -> DenseFit:
    """The entries may be alike in the standard columns or in the user's, whichever is shorter."""
    linear, b = over_field_of_x(objective)
    x, rows = objective.zero(), slice(objective.unknowns)
    matrix, half = as_array(linear)[:, rows], _reals_per_row(objective) / 2
    x[rows], _, independent, _ = np.linalg.lstsq(matrix, b, rcond=EXACT)
    fit, rank = SupportFit(x, objective.residual(x)), int(independent)
    variance, residual = _residual(objective, fit, len(b) - rank, noise)

    def lengths(scales: Vector) -> tuple[float, float]:
        basis, values, _ = np.linalg.svd(matrix / scales, full_matrices=False)
        power = row_squares(x[rows]) @ scales**2 / objective.signals / max(rank, 1)
        length = np.log(power * values[:rank] ** 2 + variance).sum() + rank + residual
        # The variance of b along each singular vector, for each ratio of the noise to the entries.
        shapes = np.r_[values[:rank] ** 2, np.zeros(len(b) - rank)] + values[0] ** 2 * _RIDGES
        beyond = np.full(len(b) - rank, variance)
        squares = np.r_[row_squares(basis[:, :rank].conj().T @ b) / objective.signals, beyond]
        ridges = np.log(shapes * (squares / shapes).mean(1, keepdims=True)).sum(1) + len(b)
        return BIT + half * float(length), BIT + half * float(min(length, ridges.min()))

    found = [lengths(np.ones(matrix.shape[1]))]
    if objective.scales is not None:
        found.append(lengths(objective.scales[rows]))
    return DenseFit(fit, *np.min(found, 0).tolist())


def _residual(
    objective: Objective, fit: SupportFit, spare: int, noise: float | None
) -> tuple[float, float]:
    """The noise's variance, if so many rows are spare; and twice the nats for a real residual."""
    squares = float(np.linalg.norm(fit.residual)) ** 2 / objective.signals
    rounding = EXACT**2 * float(np.linalg.norm(objective.b)) ** 2 / objective.measurements
    variance = max(squares / max(spare, 1), rounding, (noise or 0) ** 2)
    return variance, spare * math.log(variance) + squares / variance


def _reals_per_row(objective: Objective) -> int:
    return objective.signals * (2 if objective.is_complex else 1)


def _entries(penalty: Penalty, used: Vector, powers: Vector, half: float) -> float:
    """The nats for which groups are used, and for their entries under the shorter of two laws."""
    if not used.any():
        return 0.0
    count, groups = round(float(np.sum(used / penalty.members))), penalty.group_count
    support = math.lgamma(groups + 1) - math.lgamma(count + 1) - math.lgamma(groups - count + 1)
    logs = np.log(powers[used])
    normal = half * logs.size * math.log(powers[used].mean())
    # The logarithms of the sizes of normal entries spread by about 1, so no less is assumed.
    spread = max(float(logs.std()) * math.sqrt(half / 2), 1)
    log_normal = half * logs.sum() + count * (BIT + math.log(spread))
    return support + min(normal, log_normal) + BIT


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
