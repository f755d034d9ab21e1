"""Chooses a support in standard columns, and gives the answer in the user's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.linear import Linear
from csrecover.recovery.offset import mean_scaled
from csrecover.recovery.sparse.choice.standard import standard_of
from csrecover.recovery.sparse.columns import Columns, columns_of, in_double
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows
from csrecover.recovery.sparse.refit import refit
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.sparse.solver import SparseSolver, scale_of

# Chance leaves a mean residual of this many standard errors once in millions of runs.
_STANDARD_ERRORS = 5
_FAR_FROM_NOISE = 3


class TableSolver:
    """A `SparseSolver` for when no weight is given, so that the objective is ours to choose."""

    def __init__(
        self,
        solver_on: Callable[[Columns], SparseSolver],
        linear: Linear,
        debias: bool,
        has_intercept: bool,
    ) -> None:
        self._linear, self._has_intercept = in_double(linear), has_intercept
        standard = standard_of(self._linear)
        # With no refit, x is the minimiser at the weight reported, unless that would mislead.
        self._standard = standard if debias or standard.is_far else None
        solved = standard.applied(self._linear) if self._standard else self._linear
        self._solver = solver_on(columns_of(solved))

    def run(self, b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        standard, solver = self._standard, self._solver
        if standard is None:
            return solver.run(b, x0, progress)
        scales = by_row(standard.scales, b)
        rows = b if standard.mean_factor == 1 else mean_scaled(b, standard.mean_factor)
        result = solver.run(rows, None if x0 is None else x0 / scales, progress)
        x = result.x.astype(np.result_type(result.x, float))
        if standard.mean_factor < 1 and solver.debias:
            x = self._refitted(x, b, result.noise)
        x *= scales
        if result.success and solver.debias:
            self._doubt_misfit(b - self._linear.matvec(x), b, result.noise)
        assert result.weights is not None
        weights = result.weights / standard.scales
        return replace(result, x=x.astype(result.x.dtype), weights=weights)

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

    def _doubt_misfit(self, residual: Vector, b: Vector, noise: float) -> None:
        scale = float(np.abs(b).max()) or 1.0
        residual, noise, count = residual / scale, noise / scale, b.size
        misfit = float(np.linalg.norm(residual)) / count**0.5
        if misfit < 1e-4:
            return
        is_shifted = abs(residual.mean()) * count**0.5 > _STANDARD_ERRORS * residual.std()
        is_far = 0 < _FAR_FROM_NOISE * noise < misfit
        if not self._has_intercept and count > 10 and (is_shifted or (is_far and self._is_offset)):
            doubt("b seems to hold an offset that no column explains; give intercept (--intercept)")
        elif is_far:
            doubt(
                f"x misses b by {misfit * scale:.3g}, far more than the noise of "
                f"{noise * scale:.3g}; leave noise out, or check that x is sparse"
            )

    @property
    def _is_offset(self) -> bool:
        return self._standard is not None and self._standard.mean_factor < 1
