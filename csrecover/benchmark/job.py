"""One method on one case: run it, time it, and turn whatever happens into a row."""

import hashlib
import inspect
import math
import platform
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from csrecover.benchmark.runs import ERROR, OTHER_RULE, SNR, TIME_LIMIT, History, Key, Run
from csrecover.benchmark.suite import Case, Outcome, Problem, Suite, Task
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Status
from csrecover.engine.step import Vector
from csrecover.methods.description import describe_settings
from csrecover.methods.inequality import solve_inequality
from csrecover.methods.plugins import BUILT_IN, describe_error
from csrecover.methods.registry import package_of
from csrecover.methods.solve import solve

_HISTORY_POINTS = 40
# How long a run may overstay its limit before an alarm breaks into it.
_GRACE_SECONDS = 1.0
# Left out of a fingerprint, so that rows saved before these options existed still resume.
_OPTIONS_OFF = " inertia=0.0, stop_at_trial=False, half_space=False,"


class OutOfTime(BaseException):
    """Not an Exception, so that no handler inside the run swallows it."""


class Watch:
    """Times a run, and ends it when it has taken `limit` seconds."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.seconds = 0.0
        self.history: list[tuple[int, float]] = []

    @contextmanager
    def timing(self) -> Iterator[None]:
        with _alarm(self.limit + _GRACE_SECONDS):
            self._began = time.perf_counter()
            try:
                yield
            finally:
                self.seconds = time.perf_counter() - self._began

    def is_late(self) -> bool:
        return time.perf_counter() - self._began > self.limit

    def record(self, iterate: Iterate) -> bool:
        self.history.append((iterate.nfev, iterate.residual))
        return self.is_late()

    def progress(self, share: float) -> None:
        if self.is_late():
            raise OutOfTime

    def so_far(self, status: str) -> Outcome:
        nfev, residual = self.history[-1] if self.history else (0, math.nan)
        return Outcome(max(len(self.history) - 1, 0), nfev, residual, status)

    def thinned(self) -> History:
        """Points spread evenly over a logarithmic axis."""
        count = len(self.history)
        kept: range | list[int] = range(count)
        if count > _HISTORY_POINTS:
            kept = sorted({round(i) - 1 for i in np.geomspace(1, count, _HISTORY_POINTS)})
        return tuple((self.history[i][0], float(f"{self.history[i][1]:.3g}")) for i in kept)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Break into a run that never finishes an iteration, where the system allows it."""
    main = threading.current_thread() is threading.main_thread()
    if not (main and hasattr(signal, "setitimer") and seconds < 1e8):
        yield
        return

    def ring(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@dataclass(frozen=True, eq=False)
class Job:
    """A run that is yet to be made."""

    suite: Suite
    case: Case
    method: Method
    # Whether the user changed the suite's tolerance or limit.
    other_rule: bool = False

    @property
    def key(self) -> Key:
        case = self.case
        labels = str(case.table), case.name, self.method.name, int(case.n), str(case.start)
        return Key(self.suite.name, *labels)

    @property
    def protocol(self) -> str:
        """The stopping rule and the counting convention, in words."""
        suite = self.suite
        if isinstance(self.case, Task):
            return suite.summary
        norm = "max" if suite.norm == math.inf else f"{suite.norm:g}"
        limit = f"{suite.max_iter} iterations"
        if suite.max_evaluations is not None:
            limit += f" and {suite.max_evaluations} evaluations"
        rule = f"Solved when the {norm}-norm of F is at most {suite.tol:g}, within {limit}"
        if self.other_rule:
            rule += OTHER_RULE
        return f"{suite.summary.rstrip('.')}. {rule}" if suite.summary else rule

    @property
    def fingerprint(self) -> str:
        """Changes with the settings, and with the files that define the rule and the problem."""
        case, method = self.case, self.method
        functions = [method.direction, case.F if isinstance(case, Problem) else case.prepare]
        functions += [part for part in (method.inertia, method.line_search.rule) if callable(part)]
        settings = re.sub(r" at 0x\w+", "", repr(method)).replace(_OPTIONS_OFF, "")
        sources = [_source(getattr(function, "func", function)) for function in functions]
        text = repr([settings, self.protocol, *sources])
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def _source(function: Any) -> str:
    """The text of its file, or its own text where there is no file, as in a notebook."""
    return _module_text(inspect.getmodule(function)) or _text(function)


def _text(thing: Any) -> str:
    try:
        return inspect.getsource(thing)
    except (OSError, TypeError):
        return ""


_module_text = cache(_text)


@cache
def _versions(method: str) -> str:
    packages = dict.fromkeys([BUILT_IN, package_of(method), "numpy", "scipy"])
    parts = [f"{package} {metadata.version(package)}" for package in packages]
    machine = f"{platform.system()} {platform.machine()}"
    return "; ".join([*parts, f"Python {platform.python_version()}", machine])


def run_job(job: Job, time_limit: float) -> tuple[Run, Vector | None]:
    """The job's row, and its picture if it has one. A job that raises gives a failed row."""
    watch, evaluations, message = Watch(time_limit), None, ""
    try:
        # Overflow at a trial point is ordinary: the line search steps back from it.
        with np.errstate(all="ignore"):
            if isinstance(job.case, Task):
                run = job.case.prepare()
                with watch.timing():
                    outcome = run(job.method, watch.progress)
                if outcome.history is not None:
                    # The plot's logarithmic axis has no place for zero evaluations.
                    watch.history = [(max(int(nfev), 1), size) for nfev, size in outcome.history]
            else:
                outcome, evaluations = _solve(job.case, job.suite, job.method, watch)
    except OutOfTime:
        outcome = watch.so_far(TIME_LIMIT)
    except (Exception, SystemExit) as error:
        outcome, message = watch.so_far(ERROR), describe_error(error)[:500]
    row = Run(
        *job.key,
        iterations=int(outcome.iterations),
        evaluations=int(outcome.nfev if evaluations is None else evaluations),
        nfev=int(outcome.nfev),
        residual=float(outcome.residual),
        seconds=round(watch.seconds, 6),
        status=str(outcome.status),
        quality=None if outcome.quality is None else float(outcome.quality),
        measure=job.case.measure if isinstance(job.case, Task) else "",
        message=message,
        protocol=job.protocol,
        time_limit=time_limit,
        fingerprint=job.fingerprint,
        versions=_versions(job.method.name),
        history=watch.thinned(),
        resets=outcome.resets,
        settings=describe_settings(job.method),
        others={} if outcome.snr is None else {SNR: f"{outcome.snr:.4g}"},
    )
    return row, outcome.picture


def _solve(problem: Problem, suite: Suite, method: Method, watch: Watch) -> tuple[Outcome, int]:
    x0 = problem.first_point()
    residual = _residual_function(problem, suite.norm)
    # An inequality's F need not be defined outside its set.
    inside = problem.constraint(x0 * 1.0) if problem.inequality and problem.constraint else x0
    watch.history.append((1, residual(inside)))
    solver = partial(solve_inequality, prox=problem.prox) if problem.inequality else solve
    with watch.timing():
        result = solver(
            problem.F,
            x0,
            problem.constraint,
            method,
            tol=suite.tol,
            norm=suite.norm,
            max_iter=suite.max_iter,
            callback=watch.record,
            max_evaluations=suite.max_evaluations,
        )
    outcome = Outcome(
        result.nit, result.nfev, residual(result.x), result.status, resets=result.resets
    )
    if result.status is Status.STOPPED:
        outcome = replace(outcome, status=TIME_LIMIT)
    elif result.success and not outcome.residual <= suite.tol * (1 + 1e-6):
        outcome = replace(outcome, status="unconfirmed")
    return outcome, int(suite.evaluations(result))


def _residual_function(problem: Problem, norm: float) -> Callable[[Vector], float]:
    def residual(x: Vector) -> float:
        x = x.astype(np.result_type(x, 1.0))
        value = np.asarray(problem.F(x.copy()))
        if problem.prox:
            value = x - problem.prox(x - value, 1.0)
        elif problem.inequality and problem.constraint:
            value = x - problem.constraint(x - value)
        return float(np.linalg.norm(np.ravel(value), norm))

    return residual
