"""`csrecover.solve`: checks its arguments and runs a method on the engine."""

import math
from collections.abc import Callable
from numbers import Real

from numpy.typing import ArrayLike

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Result
from csrecover.engine.sets import Projection
from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.errors import InputError
from csrecover.methods.registry import get_method


def solve(
    F: Callable[[Vector], ArrayLike],
    x0: ArrayLike,
    constraint: Projection | None = None,
    method: str | Method | None = None,
    tol: float = 1e-6,
    norm: float = 2,
    max_iter: int = 1000,
    callback: Callable[[Iterate], object] | None = None,
    *,
    rtol: float = 0.0,
    max_evaluations: int | None = None,
    previous_x: ArrayLike | None = None,
) -> Result:
    """Find x in a closed convex set with F(x) = 0, for a continuous, monotone F.

    Args:
        F: takes and returns an array of the shape of x0.
        x0: the start, real or complex, of any shape. It may lie outside the set.
        constraint: `Box`, `CappedSum`, `Ball` or a function that projects onto the set.
        method: a registered name or a `Method`; None is the fastest.
        tol: the run has converged when the norm of F(x) is at most tol + rtol·‖F(x0)‖.
        norm: the order of that norm, such as 2 or `numpy.inf`.
        max_iter: the most iterations.
        callback: called after each iteration with an object that has `x`, `fun`, `residual`,
            `nit` and `nfev`. Returning True stops the run.
        rtol: the tolerance relative to the start. With it, `tol` may be 0. One more call of F
            then checks that a zero is near, and if none is, the run goes on.
        max_evaluations: the most calls of F.
        previous_x: a second starting point, the iterate before x0, from which an inertial method
            extrapolates in its first iteration; or the pair (x₋₁, x₋₂). Other methods ignore it.

    Returns:
        A `Result`. A run that does not converge is a result too, with `success` false.

    Examples:
        >>> solve(lambda x: np.exp(x) - 2, np.zeros(3)).x.round(4)
        array([0.6931, 0.6931, 0.6931])
    """
    check_functions(F, constraint=constraint, callback=callback)
    check_stopping(tol, rtol, norm, max_iter, max_evaluations)
    system, chosen = System(F, x0, constraint, max_evaluations), get_method(method)
    return run(
        system,
        chosen,
        tol=tol,
        rtol=rtol,
        norm=norm,
        max_iter=max_iter,
        callback=callback,
        earlier=() if previous_x is None else system.earlier(previous_x),
        confirms_rtol=True,
    )


def check_functions(F: object, **optional: object) -> None:
    """Refuse an argument that should be a function and is not."""
    if not callable(F):
        raise InputError("F must be a function of x")
    for name, function in optional.items():
        if function is not None and not callable(function):
            raise InputError(f"{name} must be callable or None, not {type(function).__name__}")


def check_stopping(
    tol: float, rtol: float, norm: float, max_iter: int, max_evaluations: int | None
) -> None:
    """Refuse a stopping rule that makes no sense."""
    if not (isinstance(rtol, Real) and 0 <= rtol < 1):
        raise InputError(f"rtol must be at least 0 and below 1, such as 1e-8, not {rtol!r}")
    if not (isinstance(tol, Real) and 0 <= tol < math.inf and tol + rtol > 0):
        raise InputError(f"tol must be a positive number such as 1e-6, or 0 with rtol, not {tol!r}")
    if not (isinstance(norm, Real) and norm >= 1):
        raise InputError(f"norm must be a number from 1 to numpy.inf, not {norm!r}")
    _check_count("max_iter", max_iter, least=0)
    if max_evaluations is not None:
        _check_count("max_evaluations", max_evaluations, least=1)


def _check_count(name: str, count: float, least: int) -> None:
    if not (isinstance(count, Real) and count >= least and count % 1 == 0):
        raise InputError(f"{name} must be a whole number, at least {least}, not {count!r}")
