"""One sparse recovery from start to finish: scale, choose the weights, minimise, refit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.result import Callback, Iterate, asks_to_stop
from csrecover.engine.step import Vector, read_only
from csrecover.errors import InputError
from csrecover.progress import Progress, portion
from csrecover.recovery.check.figures import misfit
from csrecover.recovery.sparse.columns import Columns
from csrecover.recovery.sparse.full_system import FullSystem
from csrecover.recovery.sparse.lasso import Budget, Lasso
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import Penalty
from csrecover.recovery.sparse.refit import SupportFit, freedom, noise_left, refit
from csrecover.recovery.sparse.result import Recovery

# The default of `max_iter`, for all the rounds of one right-hand side.
MOST_ITERATIONS = 50_000
CONVERGED = "the duality gap is at most tol"
STOPPED = "stopped by the callback"


class _Stopped(Exception):
    """The callback asked to stop at this iterate, which ends every round and search at once."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate


@dataclass(frozen=True)
class SparseSolver:
    """Everything that the right-hand sides of one call share.

    Attributes:
        weight: the factor on the penalty; None to choose it, and the penalty's own weights too.
        single: the answer is rounded to single precision.
        full_system: one run on all the unknowns, in place of rounds.
        callback: sees each iterate, with the whole of x in the units of b. True stops the run.
        errors: so many of the last columns stand for gross errors.
        scales: see `Objective`.
    """

    columns: Columns
    penalty: Penalty
    method: Method
    weight: float | None = 1.0
    noise: float | None = None
    debias: bool = False
    tol: float = 1e-6
    max_iter: int = MOST_ITERATIONS
    single: bool = False
    full_system: bool = False
    callback: Callback | None = None
    errors: int = 0
    scales: Vector | None = None

    def run(
        self, b: Vector, x0: Vector | None = None, progress: Progress | None = None
    ) -> Recovery:
        scale = np.float64(1) if self.full_system else scale_of(b)
        budget = Budget(self.max_iter, callback=self._watcher(scale))
        lasso = Lasso(self.objective(b if self.full_system else b / scale), self.method, budget)
        try:
            if self.full_system:
                return self._run_full_system(lasso, x0, progress)
            return self._run_rounds(lasso, scale, x0, progress)
        except _Stopped as stop:
            return self._report_stop(lasso, scale, stop.iterate)

    def _run_rounds(
        self, lasso: Lasso, scale: float, x0: Vector | None, progress: Progress | None
    ) -> Recovery:
        budget = lasso.budget
        if progress:
            # A second problem may follow.
            part = portion(progress, 0, 2 if self.weight is None and self.debias else 1)
            budget.on_iteration = _Progress(lasso, self.tol, part or progress)
        if self.weight is None:
            return self._run_choosing(lasso, scale, x0)
        weight = self.weight / scale
        if x0 is not None:
            lasso.start_from(feasible(lasso.objective, x0) / scale, weight)
        lasso.minimise(weight, self.goal)
        return self.report(lasso, weight, scale)

    def _run_choosing(self, lasso: Lasso, scale: float, x0: Vector | None) -> Recovery:
        # These load SciPy, which a run at a stated weight starts sooner without.
        from csrecover.recovery.sparse.choice.candidates import best_candidate
        from csrecover.recovery.sparse.choice.path import weight_for_noise, weight_from_data

        budget, noise = lasso.budget, None if self.noise is None else self.noise / scale
        weight = weight_from_data(lasso) if noise is None else weight_for_noise(lasso, noise)
        cut_short = not budget.left or (budget.nit == 0 and budget.nfev > 0)
        if x0 is not None:
            lasso.start_from(feasible(lasso.objective, x0) / scale, weight)
        if self.debias and not cut_short:
            best = best_candidate(lasso, weight, noise, self.goal)
            result = self.report(best.lasso, best.weight, scale, best.fit)
            return replace(result, message=best.credited(CONVERGED)) if result.success else result
        lasso.minimise(weight, self.goal)
        undecided = noise is None and cut_short and bool(lasso.objective.b.any())
        return self.report(lasso, weight, scale, undecided=undecided)

    @property
    def goal(self) -> float:
        """The gap to reach. Rounding the answer to single precision takes a little of it."""
        return self.tol / 2 if self.single else self.tol

    def objective(self, b: Vector) -> Objective:
        sides = b.astype(np.result_type(b, self.columns.linear.dtype), copy=False)
        return Objective(self.columns, sides, self.penalty, self.errors, self.scales)

    def report(
        self,
        lasso: Lasso,
        weight: float,
        scale: float,
        fit: SupportFit | None = None,
        *,
        undecided: bool = False,
    ) -> Recovery:
        """The result of a lasso that has stopped, in the units of b."""
        objective, x, residual, gap = lasso.objective, lasso.x, lasso.residual, lasso.gap(weight)
        noise = None if self.noise is None else self.noise / scale
        if self.debias:
            x, residual = fit or refit(objective, x, prune=self.weight is None, noise=noise)
        with np.errstate(over="ignore"):
            answer = self._rounded(x * scale)
        if not np.isfinite(answer).all():
            raise InputError("x is too large for its type; divide b by a power of ten")
        if self.single and not self.debias and x.any():
            gap = lasso.gap(weight, answer.astype(x.dtype) / scale)
        if noise is None:
            # A run that stopped short may have no exact zeros, so those of the next step count.
            sparse = x if self.debias or gap <= self.tol else lasso.thresholded(weight)
            used = int(np.count_nonzero(x)) if self.debias else freedom(objective, sparse, weight)
            noise = noise_left(objective, residual, used)
        stated = float(weight) * float(scale)
        success = bool(gap <= self.tol) and not undecided
        return Recovery(
            x=answer,
            success=success,
            weight=stated if self.weight is None else self.weight,
            gap=gap,
            noise=noise * float(scale) if self.noise is None else self.noise,
            misfit=misfit(residual, noise),
            method=self.method.name,
            nit=lasso.budget.nit,
            nfev=lasso.budget.nfev,
            history=np.array(lasso.budget.history),
            message=CONVERGED if success else self._shortfall(lasso.budget, gap),
            weights=stated * objective.penalty.weights if self.weight is None else None,
        )

    def _watcher(self, scale: float) -> Callback | None:
        if (callback := self.callback) is None:
            return None

        def watch(iterate: Iterate) -> None:
            shown = replace(iterate, x=read_only(self._rounded(iterate.x * scale)))
            if asks_to_stop(callback, shown):
                raise _Stopped(iterate)

        return watch

    def _report_stop(self, lasso: Lasso, scale: float, iterate: Iterate) -> Recovery:
        """The very x that the callback saw, with no refit."""
        lasso.x, lasso.budget.nit, lasso.budget.nfev = iterate.x, iterate.nit, iterate.nfev
        lasso.set_residual(lasso.objective.residual(lasso.x))
        weight = lasso.weight if self.weight is None else self.weight / scale
        result = replace(self, debias=False).report(lasso, weight, scale)
        return replace(result, success=False, message=STOPPED)

    def _run_full_system(
        self, lasso: Lasso, x0: Vector | None, progress: Progress | None
    ) -> Recovery:
        assert self.weight is not None
        start = None if x0 is None else feasible(lasso.objective, x0)
        FullSystem(lasso, self.weight, self.goal, progress).solve(start)
        return self.report(lasso, self.weight, 1.0)

    def _shortfall(self, budget: Budget, gap: float) -> str:
        if budget.nit == 0 and budget.nfev > 0 and self.max_iter:
            return f"stopped, as {self.method.name} found no acceptable step; try another method"
        if gap <= self.tol:
            return "reached the iteration limit while choosing the weight; raise max_iter"
        if budget.left:
            cure = "as it fell no further; raise tol or the weight, or use double precision"
        else:
            cure = "at the iteration limit; raise max_iter, tol or the weight"
        return f"stopped with a duality gap of {gap:.2g}, above tol = {self.tol:g}, {cure}"

    def _rounded(self, x: Vector) -> Vector:
        # Adding zero turns −0 into 0.
        x = x + 0.0
        return x.astype(np.complex64 if x.dtype.kind == "c" else np.float32) if self.single else x


def scale_of(b: Vector) -> np.float64:
    """The published line searches hold absolute constants, so they must not see b's units."""
    return np.float64(np.abs(b).max() or 1.0)


def feasible(objective: Objective, x0: Vector) -> Vector:
    start = objective.in_domain(x0.astype(np.result_type(x0, objective.zero())))
    return np.maximum(start, 0) if objective.penalty.nonnegative else start


class _Progress:
    """Counts the decades by which the weight and the gap have fallen. It never goes back."""

    def __init__(self, lasso: Lasso, tol: float, report: Progress) -> None:
        self._lasso, self._tol, self._report = lasso, tol, report
        self._share = 0.0

    def __call__(self) -> None:
        lasso = self._lasso
        lowered = math.log10(max(1.0, lasso.largest_weight / lasso.weight))
        gap = lasso.budget.history[-1][1] if lasso.budget.history else 1.0
        closed = max(0.0, -math.log10(max(gap, self._tol)))
        share = (lowered + closed) / (lowered + max(-math.log10(self._tol), 1))
        self._share = max(self._share, share)
        self._report(self._share)
