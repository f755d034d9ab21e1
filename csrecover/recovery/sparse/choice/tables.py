"""Chooses a support in standard columns, and gives the answer in the user's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.result import seen_through
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.linear import Linear
from csrecover.recovery.offset import mean_scaled
from csrecover.recovery.sparse.choice.standard import standard_of
from csrecover.recovery.sparse.columns import Columns, columns_of, in_double
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows
from csrecover.recovery.sparse.refit import refit
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.sparse.solver import STOPPED, SparseSolver, scale_of

# Chance leaves a mean residual of this many standard errors once in millions of runs.
_STANDARD_ERRORS = 5
_FAR_FROM_NOISE = 3
# A residual of over this share of b's length leaves most of b unexplained.
_MOST_LEFT = 0.5


class TableSolver:
    """A `SparseSolver` for when no weight is given, so that the objective is ours to choose.

    The first `unknowns` columns are the signal's, and any others stand for gross errors.
    """

    def __init__(
        self,
        solver_on: Callable[[Columns], SparseSolver],
        linear: Linear,
        debias: bool,
        has_intercept: bool,
        unknowns: int,
    ) -> None:
        self._unknowns = unknowns
        self._linear, self._has_intercept = in_double(linear), has_intercept
        standard = standard_of(self._linear)
        # With no refit, x is the minimiser at the weight reported, unless that would mislead.
        self._standard = standard if debias or standard.is_far else None
        solved = standard.applied(self._linear) if self._standard else self._linear
        self._solver = solver_on(columns_of(solved))
        if self._standard:
            watch = seen_through(self._solver.callback, lambda x: x * by_row(standard.scales, x))
            self._solver = replace(self._solver, callback=watch)

    def run(self, b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        standard, solver = self._standard, self._solver
        if standard is None:
            return self._checked(solver.run(b, x0, progress), b)
        scales = by_row(standard.scales, b)
        rows = b if standard.mean_factor == 1 else mean_scaled(b, standard.mean_factor)
        result = solver.run(rows, None if x0 is None else x0 / scales, progress)
        x = result.x.astype(np.result_type(result.x, float))
        if standard.mean_factor < 1 and solver.debias and result.message != STOPPED:
            x = self._refitted(x, b, result.noise)
        x *= scales
        assert result.weights is not None
        weights = result.weights / standard.scales
        return self._checked(replace(result, x=x.astype(result.x.dtype), weights=weights), b)

    def _refitted(self, x: Vector, b: Vector, noise: float) -> Vector:
        """With the mean of the measurements at its full weight again."""
        assert self._standard is not None
        scale = scale_of(b)
        columns = columns_of(self._standard.scaled(self._linear))
        objective = replace(self._solver, columns=columns).objective(b / scale)
        x = x / scale
        # A constant column explains nothing but that mean, so its turn comes only now.
        late = np.flatnonzero(self._standard.constant & ~nonzero_rows(x))[:1]
        x[late] = np.finfo(float).tiny
        return refit(objective, x, prune=bool(late.size), noise=noise / scale)[0] * scale

    def _checked(self, result: Recovery, b: Vector) -> Recovery:
        """The result, after a warning if it fits b poorly."""
        if not (result.success and b.any()):
            return result
        scale = scale_of(b)
        x = result.x.astype(np.result_type(result.x, float)) / scale
        explained = self._linear.matvec(x)
        residual = b / scale - explained
        if len(x) > self._unknowns:
            x[self._unknowns :] = 0
            explained = self._linear.matvec(x)
        if message := self._misfit(explained, residual, result.noise / scale):
            doubt(message)
        return result

    def _misfit(self, explained: Vector, residual: Vector, noise: float) -> str | None:
        count, solver = residual.size, self._solver
        misfit = float(np.linalg.norm(residual)) / count**0.5
        if misfit < 1e-4 and explained.any():
            return None
        is_shifted = abs(residual.mean()) * count**0.5 > _STANDARD_ERRORS * residual.std()
        is_far = solver.debias and 0 < _FAR_FROM_NOISE * noise < misfit
        needs_offset = (is_shifted and solver.debias) or (is_far and self._is_offset)
        if needs_offset and not self._has_intercept and count > 10:
            return "b seems to hold an offset that no column explains; give intercept (--intercept)"
        if is_far:
            return (
                f"x misses b by {misfit / noise:.3g} deviations, far more than the noise; "
                "leave noise out, or check that x is sparse"
            )
        if solver.noise is not None:
            is_zero = not explained.any()
            return "x is zero, as noise of that size could explain b; lower it" if is_zero else None
        # An offset that all columns share is explained by any x.
        factor = self._standard.mean_factor if self._standard else 1.0
        whole = float(np.linalg.norm(mean_scaled(explained + residual, factor))) / count**0.5
        if max(misfit, noise) <= _MOST_LEFT * whole and explained.any():
            return None
        return (
            f"x {'' if explained.any() else 'is zero and '}leaves most of b unexplained, so b is "
            "mostly noise or x is not sparse enough; add measurements, or give the noise, "
            "outliers, or the shape of a waveform or an image"
        )

    @property
    def _is_offset(self) -> bool:
        return self._standard is not None and self._standard.mean_factor < 1
