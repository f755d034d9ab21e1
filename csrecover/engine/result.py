"""How a run ended, and what it found."""

from dataclasses import dataclass, field
from enum import StrEnum

from csrecover.engine.step import Vector


class Status(StrEnum):
    """Every way a run can end."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    EVALUATION_LIMIT = "evaluation_limit"
    LINE_SEARCH_FAILED = "line_search_failed"
    NOT_FINITE = "not_finite"
    STOPPED = "stopped"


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
}
_NOT_MONOTONE = (
    " F is not monotone between two of the points tried, so convergence is not guaranteed; "
    "check the sign and the scaling of F."
)
_NO_ZERO = " Check too that F has a zero inside the set."


def explain(status: Status, monotone: bool, constrained: bool) -> str:
    """The message for a result."""
    ran_out = status in (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT)
    hint = _NO_ZERO if constrained and ran_out else ""
    return _MESSAGES[status] + hint + ("" if monotone else _NOT_MONOTONE)


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a callback sees: the read-only point after `nit` iterations, and F there."""

    x: Vector
    fun: Vector
    residual: float
    nit: int
    nfev: int


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`. A run that failed holds the point of least residual.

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
