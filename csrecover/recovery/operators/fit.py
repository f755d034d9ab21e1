"""The proximal map of the misfit to the data."""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.operators.base import Operator

_MOST_STEPS = 300


class Fit:
    """fit(x) minimises ‖Az − b‖² + μ‖z − x‖², and equals x + Aᵀy with (AAᵀ + μI)y = b − Ax.

    Without a closed form, y comes from conjugate gradients that start at the last y. They are
    written out because they stop on the error in z, which SciPy's cannot see.
    """

    def __init__(self, operator: Operator, data: Vector) -> None:
        self.operator, self.data = operator, data
        self._y = np.zeros_like(data)

    def __call__(self, x: Vector, mu: float, accuracy: float) -> Vector:
        """`accuracy` is the root-mean-square error allowed in the result."""
        operator = self.operator
        misfit = self.data - operator.forward(x)
        if operator.exact:
            return x + operator.adjoint(operator.precondition(misfit, mu))
        y = self._y
        residual = misfit - operator.gram(y) - mu * y
        direction, previous = np.zeros_like(y), np.inf
        for _ in range(_MOST_STEPS):
            preconditioned = operator.precondition(residual, mu)
            # With the true inverse in place of the preconditioner, this bounds ‖error in z‖².
            error = float(np.vdot(residual, preconditioned).real)
            if not error > accuracy**2 * x.size:
                break
            direction = preconditioned + error / previous * direction
            product = operator.gram(direction) + mu * direction
            size = error / float(np.vdot(direction, product).real)
            y += size * direction
            residual -= size * product
            previous = error
        return x + operator.adjoint(y)
