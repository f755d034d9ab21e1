"""How a run ended, and what it found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TypeAlias

import numpy as np

from csrecover.engine.step import Vector, read_only


class Status(StrEnum):
    """Every way a run can end. Each equals its name in lower case.

    Attributes:
        CONVERGED: the residual is within the tolerance.
        ITERATION_LIMIT: `max_iter` ran out.
        EVALUATION_LIMIT: `max_evaluations` ran out.
        LINE_SEARCH_FAILED: no trial step was accepted.
        NOT_FINITE: F returned NaN or infinity.
        STOPPED: the callback asked to stop.
        STALLED: x moves by no more than its rounding error.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    EVALUATION_LIMIT = "evaluation_limit"
    LINE_SEARCH_FAILED = "line_search_failed"
    NOT_FINITE = "not_finite"
    STOPPED = "stopped"
    STALLED = "stalled"

    @property
    def is_limit(self) -> bool:
        return self in (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT)


_MESSAGES = {
    Status.CONVERGED: "Converged: the residual is within the tolerance.",
    Status.ITERATION_LIMIT: (
        "Reached the iteration limit. Raise max_iter, loosen tol or try another method."
    ),
    Status.EVALUATION_LIMIT: (
        "Reached the evaluation limit. Raise max_evaluations, loosen tol or try another method."
    ),
    Status.LINE_SEARCH_FAILED: (
        "The line search found no acceptable step. Check that F is continuous, and that tol is "
        "not below its rounding error."
    ),
    Status.NOT_FINITE: (
        "F returned NaN or infinity. Start nearer the solution, or pass a constraint that keeps "
        "x where F is defined."
    ),
    Status.STOPPED: "Stopped by the callback. Pass this x as x0 to go on.",
    Status.STALLED: (
        "Progress has stalled: x moves by no more than its rounding error. Loosen tol, or give "
        "rtol, which suits an F of any scale."
    ),
}
_NOT_MONOTONE = (
    " F is not monotone between two of the points tried, so convergence is not guaranteed; "
    "check the sign and the scaling of F."
)
_AT_START = " It was so at x0; if F is small in its own units, give tol=0 and an rtol."
_STEEP_START = (
    " The residual did fall by rtol, but F is far steeper at x0 than here, and no zero is near; "
    "start again from this x."
)
_IDLE = (
    "Progress has stalled: the residual hardly fell in the later half of the run. Try another "
    "method, and check that there is a solution and that tol is above the rounding error of F."
)
_ON_BOUNDARY = "Progress has stalled on the boundary of the set, where F is not zero."
_NO_ZERO = " Check too that F has a zero inside the set."
_INEQUALITY = (
    " If there is no zero inside the set, use solve_inequality, which finds the point where the "
    "set holds x back."
)


def explain(
    status: Status,
    *,
    at_start: bool = False,
    idle: bool = False,
    constrained: bool = False,
    blocked: bool = False,
    monotone: bool = True,
    steep_start: bool = False,
) -> str:
    """The message for a result. `blocked` says that the set stops x from following −F."""
    stalled = status is Status.STALLED or (status.is_limit and idle)
    message = _IDLE if status.is_limit and idle else _MESSAGES[status]
    if blocked:
        message = (_ON_BOUNDARY if stalled else message) + _INEQUALITY
    elif constrained and (stalled or status.is_limit):
        message += _NO_ZERO + _INEQUALITY * stalled
    elif at_start and status is Status.CONVERGED:
        message += _AT_START
    if steep_start and status not in (Status.CONVERGED, Status.STOPPED):
        message += _STEEP_START
    return message + ("" if monotone else _NOT_MONOTONE)


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a callback sees: the read-only point after `nit` iterations, and F there."""

    x: Vector
    fun: Vector
    residual: float
    nit: int
    nfev: int


Callback: TypeAlias = Callable[[Iterate], object]


def asks_to_stop(callback: Callback, iterate: Iterate) -> bool:
    """Only True stops: a callback such as `file.write` returns other true values."""
    answer = callback(iterate)
    return isinstance(answer, bool | np.bool_) and bool(answer)


def seen_through(callback: Callback | None, convert: Callable[[Vector], Vector]) -> Callback | None:
    """The callback, for a solver whose x must be converted to be the caller's."""
    if callback is None:
        return None
    return lambda iterate: callback(replace(iterate, x=read_only(convert(iterate.x))))


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`.

    A run that a callback stopped holds the iterate that the callback saw last. Any other run that
    failed holds the point of least residual.

    Attributes:
        x: the point, in the shape of x0.
        fun: F(x).
        residual: the norm of `fun` that `tol` was compared with.
        nit: completed iterations.
        nfev: every call of F.
        trials: the calls of F at trial points.
        resets: how often the rule's direction was replaced as not finite or not downhill.
    """

    x: Vector = field(repr=False)
    fun: Vector = field(repr=False)
    success: bool
    status: Status
    message: str
    residual: float
    nit: int
    nfev: int
    trials: int
    resets: int
