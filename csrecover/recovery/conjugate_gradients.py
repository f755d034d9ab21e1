"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952).

SciPy's take flat vectors and stop on the plain residual. These keep an array's shape and precision,
and stop on the residual as the preconditioner measures it, which bounds the error of a fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array


class LinearSolution(NamedTuple):
    x: Array
    steps: int
    converged: bool
    residual: Array


def conjugate_gradients(
    product: Callable[[Array], Array],
    b: Array,
    *,
    max_steps: int,
    rtol: float = 0.0,
    atol: float = 0.0,
    precondition: Callable[[Array], Array] | None = None,
) -> LinearSolution:
    """Solve Hx = b from x = 0, for a Hermitian, positive H that `product` applies.

    With P the preconditioner and r = b − Hx, it stops once √(rᴴPr) ≤ max(rtol·√(bᴴPb), atol).
    """
    x, residual, direction = np.zeros_like(b), b, np.zeros_like(b)
    previous, allowed = np.inf, atol**2
    for step in range(max_steps + 1):
        preconditioned = residual if precondition is None else precondition(residual)
        squared = float(np.vdot(residual, preconditioned).real)
        if step == 0:
            allowed = max(allowed, rtol**2 * squared)
        if squared <= allowed or step == max_steps:
            break
        direction = preconditioned + squared / previous * direction
        image = product(direction)
        curvature = float(np.vdot(direction, image).real)
        # Rounding can leave a singular H with no curvature along the direction.
        if not curvature > 0:
            break
        x += squared / curvature * direction
        residual, previous = residual - squared / curvature * image, squared
    return LinearSolution(x, step, squared <= allowed, residual)
