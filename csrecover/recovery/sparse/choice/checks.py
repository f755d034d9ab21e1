"""Tests a sparse answer against its data. The first test that fails gives the one warning."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.recovery.algebra import parts
from csrecover.recovery.check.figures import Check, misfit, predicted
from csrecover.recovery.check.residual import is_correlated, is_too_large, isolated_events
from csrecover.recovery.linear import random_vector
from csrecover.recovery.offset import mean_scaled
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.sparse.choice.gaussian import is_factorisable
from csrecover.recovery.sparse.columns import SparseColumns
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows

# A warning should mark a loss that matters, so each test has a tolerance. All were chosen by hand.
# Share of the largest measurement. A smaller residual is too faint for its pattern to matter.
_FAINT = 1e-5
# Standard errors of the mean residual. Chance gives so many about once in a million runs.
_STANDARD_ERRORS = 5
# Measurements. Fewer cannot show a pattern in their residual.
_FEWEST = 10
# The residual may be this many times the noise that was stated.
_MOST_MISFIT = 3
# Share of b's length. Noise above it, at 6 dB, leaves most of b unexplained.
_MOST_NOISE = 0.5
# Share of the residual's energy. Isolated events that hold more cost at least 6 dB.
_MOST_IN_EVENTS = 0.75
# Correlation of neighbouring residuals. Above it, the rows are worth under a third of their number.
_MOST_CORRELATION = 0.5
# A column depends on others if they leave less than this share of it, which is rounding error.
_DEPENDENT = 1e-7


@dataclass(frozen=True, eq=False)
class Answer:
    """An x for an objective in the user's own columns, and the noise, given or estimated.

    Attributes:
        mean_factor: below 1 if the columns share an offset; see `Standard`.
    """

    objective: Objective
    x: Vector
    noise: float
    _: KW_ONLY
    is_noise_given: bool
    is_refitted: bool
    has_intercept: bool
    mean_factor: float

    @cached_property
    def residual(self) -> Vector:
        return self.objective.residual(self.x)

    @cached_property
    def explained(self) -> Vector:
        """Ax, without any gross errors."""
        if not self.objective.errors:
            return self.objective.b + self.residual
        signal = self.x.copy()
        signal[-self.objective.errors :] = 0
        return self.objective.columns.linear.matvec(signal)

    @cached_property
    def support(self) -> Vector:
        return np.flatnonzero(nonzero_rows(self.x))

    @cached_property
    def basis(self) -> Vector | None:
        """Orthonormal, for the columns in use; None if they would be costly to read."""
        linear = self.objective.columns.linear
        if not (self.support.size and is_factorisable(linear)):
            return None
        reader = self.objective.columns if linear.matrix is None else SparseColumns(linear)
        used = reader.read(self.support)
        used = parts(used) if self.is_split else used
        left, values, _ = np.linalg.svd(used / np.linalg.norm(used, axis=0), full_matrices=False)
        return left[:, values > _DEPENDENT]

    @property
    def is_split(self) -> bool:
        """Whether each complex measurement is two real equations for a real x."""
        return self.objective.measurements > self.objective.b.size

    @property
    def has_pattern(self) -> bool:
        """Whether the residual can say anything about the noise. Shrinkage leaves signal in it."""
        is_faint = _rms(self.residual) < _FAINT
        return self.is_refitted and len(self.residual) > _FEWEST and not is_faint


def check(answer: Answer) -> Check:
    """The figures of an answer, after a warning if it is in doubt."""
    if message := next(filter(None, (test(answer) for test in _TESTS)), None):
        doubt(message)
    return Check(misfit(answer.residual, answer.noise), _leave_one_out(answer))


def _leave_one_out(answer: Answer) -> float:
    """`predicted`, for each row in turn from a fit to the others on the same support.

    That error is the residual over 1 − leverage (Allen's PRESS, 1974). Where the leverages are
    costly, their mean stands for them, as in generalised cross-validation.
    """
    objective, m = answer.objective, len(answer.residual)
    if answer.basis is None:
        leverages = np.full(m, answer.support.size * objective.signals / objective.measurements)
    else:
        leverages = (np.abs(answer.basis) ** 2).sum(axis=1).reshape(-1, m).mean(axis=0)
    # No other row can predict one of leverage 1, such as a gross error.
    rows = leverages < 1 - _DEPENDENT
    errors = answer.residual[rows] / by_row(1 - leverages[rows], answer.residual)
    return predicted(objective.b[rows], errors)


def _offset(answer: Answer) -> str | None:
    """Student's t for the mean residual. Columns that share an offset hide that mean."""
    if answer.has_intercept or not answer.has_pattern:
        return None
    residual = answer.residual
    is_shifted = abs(residual.mean()) * residual.size**0.5 > _STANDARD_ERRORS * residual.std()
    if is_shifted or (answer.mean_factor < 1 and _excess_misfit(answer)):
        return "b seems to hold an offset that no column explains; give intercept (--intercept)"
    return None


def _gross_errors(answer: Answer) -> str | None:
    """Bonferroni's test for isolated events, against the median absolute deviation."""
    residual = answer.residual
    if answer.objective.errors or not answer.has_pattern or not answer.x.any():
        return None
    events = isolated_events(residual / max(robust_deviation(residual), _FAINT))
    if np.linalg.norm(residual[events]) ** 2 <= _MOST_IN_EVENTS * np.linalg.norm(residual) ** 2:
        return None
    return (
        f"x misses {np.count_nonzero(events)} of the measurements by far more than the others; "
        "give outliers (--outliers) to set them aside"
    )


def _excess_misfit(answer: Answer) -> str | None:
    """The χ² test of the residual against the noise."""
    if not (answer.is_refitted and answer.noise > 0 and _rms(answer.residual) > _FAINT):
        return None
    if not is_too_large(answer.residual / answer.noise, _MOST_MISFIT):
        return None
    return (
        f"x misses b by {misfit(answer.residual, answer.noise):.3g} deviations, far more than the "
        "noise; leave noise out, or check that x is sparse and that b is in the order of A's rows"
    )


def _unexplained(answer: Answer) -> str | None:
    """The noise that was estimated, against b less its gross errors and any shared offset."""
    is_zero = not answer.explained.any()
    if answer.is_noise_given:
        return "x is zero, as noise of that size could explain b; lower it" if is_zero else None
    whole = _rms(mean_scaled(answer.explained - answer.residual, answer.mean_factor))
    if max(_rms(answer.residual), answer.noise) <= _MOST_NOISE * whole and not is_zero:
        return None
    return (
        f"x {'is zero and ' if is_zero else ''}leaves most of b unexplained, so b is mostly noise, "
        "is not in the order of A's rows, or x is not sparse enough; add measurements, or give the "
        "noise, outliers, or the shape of a waveform or an image"
    )


def _dependent_columns(answer: Answer) -> str | None:
    """Whether some column lies in the span of others that are in use, with rows to spare.

    Such a column is orthogonal to every vector that those are orthogonal to, so two random ones
    find it.
    """
    basis, objective = answer.basis, answer.objective
    if basis is None or basis.shape[1] >= len(basis) - 1:
        return None
    probes = np.stack([random_vector(len(basis), basis.dtype, seed) for seed in (0, 1)], axis=1)

    def correlations(vectors: Vector) -> Vector:
        if answer.is_split:
            vectors = np.add(*(np.split(vectors, 2) * np.array([1, 1j])[:, None, None]))
        return np.linalg.norm(objective.gradient(vectors), axis=1)

    outside = correlations(probes - basis @ (basis.conj().T @ probes))
    in_span = (outside < _DEPENDENT * correlations(probes))[objective.kinds[0][0]]
    errors_used = np.count_nonzero(answer.support >= in_span.size)
    if np.count_nonzero(in_span) + errors_used <= basis.shape[1]:
        return None
    return (
        "some columns of A are combinations of those that x uses, so another x, perhaps a sparser "
        "one, fits b as well; leave out the columns that depend on others"
    )


def _correlated_residual(answer: Answer) -> str | None:
    """Fisher's z-test on neighbouring residuals. The choice of the support assumed white noise."""
    if not (answer.has_pattern and is_correlated(answer.residual, 0, _MOST_CORRELATION)):
        return None
    return (
        "what x leaves of b is correlated from row to row, like a drift or an error of the model, "
        "so its small entries may be fitting that; give a noise as large as that error"
    )


_TESTS: tuple[Callable[[Answer], str | None], ...] = (
    _offset,
    _gross_errors,
    _excess_misfit,
    _unexplained,
    _dependent_columns,
    _correlated_residual,
)


def _rms(values: Vector) -> float:
    return float(np.linalg.norm(values)) / values.size**0.5
