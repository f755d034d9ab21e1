"""An ℓ1 problem as the papers pose it, and one referee for every solver that is run on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.benchmark.baselines import Baseline, SolverEnded, soft_threshold
from csrecover.benchmark.l1_settings import ITERATION_LIMIT, L1Settings
from csrecover.benchmark.runs import CONVERGED, FAR, NOT_CONVERGED
from csrecover.benchmark.scoring import Recovering, Tracer
from csrecover.benchmark.suite import Entrant, Outcome
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Status
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.progress import Progress
from csrecover.recovery.algebra import in_parts, parts
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import Linear, Product, spectral_norm
from csrecover.recovery.recover import recover
from csrecover.recovery.sparse.columns import in_double
from csrecover.recovery.sparse.systems import l1_system
from csrecover.recovery.wavelets import WaveletBasis

# Continuation lowers the weight geometrically, as GPSR does (Figueiredo, Nowak and Wright, 2007).
# Its numbers were chosen by hand on Xiao and Zhu's experiment.
STAGES = 10
# The first weight, as a share of the one that gives zero.
FIRST_SHARE = 0.5
# The relative change of its objective at which a stage before the last one ends.
STAGE_TOL = 1e-3
# Iterations before the change of the objective may end a stage.
FEWEST_STAGE_ITERATIONS = 5
# A result is far from the minimiser if some other point lowers the objective by this share of
# itself. Chosen by hand: in Xiao and Zhu's experiment the RMS error has about doubled by then.
FAR_EXCESS = 0.01
# The iterations that the default method gets for finding such a point. Chosen by hand.
REFERENCE_ITERATIONS = 300
# The share of the measurements that a fit must leave free for the noise to be read from its
# residual. Chosen by hand: with fewer, a miscount of the non-zeros changes it several times over.
LEAST_SPARE_SHARE = 0.1
# A relative gap that is rounding error. It passes every rule, as the objective may then not change.
EXACT_GAP = 1e-12


@dataclass(frozen=True, eq=False)
class L1Problem:
    """½‖Ax − b‖² + weight·‖x‖₁, for any weight.

    Attributes:
        x0: the start; Aᴴb/‖A‖² if None.
        synthesise: makes the signal or image of the coefficients x.
        basis: what the coefficients are of, in words.
    """

    A: Linear
    b: Vector
    nonnegative: bool = False
    x0: Vector | None = None
    synthesise: Callable[[Vector], Array] = field(default=lambda x: x)
    basis: str = ""

    @classmethod
    def of(cls, A: Linear, b: Vector, nonnegative: bool = False, x0: Vector | None = None) -> Self:
        """In double precision, and with real data if x is real."""
        A, b = in_double(A), b.astype(np.result_type(b, A.dtype, float))
        if b.dtype.kind == "c" and (nonnegative or A.real_domain):
            A, b = in_parts(A), parts(b)
        return cls(A, b, nonnegative, x0)

    def in_wavelets(self, layout: ImageLayout) -> Self:
        """The same problem for the wavelet coefficients of each channel of x."""
        A, (count, *sides) = self.A, layout.domain.shape
        basis = WaveletBasis(tuple(sides))

        def synthesise(coefficients: Vector) -> Vector:
            planes = [basis.synthesise(one) for one in coefficients.reshape(count, -1)]
            return layout.flat(np.stack(planes))

        def analyse(x: Vector) -> Vector:
            planes = layout.planes(x.astype(np.result_type(x, float), copy=False))
            return np.concatenate([basis.analyse(plane) for plane in planes])

        composed = Linear(
            (A.shape[0], count * basis.size),
            A.dtype,
            lambda coefficients: A.matvec(synthesise(coefficients)),
            lambda y: analyse(A.rmatvec(y)),
            rounds=A.rounds,
            tally=A.tally,
        )
        x0 = None if self.x0 is None else analyse(self.x0)
        words = basis.description + ", each channel apart and all in one run" * (count > 1)
        return replace(self, A=composed, x0=x0, synthesise=synthesise, basis=words)

    @cached_property
    def norm(self) -> float:
        return spectral_norm(self.A) or 1.0

    @cached_property
    def back_projection(self) -> Vector:
        return self.A.rmatvec(self.b)

    @cached_property
    def largest_weight(self) -> float:
        """From this weight up, the minimiser is zero."""
        return self.dual_norm(-self.back_projection)

    def dual_norm(self, gradient: Vector) -> float:
        return float(max(0.0, (-gradient if self.nonnegative else np.abs(gradient)).max()))

    def objective(self, x: Vector, residual: Vector, weight: float) -> float:
        return float(np.vdot(residual, residual).real / 2 + weight * np.abs(x).sum())

    def gap(self, x: Vector, residual: Vector, gradient: Vector, weight: float) -> float:
        """The relative duality gap, with the residual scaled into the dual's feasible set."""
        dual_point = residual * (weight / max(self.dual_norm(gradient), weight))
        dual = -float(np.vdot(dual_point, self.b + dual_point / 2).real)
        primal = self.objective(x, residual, weight)
        return max(1 - dual / primal, 0.0) if primal else 0.0

    def figures(self, x: Vector, weight: float) -> dict[str, float]:
        """The objective, the gap and the noise that the residual implies, computed afresh.

        Each non-zero is a degree of freedom (Zou, Hastie and Tibshirani, 2007). An iterate has no
        exact zeros, so they are counted after one thresholding step.
        """
        residual, step = self.A.matvec(x) - self.b, self.norm**-2
        gradient = self.A.rmatvec(residual)
        sparse = soft_threshold(x - step * gradient, step * weight, self.nonnegative)
        spare = residual.size - np.count_nonzero(sparse)
        is_readable = spare >= LEAST_SPARE_SHARE * residual.size
        return {
            "weight": weight,
            "objective": self.objective(x, residual, weight),
            "gap": self.gap(x, residual, gradient, weight),
            "noise": float(np.linalg.norm(residual)) / spare**0.5 if is_readable else math.nan,
        }


