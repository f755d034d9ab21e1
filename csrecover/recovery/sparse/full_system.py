"""One run of the engine on all the unknowns, from Aᴴb, as the papers do it.

There is no working set and no continuation, b keeps its units, and A is only divided by its norm.
So for a matrix with orthonormal rows this is Xiao and Zhu's system as printed.
"""

import math
from dataclasses import replace

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.result import Iterate
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.sparse.columns import Block
from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.penalty import by_row
from csrecover.recovery.sparse.subproblem import units_of
from csrecover.recovery.sparse.systems import penalised_system


class FullSystem:
    """Moves a lasso until its duality gap is at most tol."""

    def __init__(
        self,
        lasso: Lasso,
        weight: float,
        tol: float,
        progress: Progress | None,
    ) -> None:
        self._lasso, self._weight, self._tol = lasso, weight, tol
        self._progress, self._share, self._passed = progress, 0.0, False
        columns, relative = lasso.objective.columns, lasso.objective.penalty
        linear, n = columns.linear, relative.weights.size
        whole = Block(np.arange(n), np.ones(n), linear.matvec, linear.matvec)
        units = units_of(whole, relative, lambda block: (columns.norm or 1) / block.lengths.min())
        # The unknowns are x·‖A‖, unless the weights within a group differ.
        self._units = by_row(units, lasso.x)
        self._penalty = relative.times(weight * units)
        self._form = penalised_system(self._gradient, self._penalty, lasso.method, lasso.x)

    def solve(self, x0: Vector | None) -> None:
        lasso, budget = self._lasso, self._lasso.budget
        if lasso.gap(self._weight) == 0:
            budget.history.append((0, 0.0))
            return
        start = -lasso.gradient * self._units if x0 is None else x0 / self._units
        self._record(start)
        system = self._form.system(start)
        result = run(system, lasso.method, tol=0, max_iter=budget.left, callback=self._passes)
        budget.nit, budget.nfev = result.nit, result.nfev
        if not self._passed:
            last = self._form.answer(result) if result.success else self._form.to_signal(result.x)
            self._record(np.maximum(last, 0) if self._penalty.nonnegative else last)

    def _passes(self, iterate: Iterate) -> bool:
        lasso = self._lasso
        lasso.budget.nfev = iterate.nfev
        values = self._form.to_signal(iterate.x)
        measure = self._record(values)
        if lasso.budget.callback:
            lasso.budget.callback(replace(iterate, x=lasso.x))
        if measure <= self._tol:
            # One thresholding step makes the zeros exact, and the answer must pass as well.
            self._gradient(values - self._penalty.natural_residual(values, self._gradient(values)))
            measure = lasso.gap(self._weight)
        if self._progress:
            decades = math.log10(min(max(measure, self._tol), 1)) / math.log10(min(self._tol, 0.1))
            self._share = max(self._share, decades)
            self._progress(self._share)
        self._passed = measure <= self._tol
        return self._passed

    def _record(self, values: Vector) -> float:
        """Move there, and record the duality gap."""
        lasso = self._lasso
        self._gradient(values)
        return lasso.record(self._weight)

    def _gradient(self, values: Vector) -> Vector:
        """The lasso follows the evaluations, so that a test at the latest one costs no product."""
        lasso, x = self._lasso, values * self._units
        if not np.array_equal(x, lasso.x):
            lasso.x = x
            lasso.set_residual(lasso.objective.residual(x))
        return lasso.gradient * self._units
