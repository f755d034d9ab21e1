"""The projection iteration: direction, line search, hyperplane, set."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csrecover.engine.diagnosis import Diagnosis
from csrecover.engine.half_space import project_onto_cut
from csrecover.engine.inertia import Extrapolation
from csrecover.engine.line_search import Line
from csrecover.engine.method import Method
from csrecover.engine.result import Callback, Iterate, Result, Status, asks_to_stop, explain
from csrecover.engine.shortcut import Watchdog
from csrecover.engine.step import Point, Step, Vector, length, read_only
from csrecover.engine.system import OutOfEvaluations, Ray, System
from csrecover.engine.tolerance import Tolerance
from csrecover.errors import InputError

# A direction d is replaced by −F unless −F·d is at least this times ‖F‖². Chosen by hand, far
# below the descent constants that the published methods guarantee.
LEAST_DESCENT = 1e-4
# Bounds a safeguard's first step size, and its reciprocal, within the range of single precision.
LARGEST_SIZE = 1e30


class Move(NamedTuple):
    origin: Point
    point: Point
    direction: Vector
    size: float
    trial: Point


def run(
    system: System,
    method: Method,
    *,
    tol: float,
    rtol: float = 0.0,
    norm: float = 2,
    max_iter: int,
    callback: Callback | None = None,
    earlier: Sequence[Vector] = (),
    confirms_rtol: bool = False,
) -> Result:
    """Iterate until ‖F‖ ≤ tol + rtol·‖F(x0)‖ at a point of the set, or the run ends otherwise.

    Args:
        earlier: for inertia, the iterate before x0 and perhaps the one before that.
        confirms_rtol: a point that passes only by rtol must be near a zero; see `Tolerance`.
    """
    # Rules divide by quantities that may vanish; the loop tests their results instead.
    with np.errstate(all="ignore"):
        state = _Run(system, method, norm, earlier, confirms_rtol)
        return state.finish(tol, rtol, max_iter, callback)


class _Run:
    def __init__(
        self,
        system: System,
        method: Method,
        norm: float,
        earlier: Sequence[Vector],
        confirms_rtol: bool,
    ) -> None:
        self.system, self.method, self.norm = system, method, norm
        self.earlier, self.confirms_rtol = earlier, confirms_rtol
        self.rule = method.new_rule()
        self.nit = self.trials = self.resets = 0
        self.step: Step | None = None
        # The papers start from x0 as given, even outside the set.
        start = system.start()
        self.best = system.visit(system.project(start) if method.shortcut else start)
        self.diagnosis = Diagnosis(self.best)

    def finish(self, tol: float, rtol: float, max_iter: int, callback: Callback | None) -> Result:
        try:
            status = self._iterate(tol, rtol, max_iter, callback)
        except OutOfEvaluations:
            status = Status.EVALUATION_LIMIT
        if status.is_limit and self.diagnosis.frozen:
            status = Status.STALLED
        unsolved = status.is_limit or status is Status.STALLED
        message = explain(
            status,
            at_start=self.nit == 0 and self.best.norm > 0,
            idle=self.diagnosis.is_idle,
            constrained=self.system.is_constrained,
            blocked=unsolved and self.diagnosis.is_blocked(self.system, self.best),
            monotone=self.diagnosis.monotone,
            steep_start=self.nit > 0 and self.tolerance.was_tightened,
        )
        return Result(
            x=self.system.shaped(self.best.x).copy(),
            fun=self.system.shaped(self.best.f).copy(),
            success=status is Status.CONVERGED,
            status=status,
            message=message,
            residual=self._residual(self.best),
            nit=self.nit,
            nfev=self.system.nfev,
            trials=self.trials,
            resets=self.resets,
        )

    def _iterate(self, tol: float, rtol: float, max_iter: int, callback: Callback | None) -> Status:
        point, inside = self._start(tol, rtol)
        shortcut, inertia = self.method.shortcut, self.method.inertia
        watchdog = Watchdog(shortcut, point) if shortcut else None
        extrapolation = Extrapolation(inertia, *(self.earlier or [point.x])) if inertia else None
        least = math.inf
        while math.isfinite(point.norm):
            residual = self._residual(point)
            if (inside or self.nit) and residual < least:
                self.best, least = point, residual
            stop = self.step is not None and self._report(self.step, residual, callback)
            if least <= self.tolerance.value and self.tolerance.confirms(*self.best[:2], least):
                return Status.CONVERGED
            if stop:
                self.best = point
                return Status.STOPPED
            if self.diagnosis.is_hopeless:
                return Status.STALLED
            if self.nit == max_iter:
                return Status.ITERATION_LIMIT
            if extrapolation:
                point = self._extrapolate(point, extrapolation)
            following = self._advance(point, watchdog)
            if isinstance(following, Status):
                return following
            point = following
        return Status.NOT_FINITE

    def _start(self, tol: float, rtol: float) -> tuple[Point, bool]:
        """The first point, and whether it lies in the set."""
        inside = self.method.shortcut is not None or self.system.contains(self.best.x)
        # A point outside the set is never an answer.
        if not inside and not tol < self._residual(self.best) < math.inf:
            self.best, inside = self.system.visit(self.system.project(self.best.x)), True
            self.diagnosis = Diagnosis(self.best)
        probe = self._inside if self.confirms_rtol else None
        self.tolerance = Tolerance(tol, rtol, self.best.x, self._residual(self.best), probe)
        return self.best, inside

    def _inside(self, x: Vector) -> Vector:
        """F at the nearest point of the set."""
        return self.system.evaluate(self.system.project(x))

    def _report(self, step: Step, residual: float, callback: Callback | None) -> bool:
        """Tell of an iteration; True if the callback asks to stop."""
        self.diagnosis.follow(step, residual)
        if callback is None:
            return False
        x, fun = self.system.shaped(step.x), self.system.shaped(step.f)
        return asks_to_stop(callback, Iterate(x, fun, residual, self.nit, self.system.nfev))

    def _extrapolate(self, point: Point, extrapolation: Extrapolation) -> Point:
        """The inertial point, which takes the place of x for the rule and the search."""
        if not (self.nit or self.earlier) or (x := extrapolation(self.nit, point.x)) is None:
            return point
        ahead = self.system.visit(x)
        if not math.isfinite(ahead.norm):
            return point
        if self.step is not None:
            self.step = replace(self.step, x=ahead.x, f=ahead.f)
        return ahead

    def _advance(self, point: Point, watchdog: Watchdog | None) -> Point | Status:
        move = self._try(point, self.step, watchdog) if watchdog else self._move(point)
        if isinstance(move, Status):
            return move
        self.nit += 1
        origin, point, direction, size, trial = move
        last = origin.x, origin.f, direction, size
        self.step = Step(self.nit, point.x, point.f, *last, trial_x=trial.x, trial_f=trial.f)
        return point

    def _direction(self, point: Point, step: Step | None) -> Vector:
        return self._first_direction(point) if step is None else self._vector(self.rule(step))

    def _move(self, point: Point) -> Move | Status:
        direction = self._direction(point, self.step)
        if not self._is_usable(point, direction):
            self.resets += 1
            direction = self._first_direction(point)
        size = self._first_size(point, direction, self.step)
        # Frees up to seven vectors for the search, where memory peaks.
        self.step = None
        return self._search(point, direction, size)

    def _try(self, point: Point, step: Step | None, watchdog: Watchdog) -> Move | Status:
        """An iteration of a method with a shortcut."""
        direction = self._direction(point, step)
        if watchdog.recalls():
            return self._fall_back(watchdog.anchor, watchdog)
        distance = length(direction)
        if not 0 < distance < math.inf:
            return self._fall_back(point, watchdog)
        size = self._first_size(point, direction, step)
        change = direction if size == 1 else size * direction
        trial = self.system.visit(self.system.project(point.x + change))
        self.trials += 1
        if point.norm < trial.norm < math.inf:
            self.diagnosis.compare(point, trial)
        if watchdog.accepts(trial):
            watchdog.moved_to(trial)
            return Move(point, trial, direction, size, trial)
        if watchdog.refusals == 1 and math.isfinite(trial.norm):
            # Stay, and let the rule learn from the trial, seen as a step back from it.
            return Move(trial, point, read_only(-direction), size, point)
        shorter = self.method.line_search.rho * size * distance / point.norm
        watchdog.size = min(watchdog.size, shorter)
        return self._fall_back(point, watchdog)

    def _fall_back(self, point: Point, watchdog: Watchdog) -> Move | Status:
        self.resets += 1
        size = min(max(watchdog.size, 1 / LARGEST_SIZE), LARGEST_SIZE)
        move = self._search(point, self._first_direction(point), size)
        if isinstance(move, Status):
            return move
        if not math.isfinite(move.point.norm) and point is not watchdog.anchor:
            return self._fall_back(watchdog.anchor, watchdog)
        watchdog.size = 2 * move.size
        watchdog.moved_to(move.point)
        return move

    def _is_usable(self, point: Point, direction: Vector) -> bool:
        slope = -float(point.f @ direction)
        least = LEAST_DESCENT * point.norm * point.norm
        if self.method.line_search.rule in ("B", "angle"):
            # No step can satisfy these rules along a longer direction.
            least = max(least, self.method.line_search.sigma * float(direction @ direction))
        return least <= slope < math.inf

    def _search(self, point: Point, direction: Vector, size: float) -> Move | Status:
        search = self.method.line_search
        squared, start_slope = float(direction @ direction), -float(point.f @ direction)
        ray = Ray(self.system, point, direction)
        for _ in range(search.max_trials):
            trial = ray(size)
            self.trials += 1
            slope = -float(trial.f @ direction)
            if slope > start_slope:
                self.diagnosis.compare(point, trial)
            if search.required_slope(size, trial.norm, squared) <= slope < math.inf:
                read_only(trial.x)
                following = self._project(point, trial, size * slope)
                return Move(point, following, direction, size, trial)
            size *= search.rho
        return Status.LINE_SEARCH_FAILED if math.isfinite(trial.norm) else Status.NOT_FINITE

    def _project(self, point: Point, trial: Point, separation: float) -> Point:
        """Onto the hyperplane through the trial point that separates x from every zero."""
        method, system = self.method, self.system
        may_stop = method.stop_at_trial and self._passes(trial) and system.contains(trial.x)
        # Success never rests on an interpolated residual.
        if may_stop and self._passes(fresh := system.recomputed(trial)):
            return fresh
        if trial.norm == 0:
            return system.visit(system.project(trial.x))
        x = point.x - method.relaxation * separation / trial.norm / trial.norm * trial.f
        if method.half_space and system.is_constrained:
            x = project_onto_cut(system.project, x, trial.f, trial.x)
        else:
            x = system.project(x)
        return self.system.visit(x)

    def _passes(self, point: Point) -> bool:
        return self._residual(point) <= self.tolerance.value

    def _first_direction(self, point: Point) -> Vector:
        if self.method.first_direction is None:
            return read_only(-point.f)
        return self._vector(self.method.first_direction(point.f, **self.method.parameters))

    def _first_size(self, point: Point, direction: Vector, step: Step | None) -> float:
        size = self.method.first_step
        if callable(size):
            size = size(Line(point.x, point.f, direction, step, self.system.evaluate))
        return float(size) if 0 < size < math.inf else 1.0

    def _vector(self, direction: Vector) -> Vector:
        like = self.best.x
        if np.shape(direction) != like.shape or np.iscomplexobj(direction):
            raise InputError(
                f"the direction rule of {self.method.name} returned shape {np.shape(direction)}; "
                f"return a real vector like step.f, of shape {like.shape}"
            )
        return read_only(np.array(direction, like.dtype))

    def _residual(self, point: Point) -> float:
        return point.norm if self.norm == 2 else self.system.measure(point.f, self.norm)
