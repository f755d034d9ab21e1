"""Tests a sparse answer against its data. The first test that fails gives the one warning."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.recovery.check.figures import Agreement, misfit, predicted
from csrecover.recovery.check.residual import is_correlated, is_too_large, isolated_events
from csrecover.recovery.moments import root_mean_square
from csrecover.recovery.offset import mean_scaled
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.sparse.choice.evidence import EXACT
from csrecover.recovery.sparse.choice.gaussian import as_array, is_factorisable, over_field_of_x
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows, row_squares

# A warning should mark a loss that matters, so each test has a tolerance. All were chosen by hand.
# Share of the largest measurement. A smaller residual is too faint for its pattern to matter.
_FAINT = 1e-5
# The chance that a residual of pure noise is taken for an offset.
_FALSE_OFFSET = 1e-5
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
# Share of x's energy that noise may account for. With more, x is within 5 dB of its error.
_MOST_VARIANCE = 0.25
# In variances of the noise. A smaller rise of χ² is within two standard deviations.
_LEAST_RISE = 4
# Share of x's energy in entries that other columns could replace. More is an error above −10 dB.
_MOST_UNDECIDED = 0.1
# A column depends on others if they leave less than this share of it, which is rounding error.
_DEPENDENT = 1e-7


class Span(NamedTuple):
    """The columns in use are basis · diag(values) · right, each times its length."""

    basis: Vector
    values: Vector
    right: Vector
    lengths: Vector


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
    def equations(self) -> tuple[Vector, Vector]:
        """A as an array, and b. If x is real, each complex measurement is two real ones."""
        linear, b = over_field_of_x(self.objective)
        return as_array(linear), b

    @cached_property
    def span(self) -> Span | None:
        """Of the columns in use; None if there are none, or A would be costly to read."""
        linear = self.objective.columns.linear
        if not (self.support.size and linear.matrix is not None and is_factorisable(linear)):
            return None
        used = self.equations[0][:, self.support]
        lengths = np.linalg.norm(used, axis=0)
        # Beside an intercept, a constant column is zero.
        lengths[lengths == 0] = 1
        left, values, right = np.linalg.svd(used / lengths, full_matrices=False)
        rank = np.count_nonzero(values > _DEPENDENT)
        return Span(left[:, :rank], values[:rank], right[:rank], lengths)

    @property
    def has_pattern(self) -> bool:
        """Whether the residual can say anything about the noise. Shrinkage leaves signal in it."""
        is_faint = root_mean_square(self.residual) < _FAINT
        return self.is_refitted and len(self.residual) > _FEWEST and not is_faint


def check(answer: Answer) -> Agreement:
    """The figures of an answer, after a warning if it is in doubt."""
    if message := next(filter(None, (test(answer) for test in _TESTS)), None):
        doubt(message)
    # An exact fit leaves only rounding error to estimate the noise from.
    noise = answer.noise if answer.is_noise_given or answer.noise > EXACT else 0
    return Agreement(misfit(answer.residual, noise), _leave_one_out(answer))


def _leave_one_out(answer: Answer) -> float:
    """`predicted`, for each row in turn from a fit to the others on the same support.

    That error is the residual over 1 − leverage (Allen's PRESS, 1974). Where the leverages are
    costly, their mean stands for them, as in generalised cross-validation.
    """
    objective, m = answer.objective, len(answer.residual)
    if answer.span is None:
        leverages = np.full(m, answer.support.size * objective.signals / objective.measurements)
    else:
        leverages = (np.abs(answer.span.basis) ** 2).sum(axis=1).reshape(-1, m).mean(axis=0)
    # No other row can predict one of leverage 1, such as a gross error.
    rows = leverages < 1 - _DEPENDENT
    errors = answer.residual[rows] / by_row(1 - leverages[rows], answer.residual)
    return predicted(objective.b[rows], errors)


def _offset(answer: Answer) -> str | None:
    """The F-test for adding a constant column to those in use."""
    residual, spare = answer.residual, len(answer.residual) - answer.support.size - 1
    if answer.has_intercept or not answer.has_pattern or spare < 1:
        return None
    constant = np.ones(len(residual))
    if answer.span is not None and len(answer.span.basis) == len(residual):
        constant = constant - answer.span.basis @ answer.span.basis.conj().sum(axis=0)
    length = np.linalg.norm(constant)
    if length < _DEPENDENT:
        return None
    gain = np.linalg.norm(constant.conj() @ residual / length) ** 2
    left = max(np.linalg.norm(residual) ** 2 - gain, 0)
    if gain * spare <= special.fdtri(1, spare, 1 - _FALSE_OFFSET) * left:
        return None
    return "b seems to hold an offset that no column explains; give intercept (--intercept)"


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
    if not (answer.is_refitted and answer.noise > 0 and root_mean_square(answer.residual) > _FAINT):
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
    whole = root_mean_square(mean_scaled(answer.explained - answer.residual, answer.mean_factor))
    if max(root_mean_square(answer.residual), answer.noise) <= _MOST_NOISE * whole and not is_zero:
        return None
    return (
        f"x {'is zero and ' if is_zero else ''}leaves most of b unexplained, so b is mostly noise, "
        "is not in the order of A's rows, or x is not sparse enough; add measurements, or give the "
        "noise, outliers, or the shape of a waveform or an image"
    )


def _dependent_columns(answer: Answer) -> str | None:
    """Whether a tall A has a null vector that involves a column in use, by its Gram matrix."""
    signal = slice(answer.objective.unknowns)
    if answer.span is None or signal.stop >= len(answer.span.basis):
        return None
    matrix = answer.equations[0][:, signal]
    gram = matrix.conj().T @ matrix
    lengths = np.sqrt(gram.diagonal().real)
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    null = vectors[nonzero_rows(answer.x[signal])][:, values < _DEPENDENT**2 * values[-1]]
    if np.linalg.norm(null) ** 2 <= _DEPENDENT:
        return None
    return (
        "some columns of A are combinations of others, so another x, perhaps a sparser one, fits b "
        "as well; leave out the columns that depend on others"
    )


def _exchangeable_columns(answer: Answer) -> str | None:
    """The rise in χ² if a column in use is exchanged for the best of the others.

    It is that of a step of stepwise regression: one column is dropped, and then one is added.
    """
    span, objective, support = answer.span, answer.objective, answer.support
    if span is None or not answer.is_refitted or objective.penalty.labels is not None:
        return None
    if not span.values.size == support.size < len(span.basis) - 1:
        return None
    matrix, b = answer.equations
    if not (others := np.setdiff1d(np.arange(objective.unknowns), support)).size:
        return None
    b, inside = b.reshape(len(b), -1), (span.basis.conj().T @ matrix).conj().T[others]
    residual = b - span.basis @ (span.basis.conj().T @ b)
    # Each of these unit vectors is what one column in use adds to the span of the rest.
    own = span.right / span.values[:, None]
    own /= np.linalg.norm(own, axis=0)
    lost = (span.basis @ own).conj().T @ b
    # From here there is a row for each other column, and a column for each one in use.
    overlaps, correlations = inside @ own, (residual.conj().T @ matrix).conj().T[others]
    gains = row_squares(correlations)[:, None] + np.abs(overlaps) ** 2 * row_squares(lost)
    gains += 2 * (overlaps * (correlations.conj() @ lost.T)).real
    squares = np.einsum("ij,ij->j", matrix.conj(), matrix).real[others, None]
    lengths = (1 + _DEPENDENT**2) * squares - row_squares(inside)[:, None] + np.abs(overlaps) ** 2
    gains /= np.where(lengths > 0, lengths, np.inf)
    rises = row_squares(lost) - gains.max(axis=0)
    is_undecided = rises < _LEAST_RISE * answer.noise**2 + _DEPENDENT * row_squares(lost)
    sizes = row_squares(answer.x[support]) * span.lengths**2 * (support < objective.unknowns)
    if sizes[is_undecided].sum() <= _MOST_UNDECIDED * sizes.sum():
        return None
    return (
        f"other columns of A could replace {np.count_nonzero(is_undecided)} of those that x uses, "
        "and fit b as well, so the data do not decide x; add measurements, or leave out columns "
        "that resemble others"
    )


def _amplified_noise(answer: Answer) -> str | None:
    """The variance of least squares, σ²·Σ1/s² over the singular values s, against the size of x.

    With no rows to spare, half the energy of b along the weakest singular vector is taken for
    noise. Where that dominates x, the discrete Picard condition fails (Hansen, 1990).
    """
    if answer.span is None or not answer.is_refitted or len(answer.residual) <= _FEWEST:
        return None
    basis, values = answer.span.basis, answer.span.values
    squares = row_squares(basis.conj().T @ answer.equations[1])
    variance = answer.noise**2 * answer.residual.size / len(basis)
    if values.size == len(basis) and not answer.is_noise_given:
        variance = squares[-1] / 2
    if variance * np.sum(values**-2) <= _MOST_VARIANCE * np.sum(squares / values**2):
        return None
    return (
        "the columns that x uses are so nearly dependent that x may be mostly amplified noise; add "
        "measurements, or give a weight"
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
    _exchangeable_columns,
    _amplified_noise,
    _correlated_residual,
)
