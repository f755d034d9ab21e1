"""A suite: the cases to solve, the methods to compare and the rule for stopping."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.inclusion import Prox
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.sets import Projection
from csrecover.engine.step import Vector
from csrecover.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """F(x) = 0, or a variational inequality, at one size and from one start.

    Attributes:
        F: as for `solve`. It is called once before the clock starts, so it may cache its data.
        x0: an array, a number (a constant vector of length `n`) or a function of `n`.
        n: the number of unknowns; needed unless x0 is an array.
        start: a label for x0. A number labels itself.
        table: a label that groups problems in the report.
        inequality: solve it with `solve_inequality`, as is also done when there is a `prox`.
    """

    name: str
    F: Callable[[Vector], ArrayLike]
    x0: ArrayLike | Callable[[int], ArrayLike]
    _: KW_ONLY
    n: int = 0
    constraint: Projection | None = None
    start: str = ""
    table: str = ""
    inequality: bool = False
    prox: Prox | None = None

    def __post_init__(self) -> None:
        _check_name("problem", self.name)
        if not callable(self.F):
            raise InputError(f"the F of problem {self.name} must be a function of x")
        if self.prox is not None:
            object.__setattr__(self, "inequality", True)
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
        x0 = np.asarray(self.x0(self.n) if callable(self.x0) else self.x0)
        return x0 if x0.ndim else np.full(self.n, x0)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a task reports of one run.

    Attributes:
        status: "converged" if it did, else a word for why not.
        quality: a figure such as the MSE or the PSNR, named by the task's `measure`.
        picture: a grey or RGB array from 0 to 1, for the report.
        history: rows of evaluations so far and residual, for the convergence plot.
        resets: as in a `Result`, if the task counts them.
        snr: of a restored image, in dB.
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


@dataclass(frozen=True, eq=False)
class Task:
    """A whole recovery that runs itself, under its own stopping rule.

    Attributes:
        prepare: makes the data and warms caches, off the clock. It returns the function that is
            timed, `run(method, progress)`, which must call `progress(share)` every iteration and
            let what that raises pass: it is how the time limit ends a run.
        measure: the name of the outcome's quality figure, such as "PSNR (dB)".
    """

    name: str
    prepare: Callable[[], Callable[[Method, Callable[[float], None]], Outcome]]
    _: KW_ONLY
    n: int
    measure: str = ""
    start: str = ""
    table: str = ""


Case = Problem | Task


@dataclass(frozen=True, eq=False)
class Suite:
    """Problems that every method solves under one stopping rule.

    Attributes:
        methods: the suite's own, as names or as `Method`s; every built-in method if empty.
        tol, norm, max_iter, max_evaluations: as for `solve`.
        evaluations: the count that tables show, from a run's `Result`; every call of F by default.
    """

    name: str
    problems: Sequence[Case]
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
        if not self.problems or not all(isinstance(case, Case) for case in self.problems):
            raise InputError(f"suite {self.name} needs a list of csrecover.Problem")
        if isinstance(self.methods, str | Method):
            raise InputError(f"the methods of suite {self.name} must be a list")
        labels = Counter((case.table, case.name, case.n, case.start) for case in self.problems)
        (_, name, n, _), count = labels.most_common(1)[0]
        if count > 1:
            raise InputError(
                f"suite {self.name} has problem {name} twice at n = {n}; "
                "give each its own name or start label"
            )


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a {kind}'s name must be text, not {name!r}")
