"""Solves an inclusion by rounds of the one loop, each on an equation with the same solutions.

A round goes on while ‖N‖ keeps halving. The first is on the normal map, which costs one call of F
but need not be monotone. One that fails to halve ‖N‖ hands over to the other map, and doubles the
patience. So either ‖N‖ falls to zero, or the method gets as long as it needs on Tseng's map, where
it converges.
"""

import math
from collections.abc import Callable

import numpy as np

from csrecover.engine.inclusion import MARGIN, Inclusion
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Callback, Iterate, Result, Status, asks_to_stop, explain
from csrecover.engine.step import Vector
from csrecover.engine.system import OutOfEvaluations, System
from csrecover.engine.tolerance import Tolerance

# These numbers set only the speed, and were chosen by hand.
# Iterations that the first round may take to halve ‖N‖.
_FIRST_PATIENCE = 50
# Probes of the slope of F in one search for the step t.
_MOST_PROBES = 12
# Halvings of t in one round on Tseng's map.
_MOST_HALVINGS = 60
# The largest factor by which one probe changes t.
_LEAP = 1e3
# The search for t ends once a probe would change it by less than this factor.
_NEAR = 3.0
# A step this many times shorter than the slope of F allows is chosen afresh.
_TIMID = 10.0


def run_rounds(
    inclusion: Inclusion,
    method: Method,
    *,
    tol: float,
    rtol: float,
    max_iter: int,
    callback: Callback | None,
) -> Result:
    """Iterate until the natural residual passes its `Tolerance`, or the run ends otherwise."""
    start, system = inclusion.best, inclusion.system
    tolerance = Tolerance(tol, rtol, start.x, start.residual, inclusion.natural_map)
    rounds = _Rounds(inclusion, method, tolerance, max_iter, callback)
    try:
        status = rounds.iterate()
    except OutOfEvaluations:
        status = Status.EVALUATION_LIMIT
    x, f, residual = inclusion.best
    if residual <= tol or rounds.has_converged:
        status = Status.CONVERGED
    message = explain(
        status,
        at_start=system.nfev == 1 and residual > 0,
        idle=rounds.is_idle,
        monotone=inclusion.diagnosis.monotone,
        steep_start=tolerance.was_tightened,
    )
    return Result(
        x=system.shaped(x).copy(),
        fun=system.shaped(f).copy(),
        success=status is Status.CONVERGED,
        status=status,
        message=message,
        residual=residual,
        nit=rounds.nit,
        nfev=system.nfev,
        trials=rounds.trials,
        resets=rounds.resets,
    )


