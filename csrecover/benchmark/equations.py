"""One run on a `Problem`, by a method or by a baseline, under the rule of its suite."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from csrecover.benchmark.baselines import Baseline, SolverEnded
from csrecover.benchmark.clock import Watch
from csrecover.benchmark.runs import CONVERGED, NOT_CONVERGED, TIME_LIMIT
from csrecover.benchmark.suite import Entrant, Outcome, Problem, Suite, as_point
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Status
from csrecover.engine.step import Vector, read_only
from csrecover.engine.system import OutOfEvaluations, System
from csrecover.methods.inequality import solve_inequality
from csrecover.methods.solve import solve

# A residual that is computed afresh may exceed the tolerance by this share, for rounding.
_ROUNDING = 1e-6
# The distance of the points that probe a set's bounds, beyond any bound in ordinary use.
_FAR_AWAY = 1e9


def drawn(problem: Problem, seed: int) -> Problem:
    """The problem with its starting points drawn once, when they are first asked for."""

    def once(given: Any) -> Any:
        return cache(lambda n: as_point(given, n, seed)) if callable(given) else given

    return replace(problem, x0=once(problem.x0), previous_x=once(problem.previous_x))


def previous_point(problem: Problem) -> Vector | None:
    return None if problem.previous_x is None else as_point(problem.previous_x, problem.n)


def probes(problem: Problem) -> Iterator[object]:
    """Values that change with the problem's start, set or data, wherever those are kept."""
    x0 = problem.first_point()
    yield from (x0, previous_point(problem), problem.inequality)
    shift = np.random.default_rng(0).uniform(0.5, 1, x0.shape)
    project = problem.constraint or (lambda x: x)
    for distance in (-_FAR_AWAY, _FAR_AWAY, 1):
        yield project(x0 + distance * shift)
        yield problem.prox and problem.prox(x0 + distance * shift, 1.0)
    yield from (np.array(problem.F(project(x0 + size * shift))) for size in (0.0, -0.1, 0.1))


def first_residual(problem: Problem, norm: float) -> float:
    x0 = problem.first_point()
    # An inequality's F need not be defined outside its set.
    inside = problem.constraint(x0 * 1.0) if problem.inequality and problem.constraint else x0
    return _residual(problem, inside, norm)


def solve_problem(problem: Problem, suite: Suite, entrant: Entrant, watch: Watch) -> Outcome:
    """The figure "evaluations" is the suite's own count."""
    watch.history.append((1, first_residual(problem, suite.norm)))
    if isinstance(entrant, Method):
        outcome = _by_method(problem, suite, entrant, watch)
    else:
        outcome = _WatchedSystem(problem, suite, watch).run(entrant)
    residual = _residual(problem, np.asarray(outcome.estimate), suite.norm)
    is_unconfirmed = outcome.status == CONVERGED and not residual <= suite.tol * (1 + _ROUNDING)
    status = "unconfirmed" if is_unconfirmed else outcome.status
    return replace(outcome, residual=residual, status=status, estimate=None)


def _by_method(problem: Problem, suite: Suite, method: Method, watch: Watch) -> Outcome:
    def record(iterate: Iterate) -> bool:
        watch.history.append((iterate.nfev, iterate.residual))
        return watch.is_late()

    if problem.inequality:
        solver = partial(solve_inequality, prox=problem.prox)
    else:
        solver = partial(solve, previous_x=previous_point(problem))
    x0 = problem.first_point()
    with watch.timing():
        result = solver(
            problem.F,
            x0,
            problem.constraint,
            method,
            tol=suite.tol,
            norm=suite.norm,
            max_iter=suite.max_iter,
            callback=record,
            max_evaluations=suite.max_evaluations,
        )
    return Outcome(
        result.nit,
        result.nfev,
        result.residual,
        TIME_LIMIT if result.status is Status.STOPPED else result.status,
        resets=result.resets,
        estimate=result.x,
        figures={"evaluations": int(suite.evaluations(result))},
    )


def _natural_residual(problem: Problem, x: Vector) -> Vector:
    """F itself for an equation, and x − P(x − F) for an inequality."""
    value = np.asarray(problem.F(x.copy()))
    if problem.prox:
        return x - problem.prox(x - value, 1.0)
    if problem.inequality and problem.constraint:
        return x - problem.constraint(x - value)
    return value


def _residual(problem: Problem, x: Vector, norm: float) -> float:
    value = _natural_residual(problem, x.astype(np.result_type(x, 1.0)))
    return float(np.linalg.norm(np.ravel(value), norm))


class _WatchedSystem:
    """The F that a baseline gets. The run ends at the first point of the set at which it passes.

    A solver that has no `callback` counts an iteration for each call of F.
    """

    def __init__(self, problem: Problem, suite: Suite, watch: Watch) -> None:
        self._suite, self._watch = suite, watch
        self._system = System(
            partial(_natural_residual, problem),
            problem.first_point(),
            problem.constraint,
            suite.max_evaluations,
        )
        self._x, self._least = self._system.start(), np.inf
        self._nit, self._status = 0, NOT_CONVERGED

    def run(self, baseline: Baseline) -> Outcome:
        import scipy.optimize  # noqa: F401  (so that no baseline is timed while it loads)

        system, has_callback = self._system, baseline.takes("callback")
        with self._watch.timing():
            answer = baseline.run(
                self._evaluate,
                self._x.copy(),
                callback=self._iterated,
                project=lambda x: system.project(np.array(x)).copy(),
                tol=self._suite.tol,
            )
            if (answer := getattr(answer, "x", answer)) is not None:
                with suppress(SolverEnded):
                    self._evaluate(answer)
        # The passing point lies inside an iteration that has not been reported yet.
        nit = self._nit + (self._status == CONVERGED and answer is None and system.nfev > 1)
        return Outcome(
            nit if has_callback else system.nfev,
            system.nfev,
            self._least,
            self._status,
            estimate=system.shaped(self._x),
        )

    def _evaluate(self, x: Vector) -> Vector:
        system, tol = self._system, self._suite.tol
        point = read_only(np.array(x, self._x.dtype).reshape(self._x.shape))
        value, residual = self._visit(point)
        if residual <= tol and not system.contains(point):
            # Only a point of the set is an answer, so the nearest one is tried.
            point = system.project(point)
            residual = self._visit(point)[1]
        if residual < self._least:
            self._x, self._least = point, residual
            self._watch.history.append((system.nfev, residual))
        if residual <= tol:
            self._end(CONVERGED)
        if self._watch.is_late():
            self._end(TIME_LIMIT)
        return value.copy()

    def _visit(self, point: Vector) -> tuple[Vector, float]:
        try:
            value = self._system.evaluate(point)
        except OutOfEvaluations:
            self._end(Status.EVALUATION_LIMIT.value)
        return value, self._system.measure(value, self._suite.norm)

    def _iterated(self, *_: object) -> None:
        self._nit += 1
        if self._nit >= self._suite.max_iter:
            self._end(Status.ITERATION_LIMIT.value)

    def _end(self, status: str) -> None:
        self._status = status
        raise SolverEnded