def posed(problem: L1Problem, settings: L1Settings) -> Recovering:
    """What runs a method or a baseline on the problem. The settings include a weight."""
    weight = settings.weight_for(problem.largest_weight)
    may_stop_far = settings.stop not in (None, "gap") or settings.tolerance > FAR_EXCESS
    reference = _near_minimiser(problem, weight) if may_stop_far else None
    setup = _setup(problem, weight, settings)

    def recovering(entrant: Entrant, progress: Progress, tracer: Tracer) -> Outcome:
        if settings.is_full:
            outcome = _Referee(problem, weight, settings, progress, tracer).run(entrant)
        else:
            assert isinstance(entrant, Method)
            outcome = _on_working_sets(problem, weight, settings, entrant, progress, tracer)
        with tracer.stopwatch.paused():
            x, status = np.asarray(outcome.estimate), outcome.status
            figures = {**outcome.figures, **problem.figures(x, weight)}
            if reference and reference["objective"] < figures["objective"]:
                # The noise is that of the data, and is best read where the fit is best.
                figures["noise"] = reference["noise"]
                is_far = reference["objective"] < (1 - FAR_EXCESS) * figures["objective"]
                status = FAR if is_far and status == CONVERGED else status
            judged = replace(outcome, residual=figures["gap"], status=status, figures=figures)
            return replace(judged, estimate=problem.synthesise(x), setup=setup)

    return recovering


def _near_minimiser(problem: L1Problem, weight: float) -> dict[str, float]:
    """The figures of a point whose objective is usually close to the minimum."""
    settings = L1Settings(tol=FAR_EXCESS / 10, max_iter=REFERENCE_ITERATIONS)
    referee = _Referee(problem, weight, settings, lambda share: None, Tracer())
    return problem.figures(np.asarray(referee.run(get_method(DEFAULT_FOR_L1)).estimate), weight)


def _setup(problem: L1Problem, weight: float, settings: L1Settings) -> str:
    share = 100 * weight / (problem.largest_weight or math.inf)
    words = "The objective is ½‖Ax − b‖² + τ‖x‖₁" + " on x ≥ 0" * problem.nonnegative
    if problem.basis:
        words += f", where x holds the coefficients of {problem.basis}"
    words += f", with τ = {weight:.4g}, which is {share:.3g}% of ‖Aᵀb‖∞"
    if not settings.is_full:
        return words
    start = "Aᵀb" if problem.x0 is None else "the given point"
    words += f". A is divided by its norm, {problem.norm:.4g}, and each run starts from {start}"
    if len(_weights(problem, weight, settings)) > 1:
        words += (
            f". The weight falls geometrically in {STAGES} stages from {FIRST_SHARE:.0%} of ‖Aᵀb‖∞;"
            f" each but the last ends at a relative change of the objective of {STAGE_TOL:g}, after"
            f" at least {FEWEST_STAGE_ITERATIONS} iterations"
        )
    if settings.continuation and settings.stop == "objective":
        words += ". At the last weight, the change must be small in two iterations in a row"
    return words + ". The test for stopping is neither timed nor counted"