class _Rounds:
    """One run's rounds. `step` is the t of both maps."""

    def __init__(
        self,
        inclusion: Inclusion,
        method: Method,
        tolerance: Tolerance,
        max_iter: int,
        callback: Callback | None,
    ) -> None:
        self.inclusion, self.method, self.callback = inclusion, method, callback
        self.tolerance, self.max_iter = tolerance, max_iter
        self.nit = self.trials = self.resets = self._last_halved = 0
        self.step, self._stopped, self.has_converged = 1.0, False, False

    @property
    def is_idle(self) -> bool:
        return self.nit - self._last_halved >= max(_FIRST_PATIENCE, self.nit / 2)

    def iterate(self) -> Status:
        if not math.isfinite(self.inclusion.best.residual):
            return Status.NOT_FINITE
        x, f, _ = self.inclusion.best
        # The first step is 1, unless that would move x by more than its size, or hardly at all.
        reach = max(1.0, float(np.abs(x).max())) / (float(np.abs(f).max()) or 1.0)
        self._fit_step(min(max(1.0, reach * float(np.finfo(x.dtype).eps)), reach))
        patience, safe, was_stuck = _FIRST_PATIENCE, False, False
        while (ending := self._ending()) is None:
            before = self.inclusion.anchor.residual
            status = self._safe_round(patience) if safe else self._fast_round(patience)
            after = self.inclusion.anchor.residual
            halved = after <= before / 2 and after < before  # Zero does not halve for ever.
            stuck = not halved and status not in (Status.STOPPED, Status.ITERATION_LIMIT)
            if status is Status.EVALUATION_LIMIT or (stuck and was_stuck):
                return Status.STALLED if status is Status.CONVERGED else status
            # A round that only outgrew its step was not short of patience.
            if not (halved and self._is_timid()):
                patience *= 2
            safe, was_stuck = not (safe or halved), stuck
            self._fit_step(1 / max(self.inclusion.steepest, 1 / (_LEAP * self.step)))
        return ending

    def _ending(self) -> Status | None:
        x, f, residual = self.inclusion.best
        if not self.has_converged and residual <= self.tolerance.value:
            vector = self.inclusion.natural_map(x, f)
            self.has_converged = self.tolerance.confirms(x, vector, residual)
        if self.has_converged:
            return Status.CONVERGED
        if self._stopped:
            return Status.STOPPED
        return Status.ITERATION_LIMIT if self.nit >= self.max_iter else None

    def _fit_step(self, step: float) -> None:
        """Find a step near 1/slope, for the slope of F over that very step from the anchor."""
        short, long = 0.0, math.inf
        for _ in range(_MOST_PROBES):
            step = self._representable(step)
            if self._ending() or long < _NEAR * short:
                break
            ratio = step * self.inclusion.probe(step)
            if 1 / _NEAR < ratio < _NEAR:
                self.step = self._representable(step / ratio)
                return
            short, long = (step, long) if ratio < 1 else (short, step)
            step /= max(ratio, 1 / _LEAP) if ratio < _LEAP else _LEAP
            if not short < step < long:
                step = math.sqrt(short * long)
        self.step = self._representable(short or step)

    def _representable(self, step: float) -> float:
        """Where F is constant the step would grow without end, and where it jumps, vanish."""
        limits = np.finfo(self.inclusion.best.x.dtype)
        return min(max(step, float(limits.tiny)), float(limits.max) / _LEAP)

    def _is_timid(self) -> bool:
        return _TIMID * self.step * self.inclusion.steepest < 1

    def _fast_round(self, patience: int) -> Status:
        return self._round(self.inclusion.normal_map, self.inclusion.lifted(self.step), patience)

    def _safe_round(self, patience: int) -> Status:
        self.step *= MARGIN**2
        for _ in range(_MOST_HALVINGS):
            status = self._round(self.inclusion.tseng_map, self.inclusion.anchor.x, patience)
            if not self.inclusion.overstepped or self._ending():
                break
            self.step /= 2
        return status

    def _round(
        self, equation: Callable[[Vector, float], Vector], start: Vector, patience: int
    ) -> Status:
        inclusion = self.inclusion
        record, deadline = inclusion.anchor.residual, self.nit + patience
        inclusion.overstepped = False

        def watch(_: Iterate) -> bool:
            nonlocal record, deadline
            self.nit += 1
            self._report()
            if self._ending() or inclusion.overstepped:
                return True
            if inclusion.anchor.residual > record / 2:
                return self.nit >= deadline
            record, deadline = inclusion.anchor.residual, self.nit + patience
            self._last_halved = self.nit
            if self._is_timid():
                # The method's own steps may only have missed the steep directions.
                inclusion.probe(self.step)
            return self._is_timid()

        system = System(lambda z: equation(z, self.step), start)
        result = run(system, self.method, tol=0, max_iter=self.max_iter - self.nit, callback=watch)
        self.trials, self.resets = self.trials + result.trials, self.resets + result.resets
        return result.status

    def _report(self) -> None:
        if self.callback:
            (x, f, residual), system = self.inclusion.best, self.inclusion.system
            iterate = Iterate(system.shaped(x), system.shaped(f), residual, self.nit, system.nfev)
            self._stopped = asks_to_stop(self.callback, iterate)
