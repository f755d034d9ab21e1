"""Chooses a support in distinct, standard columns, and gives the answer in the user's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.engine.result import seen_through
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery import algebra
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.linear import Linear, from_matrix
from csrecover.recovery.offset import mean_scaled
from csrecover.recovery.sparse.choice.gaussian import as_array, is_factorisable
from csrecover.recovery.sparse.choice.repeats import representatives
from csrecover.recovery.sparse.choice.standard import ROWS_READ, standard_of
from csrecover.recovery.sparse.columns import Columns, columns_of, in_double
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows
from csrecover.recovery.sparse.refit import refit
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.sparse.solver import STOPPED, SparseSolver, scale_of


class AutomaticSolver:
    """A `SparseSolver` for when no weight is given, so that the objective is ours to choose.

    Args:
        unknowns: so many columns are the signal's, and any others stand for gross errors.
        merges_repeats: of parallel columns only the longest is used, as ℓ1 would have it.
    """

    def __init__(
        self,
        solver_on: Callable[[Columns], SparseSolver],
        linear: Linear,
        unknowns: int,
        *,
        debias: bool,
        has_intercept: bool,
        merges_repeats: bool,
    ) -> None:
        linear, self._size = in_double(linear), linear.shape[1]
        is_small = min(linear.shape) <= ROWS_READ and is_factorisable(linear)
        if linear.matrix is None and is_small and not linear.real_domain:
            # Standardising would read it anyway, and then no further product is needed.
            linear = from_matrix(as_array(linear))
        standing_for = representatives(linear) if merges_repeats else np.arange(self._size)
        self._kept, self._places = np.unique(standing_for, return_inverse=True)
        if self._kept.size < self._size:
            linear = algebra.columns(linear, self._kept)
        self._linear, self._has_intercept = linear, has_intercept
        standard = standard_of(linear)
        # With no refit, x is the minimiser at the weight reported, unless that would mislead.
        self._standard = standard if debias or standard.is_far else standard.identity()
        solver = solver_on(columns_of(self._standard.applied(linear)))
        self._solver = replace(
            solver,
            errors=int(np.count_nonzero(self._kept >= unknowns)),
            scales=self._standard.scales if self._standard.is_far else None,
            callback=seen_through(solver.callback, lambda x: self._whole(self._unscaled(x))),
        )

    def run(self, b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        standard, solver = self._standard, self._solver
        rows = b if standard.mean_factor == 1 else mean_scaled(b, standard.mean_factor)
        start = None if x0 is None else x0[self._kept] / by_row(standard.scales, b)
        result = solver.run(rows, start, progress)
        x = result.x
        if standard.mean_factor < 1 and solver.debias and result.message != STOPPED:
            x = self._refitted(x.astype(np.result_type(x, float)), b, result.noise)
        x = self._unscaled(x).astype(result.x.dtype)
        if result.success and b.any():
            result = replace(result, **self._check(x, b, result.noise).figures)
        assert result.weights is not None
        weights = (result.weights / standard.scales)[self._places]
        return replace(result, x=self._whole(x), weights=weights)

    def _unscaled(self, x: Vector) -> Vector:
        return (x * by_row(self._standard.scales, x)).astype(x.dtype, copy=False)

    def _whole(self, x: Vector) -> Vector:
        return algebra.scattered(x, self._kept, self._size)

    def _refitted(self, x: Vector, b: Vector, noise: float) -> Vector:
        """With the mean of the measurements at its full weight again."""
        scale = scale_of(b)
        columns = columns_of(self._standard.scaled(self._linear))
        objective = replace(self._solver, columns=columns).objective(b / scale)
        x = x / scale
        # A constant column explains nothing but that mean, so its turn comes only now.
        late = np.flatnonzero(self._standard.constant & ~nonzero_rows(x))[:1]
        x[late] = np.finfo(float).tiny
        return refit(objective, x, prune=bool(late.size), noise=noise / scale)[0] * scale

    def _check(self, x: Vector, b: Vector, noise: float) -> Agreement:
        # This loads SciPy, which a run at a stated weight starts sooner without.
        from csrecover.recovery.sparse.choice.checks import Answer, check

        scale, solver = scale_of(b), self._solver
        answer = Answer(
            replace(solver, columns=Columns(self._linear)).objective(b / scale),
            x.astype(np.result_type(x, float)) / scale,
            noise / scale,
            is_noise_given=solver.noise is not None,
            is_refitted=solver.debias,
            has_intercept=self._has_intercept,
            mean_factor=self._standard.mean_factor,
        )
        return check(answer)
