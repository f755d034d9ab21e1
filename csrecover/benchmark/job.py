"""One method on one case: run it, time it, and turn whatever happens into a row."""

import hashlib
import inspect
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np

from csrecover.benchmark import equations
from csrecover.benchmark.baselines import Baseline
from csrecover.benchmark.clock import OutOfTime, Watch
from csrecover.benchmark.environment import versions
from csrecover.benchmark.runs import (
    ERROR,
    OTHER_RULE,
    SNR,
    TIME_LIMIT,
    Key,
    Run,
    TracePoint,
    start_of_draw,
)
from csrecover.benchmark.suite import Case, Entrant, Outcome, Problem, Suite, Task, TaskRun, seeded
from csrecover.methods.description import describe_settings
from csrecover.methods.plugins import describe_error
from csrecover.progress import Progress

# A row keeps so many points of a curve, spaced for a logarithmic axis; a trace as many again,
# spaced evenly. Chosen by hand, for a smooth curve in a cell that a spreadsheet can hold.
_CURVE_POINTS = 40
# Characters of an exception's message that a row keeps.
_LONGEST_MESSAGE = 500
# Left out of a fingerprint, so that rows saved before these options existed still resume.
_OPTIONS_OFF = " inertia=0.0, stop_at_trial=False, half_space=False,"

Point = TypeVar("Point")


@dataclass(frozen=True, eq=False)
class Job:
    """A run that is yet to be made.

    Attributes:
        other_rule: the user changed the suite's tolerance or limit.
        draw: which repeat of the case it is, from 1.
    """

    suite: Suite
    case: Case
    method: Entrant
    other_rule: bool = False
    draw: int = 1

    @property
    def key(self) -> Key:
        case, start = self.case, start_of_draw(str(self.case.start), self.draw)
        return Key(
            self.suite.name, str(case.table), case.name, self.method.name, int(case.n), start
        )

    @property
    def protocol(self) -> str:
        """The stopping rule and the counting convention, in words."""
        suite = self.suite
        if isinstance(self.case, Task):
            return self.case.protocol or suite.summary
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
        functions: list[Any] = [case.F if isinstance(case, Problem) else case.prepare]
        if isinstance(method, Baseline):
            functions = [method.solver, *functions]
        else:
            parts = (method.inertia, method.line_search.rule)
            functions = [method.direction, *functions, *filter(callable, parts)]
        settings = _stable_repr(method).replace(_OPTIONS_OFF, "")
        text = repr([settings, self.protocol, *map(_source, functions)])
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    @property
    def data_hash(self) -> str:
        """Changes with the case's data, start and set. It is the same for every method."""
        return _data_hash(self.case)


@lru_cache(maxsize=1)
def _data_hash(case: Case) -> str:
    digest = hashlib.sha256()
    try:
        with np.errstate(all="ignore"):
            for value in equations.probes(case) if isinstance(case, Problem) else case.data():
                digest.update(_as_bytes(value))
    except Exception:  # If the run meets the same fault, its row will tell of it.
        digest.update(b"raised")
    return digest.hexdigest()[:12]


def _as_bytes(value: object) -> bytes:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return repr((value.shape, value.dtype)).encode() + value.tobytes()
    return ascii([_stable_repr(value), callable(value) and _source(value)]).encode()


def _stable_repr(value: object) -> str:
    return re.sub(r" at 0x\w+", "", repr(value))


def _source(function: Any) -> str:
    """The text of its file, or its own text where there is no file, as in a notebook."""
    function = getattr(function, "func", function)
    return _module_text(inspect.getmodule(function)) or _text(function)


def _text(thing: Any) -> str:
    try:
        return inspect.getsource(thing)
    except (OSError, TypeError):
        return ""


_module_text = cache(_text)


@lru_cache(maxsize=1)
def _prepared(task: Task, draw: int) -> TaskRun:
    """The methods of a case follow one another, and share its data."""
    return seeded(task.prepare, draw - 1)