def _weights(problem: L1Problem, weight: float, settings: L1Settings) -> list[float]:
    first = FIRST_SHARE * problem.largest_weight
    if not settings.continuation or weight >= first:
        return [weight]
    return [*np.geomspace(first, weight, STAGES)[:-1].tolist(), weight]


def _on_working_sets(
    problem: L1Problem,
    weight: float,
    settings: L1Settings,
    method: Method,
    progress: Progress,
    tracer: Tracer,
) -> Outcome:
    """As `recover` solves it."""
    A, b, traced = problem.A, problem.b, 0

    def trace(iterate: Iterate) -> None:
        nonlocal traced
        traced += 1
        with tracer.stopwatch.paused() as seconds:
            objective = problem.objective(iterate.x, A.matvec(iterate.x) - b, weight)
            tracer.note(traced, seconds, objective, lambda: problem.synthesise(iterate.x))

    found = recover(
        A,
        b,
        weight,
        nonnegative=problem.nonnegative,
        x0=problem.x0,
        tol=settings.tolerance,
        max_iter=settings.max_iter,
        method=method,
        progress=progress,
        callback=trace,
    )
    failure = Status.ITERATION_LIMIT.value if found.nit == settings.max_iter else NOT_CONVERGED
    status = CONVERGED if found.success else failure
    return Outcome(
        found.nit, found.nfev, found.gap, status, history=found.history, estimate=found.x
    )


class _Remembering:
    """A product that keeps its last result, so that the referee need not repeat the solver's."""

    def __init__(self, product: Product) -> None:
        self._product, self._last = product, (np.empty(0), np.empty(0))

    def __call__(self, vector: Vector) -> Vector:
        self._last = vector.copy(), self._product(vector)
        return self._last[1]

    def again(self, vector: Vector) -> Vector:
        return self._last[1] if np.array_equal(vector, self._last[0]) else self._product(vector)


