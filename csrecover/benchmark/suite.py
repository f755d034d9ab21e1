"""A suite: the cases to solve, the methods to compare and the rule for stopping."""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from csrecover.benchmark.baselines import Baseline
from csrecover.benchmark.runs import TracePoint
from csrecover.engine.inclusion import Prox
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.sets import Projection
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.progress import Progress
from csrecover.recovery.model import Model

# What is compared: a method on the engine, or a whole solver.
Entrant: TypeAlias = Method | Baseline


@dataclass(frozen=True, eq=False)
class Problem:
    """F(x) = 0, or a variational inequality, at one size and from one start.

    Attributes:
        F: as for `solve`. It is called before the clock starts, so it may cache its data.
        x0: an array, a number (a constant vector of length `n`) or a function of `n`. That is
            called once for all the methods. If it has a parameter `seed`, this is 0 for the first
            repeat, 1 for the second, and so on.
        n: the number of unknowns; needed unless x0 is an array.
        start: a label for x0. A number labels itself.
        table: a label that groups problems in the report.
        inequality: solve it with `solve_inequality`, as is also done when there is a `prox`.
        previous_x: a second starting point for inertial methods, in any of the forms of x0.
    """

    name: str
    F: Callable[[Vector], ArrayLike]
    x0: ArrayLike | Callable[..., ArrayLike]
    _: KW_ONLY
    n: int = 0
    constraint: Projection | None = None
    start: str = ""
    table: str = ""
    inequality: bool = False
    prox: Prox | None = None
    previous_x: ArrayLike | Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        _check_name("problem", self.name)
        if not callable(self.F):
            raise InputError(f"the F of problem {self.name} must be a function of x")
        if self.prox is not None:
            object.__setattr__(self, "inequality", True)
        if self.inequality and self.previous_x is not None:
            raise InputError(f"problem {self.name} is an inequality; leave out previous_x")
        if not callable(self.x0):
            x0 = np.asarray(self.x0)
            if x0.ndim:
                object.__setattr__(self, "n", x0.size)
            elif not self.start:
                object.__setattr__(self, "start", str(self.x0))
        if not (isinstance(self.n, Integral) and self.n > 0):
            raise InputError(f"problem {self.name} needs a whole number n > 0, or an array as x0")

    def first_point(self) -> Vector:
        """x0 as an array."""
        return as_point(self.x0, self.n)


def as_point(given: Any, n: int, seed: int = 0) -> Vector:
    """A start, from an array, a number or a function of n."""
    point = np.array(seeded(given, seed, n) if callable(given) else given)
    return point if point.ndim else np.full(n, point)


def seeded(function: Callable[..., Any], seed: int, *arguments: Any) -> Any:
    """Call it, with the seed if it takes one. A default of its own is added to that."""
    try:
        default = inspect.signature(function).parameters["seed"].default
    except (KeyError, ValueError):
        return function(*arguments)
    return function(*arguments, seed=seed + (default if isinstance(default, Integral) else 0))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a task reports of one run.

    Attributes:
        status: "converged" if it did, else a word for why not.
        quality: a figure such as the MSE or the PSNR, named by the task's `measure`.
        picture: for the report, a grey or RGB array from 0 to 1, or a signal.
        history: rows of evaluations so far and residual, for the convergence plot.
        resets: as in a `Result`, if the task counts them.
        snr: of the estimate, in dB.
        estimate: the signal or image that was found.
        references: the "truth" and the "data", as pictures.
        figures: further columns of runs.csv, such as the objective.
        trace: the time, objective and error at each iteration.
        times: the wall-clock and CPU seconds, if the task leaves some of its work out of them.
        setup: in words, how the data were made and what was solved.
    """

    iterations: int
    nfev: int
    residual: float
    status: str
    quality: float | None = None
    picture: Vector | None = None
    history: Vector | None = None
    resets: int | None = None
    snr: float | None = None
    estimate: Vector | None = None
    references: Mapping[str, Vector] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)
    trace: Sequence[TracePoint] = ()
    times: tuple[float, float] | None = None
    setup: str = ""


TaskRun: TypeAlias = Callable[[Any, Progress], Outcome]


@dataclass(frozen=True, eq=False)
class Task:
    """A whole recovery that runs itself, under its own stopping rule.

    Attributes:
        prepare: makes the data and warms caches, off the clock. It returns the function that is
            timed, `run(method, progress)`, which must call `progress(share)` every iteration and
            let what that raises pass: it is how the time limit ends a run. If the data are random,
            it has a parameter `seed`.
        measure: the name of the outcome's quality figure, such as "PSNR (dB)".
        protocol: its stopping rule in words, if the suite's summary does not give it.
        is_l1: it is one ℓ1 problem on all the unknowns, so `run` also takes a `Baseline`.
        data: gives the arrays and values that came from the user, whose change outdates a row.
    """

    name: str
    prepare: Callable[..., TaskRun]
    _: KW_ONLY
    n: int
    measure: str = ""
    start: str = ""
    table: str = ""
    protocol: str = ""
    is_l1: bool = False
    data: Callable[[], Sequence[object]] = tuple


Case = Problem | Task


@dataclass(frozen=True, eq=False)
class Suite:
    """Problems that every method solves under one stopping rule.

    Attributes:
        problems: `Problem`s, which are equations, or `Model`s, which are recoveries. The result
            of a model is scored against its `truth`.
        methods: the suite's own, as names or as `Method`s; every built-in method if empty.
        tol: as for `solve`. For a model with no `tol` of its own, as for `recover`.
        norm: the order of the norm of F.
        max_iter: the most iterations. A model has its own limit unless this one is changed.
        max_evaluations: the most calls of F.
        evaluations: the count that tables show, from a run's `Result`; every call of F by default.
    """

    name: str
    problems: Sequence[Case | Model]
    _: KW_ONLY
    methods: Sequence[str | Method] = ()
    tol: float = 1e-6
    norm: float = 2
    max_iter: int = 1000
    max_evaluations: int | None = None
    evaluations: Callable[[Result], int] = attrgetter("nfev")
    summary: str = ""

    def __post_init__(self) -> None:
        _check_name("suite", self.name)
        object.__setattr__(self, "problems", tuple(self.problems))
        if not self.problems or not all(isinstance(one, Case | Model) for one in self.problems):
            raise InputError(f"suite {self.name} needs a list of csrecover.Problem or Model")
        if isinstance(self.methods, str | Method):
            raise InputError(f"the methods of suite {self.name} must be a list")
        labels = Counter((case.table, case.name, case.n, case.start) for case in self.cases)
        for _, name, n, _ in (label for label, count in labels.items() if count > 1):
            raise InputError(
                f"suite {self.name} has problem {name} twice at n = {n}; "
                "give each its own name or start label"
            )

    @property
    def cases(self) -> list[Case]:
        """The problems without the models, which a plan first turns into tasks."""
        return [case for case in self.problems if not isinstance(case, Model)]


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a {kind}'s name must be text, not {name!r}")
