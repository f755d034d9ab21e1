"""`csrecover.solve_inequality`: checks its arguments and runs a method on the engine."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.inclusion import Inclusion, Prox
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Result
from csrecover.engine.rounds import run_rounds
from csrecover.engine.sets import Projection
from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.errors import InputError
from csrecover.methods.registry import get_method
from csrecover.methods.solve import check_functions, check_stopping, solve


def solve_inequality(
    F: Callable[[Vector], ArrayLike],
    x0: ArrayLike,
    constraint: Projection | None = None,
    method: str | Method | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    prox: Prox | None = None,
    *,
    rtol: float = 0.0,
    norm: float = 2,
    callback: Callable[[Iterate], object] | None = None,
    max_evaluations: int | None = None,
) -> Result:
    """Find x in a closed convex set with F(x)·(y − x) ≥ 0 for all y in it, for a monotone F.

    The arguments and the result are those of `solve`, but the residual is ‖x − P(x − F(x))‖, where
    P is the projection or `prox(·, 1)`. F is called only inside the set.

    Args:
        prox: in place of a set, `prox(v, step)` minimises step·g(x) + ½‖x − v‖² for a convex g.
            The result then has 0 ∈ F(x) + ∂g(x).

    Examples:
        >>> solve_inequality(lambda x: x - [2, -1], [0, 0], Box(0)).x.round(4)
        array([2., 0.])
    """
    check_functions(F, constraint=constraint, prox=prox, callback=callback)
    if constraint is None and prox is None:
        return solve(
            F,
            x0,
            None,
            method,
            tol,
            norm,
            max_iter,
            callback,
            rtol=rtol,
            max_evaluations=max_evaluations,
        )
    if constraint is not None and prox is not None:
        raise InputError("give a constraint or a prox, not both; a prox can include the set")
    check_stopping(tol, rtol, norm, max_iter, max_evaluations)
    system, chosen = System(F, x0, constraint, max_evaluations), get_method(method)
    # As in the loop, results are tested in place of warnings.
    with np.errstate(all="ignore"):
        inclusion = Inclusion(system, prox, norm)
        return run_rounds(
            inclusion, chosen, tol=tol, rtol=rtol, max_iter=max_iter, callback=callback
        )