class _Referee:
    """Runs one solver on all the unknowns, counts its products, and tests each of its iterates.

    Solvers see A/‖A‖, so their unknowns are x·‖A‖. b keeps its units. For orthonormal rows a
    published method thus gets Xiao and Zhu's system as printed.
    """

    def __init__(
        self,
        problem: L1Problem,
        weight: float,
        settings: L1Settings,
        progress: Progress,
        tracer: Tracer,
    ) -> None:
        self._problem, self._weight, self._settings = problem, weight, settings
        self._progress, self._tracer = progress, tracer
        self._forward = _Remembering(lambda x: problem.A.matvec(x) / problem.norm)
        self._adjoint = _Remembering(lambda y: problem.A.rmatvec(y) / problem.norm)
        self._max_iter = ITERATION_LIMIT if settings.max_iter is None else settings.max_iter
        self._nit = self._nfev = self._products = self._resets = 0
        # The objective at the stage's weight, since the stage began.
        self._values: list[float] = []
        self._history: list[tuple[int, float]] = []
        self._share, self._passed = 0.0, False

    def run(self, entrant: Entrant) -> Outcome:
        problem, failure = self._problem, NOT_CONVERGED
        self._x = problem.back_projection / problem.norm
        if problem.x0 is not None:
            self._x = problem.x0.astype(self._x.dtype) * problem.norm
        if self._weight >= problem.largest_weight:
            self._x = np.zeros_like(self._x)
        for weight in _weights(problem, self._weight, self._settings):
            self._stage_weight, self._values = weight, []
            if self._ends_at(self._x):
                continue
            if isinstance(entrant, Baseline):
                self._run_baseline(entrant)
            else:
                failure = self._run_method(entrant)
        if self._nit >= self._max_iter:
            failure = Status.ITERATION_LIMIT.value
        return Outcome(
            self._nit,
            self._nfev,
            self._history[-1][1],
            CONVERGED if self._passed else failure,
            history=np.array(self._history),
            resets=self._resets if isinstance(entrant, Method) else None,
            estimate=self._x / problem.norm,
            figures={"products": self._products},
        )

    def _run_method(self, method: Method) -> str:
        """Returns the status to give if the rule did not pass."""
        problem, before = self._problem, self._nfev
        form = l1_system(
            lambda x: self._rmatvec(self._matvec(x) - problem.b),
            self._stage_weight / problem.norm,
            method,
            is_complex=np.iscomplexobj(self._x),
            nonnegative=problem.nonnegative,
        )

        def ends(iterate: Iterate) -> bool:
            self._nit, self._nfev = self._nit + 1, before + iterate.nfev
            return self._ends_at(form.to_signal(iterate.x))

        left = self._max_iter - self._nit
        result = run(form.system(self._x), method, tol=0, max_iter=left, callback=ends)
        self._nfev, self._resets = before + result.nfev, self._resets + result.resets
        return NOT_CONVERGED if result.success else result.status.value

    def _run_baseline(self, baseline: Baseline) -> None:
        with self._tracer.stopwatch.paused():
            from scipy.sparse.linalg import LinearOperator

        problem, iterations = self._problem, self._nit
        if problem.nonnegative and not baseline.takes("nonnegative"):
            raise InputError(f"this problem has x ≥ 0; give {baseline.name} a `nonnegative`")

        def ends(x: Vector) -> bool:
            if np.size(x) != self._x.size:
                raise InputError(f"{baseline.name} gave no x of {self._x.size} values; return one")
            # One evaluation of F is a product with A and one with its adjoint.
            self._nit, self._nfev = self._nit + 1, math.ceil(self._products / 2)
            return self._ends_at(np.array(x).reshape(-1))

        def callback(x: Vector, *_: object) -> None:
            if ends(x):
                raise SolverEnded

        A = LinearOperator(problem.A.shape, self._matvec, self._rmatvec, dtype=self._x.dtype)
        answer = baseline.run(
            A,
            problem.b.copy(),
            self._stage_weight / problem.norm,
            self._x.copy(),
            callback=callback,
            nonnegative=problem.nonnegative,
        )
        answer = getattr(answer, "x", answer)
        if answer is not None and (self._nit == iterations or not np.array_equal(answer, self._x)):
            ends(answer)
        self._nfev = math.ceil(self._products / 2)

    def _matvec(self, x: Vector) -> Vector:
        self._products += 1
        return self._forward(x.reshape(-1)).copy()

    def _rmatvec(self, y: Vector) -> Vector:
        self._products += 1
        return self._adjoint(y.reshape(-1)).copy()

    def _ends_at(self, unknowns: Vector) -> bool:
        """Take note of an iterate, and say whether the stage ends with it."""
        problem, norm = self._problem, self._problem.norm
        with self._tracer.stopwatch.paused() as seconds:
            self._x = np.maximum(unknowns, 0) if problem.nonnegative else unknowns
            x, residual = self._x / norm, self._forward.again(self._x) - problem.b
            gradient = self._adjoint.again(residual) * norm
            gap = problem.gap(x, residual, gradient, self._weight)
            # A later stage starts where the one before it ended, which has been noted.
            if self._values or not self._history:
                objective = problem.objective(x, residual, self._weight)
                self._history.append((self._nfev, gap))
                self._tracer.note(self._nit, seconds, objective, lambda: problem.synthesise(x))
            self._values.append(problem.objective(x, residual, self._stage_weight))
            if self._stage_weight != self._weight:
                stage_gap = problem.gap(x, residual, gradient, self._stage_weight)
                ends = self._change(1) <= STAGE_TOL or stage_gap <= EXACT_GAP
            else:
                measure = self._measure(gap, gradient / norm)
                ends = self._passed = measure <= self._settings.tolerance or gap <= EXACT_GAP
                self._advance(measure)
            self._progress(self._share)
        return ends or self._nit >= self._max_iter or not math.isfinite(gap)

    def _measure(self, gap: float, gradient: Vector) -> float:
        """What the stopping rule compares with its tolerance."""
        if self._settings.stop == "objective":
            # One small change is often luck. With continuation, which is there to make the counts
            # repeatable, two in a row are asked for.
            return self._change(2 if self._settings.continuation else 1)
        return self._residual(gradient) if self._settings.stop == "residual" else gap

    def _change(self, iterations: int) -> float:
        """The largest relative change of the stage's objective in so many last iterations."""
        if len(self._values) <= (FEWEST_STAGE_ITERATIONS if self._settings.continuation else 1):
            return math.inf
        values = np.array(self._values[-iterations - 1 :])
        changes = np.abs(np.diff(values)) / values[:-1]
        # A refused trial point leaves x where it was, which is no convergence.
        return float(changes.max()) if changes.all() else math.inf

    def _residual(self, gradient: Vector) -> float:
        """‖x − soft(x − gradient)‖, which is zero at the minimiser, relative to ‖Aᴴb‖."""
        problem = self._problem
        moved = soft_threshold(self._x - gradient, self._weight / problem.norm, problem.nonnegative)
        scale = np.linalg.norm(problem.back_projection) / problem.norm
        return float(np.linalg.norm(self._x - moved) / scale)

    def _advance(self, measure: float) -> None:
        """The share done is that of the decades from 1 down to the tolerance."""
        tol = self._settings.tolerance
        if measure < 1:
            decades = math.log10(max(measure, tol)) / math.log10(min(tol, 0.1))
            self._share = max(self._share, min(decades, 1.0))