def forget_cases() -> None:
    """Free the data of the last case, which may be large, or may change before it is next used."""
    _prepared.cache_clear()
    _data_hash.cache_clear()


def run_job(job: Job, time_limit: float) -> tuple[Run, Outcome]:
    """The job's row, and all that it came to. A job that raises gives a failed row."""
    watch, message = Watch(time_limit), ""
    try:
        return _attempt(job, time_limit, watch)
    except OutOfTime:
        status = TIME_LIMIT
    except (Exception, SystemExit) as error:
        status, message = ERROR, describe_error(error)[:_LONGEST_MESSAGE]
    outcome = Outcome(*watch.so_far(), status)
    return _row(job, outcome, watch, time_limit, message), outcome


def run_unlimited(job: Job, progress: Progress | None) -> tuple[Run, Outcome]:
    """`run_job` with no time limit, which lets an exception pass."""
    return _attempt(job, math.inf, Watch(math.inf, progress))


def _attempt(job: Job, time_limit: float, watch: Watch) -> tuple[Run, Outcome]:
    # Overflow at a trial point is ordinary: the line search steps back from it.
    with np.errstate(all="ignore"):
        if isinstance(job.case, Problem):
            outcome = equations.solve_problem(job.case, job.suite, job.method, watch)
        else:
            run = _prepared(job.case, job.draw)
            with watch.timing():
                outcome = run(job.method, watch.progress)
    if outcome.history is not None:
        # The plot's logarithmic axis has no place for zero evaluations.
        watch.history = [(max(int(nfev), 1), size) for nfev, size in outcome.history]
    return _row(job, outcome, watch, time_limit), outcome


def _row(job: Job, outcome: Outcome, watch: Watch, time_limit: float, message: str = "") -> Run:
    seconds, cpu_seconds = outcome.times or watch.times
    figures: dict[str, Any] = {"evaluations": int(outcome.nfev)}
    for name, value in outcome.figures.items():
        if not math.isnan(value):
            figures[name] = value if isinstance(value, int) else float(value)
    method = job.method
    return Run(
        *job.key,
        iterations=int(outcome.iterations),
        nfev=int(outcome.nfev),
        residual=float(outcome.residual),
        seconds=round(seconds, 6),
        cpu_seconds=round(cpu_seconds, 6),
        status=str(outcome.status),
        quality=None if outcome.quality is None else float(outcome.quality),
        measure=job.case.measure if isinstance(job.case, Task) else "",
        message=message,
        protocol=job.protocol,
        time_limit=time_limit,
        fingerprint=job.fingerprint,
        versions=versions(method.name),
        history=tuple((nfev, float(f"{size:.3g}")) for nfev, size in _thinned(watch.history)),
        trace=tuple(map(_rounded, _thinned(outcome.trace, evenly_too=True))),
        resets=outcome.resets,
        settings=method.summary if isinstance(method, Baseline) else describe_settings(method),
        others={} if outcome.snr is None else {SNR: repr(float(outcome.snr))},
        draw=job.draw if job.draw > 1 else None,
        setup=outcome.setup,
        **figures,
    )


def _thinned(points: Sequence[Point], evenly_too: bool = False) -> Iterable[Point]:
    if len(points) <= _CURVE_POINTS:
        return points
    places = np.geomspace(1, len(points), _CURVE_POINTS)
    if evenly_too:
        places = np.append(places, np.linspace(1, len(points), _CURVE_POINTS))
    return [points[place - 1] for place in np.unique(np.rint(places)).astype(int)]


def _rounded(point: TracePoint) -> TracePoint:
    def short(value: float | None, digits: int) -> Any:
        return None if value is None else float(f"{value:.{digits}g}")

    nit, seconds, objective, mse = point
    return TracePoint(int(nit), short(max(seconds, 0), 4), short(objective, 7), short(mse, 4))
