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
        # Aᵀy, and the x, μ and accuracy that y was last found for.
        self._change: Vector | None = None
        self._asked: tuple[Vector, float, float] | None = None

    def __call__(self, x: Vector, mu: float, accuracy: float) -> Vector:
        """`accuracy` is the root-mean-square error allowed in the result."""
        operator = self.operator
        if operator.exact:
            misfit = self.data - operator.forward(x)
            return x + operator.adjoint(operator.precondition(misfit, mu))
        # A stage asks twice about its start: for its pilot, and for its first residual.
        asked = self._asked
        if not (asked and asked[1:] == (mu, accuracy) and np.array_equal(asked[0], x)):
            start = x if self._change is None else x + self._change
            residual = self.data - operator.forward(start) - mu * self._y
            allowed = (operator.overstatement * accuracy) ** 2 * x.size
            if self._improve(residual, mu, allowed) or self._change is None:
                self._change = operator.adjoint(self._y)
            self._asked = x.copy(), mu, accuracy
        return x + self._change

    def _improve(self, residual: Vector, mu: float, allowed: float) -> bool:
        """Steps on y until ‖error in z‖² is at most `allowed`. Returns whether it took any."""
        operator = self.operator
        direction, previous = np.zeros_like(residual), np.inf
        for _ in range(_MOST_STEPS):
            preconditioned = operator.precondition(residual, mu)
            # With the true inverse in place of the preconditioner, this bounds ‖error in z‖².
            error = float(np.vdot(residual, preconditioned).real)
            if not error > allowed:
                break
            direction = preconditioned + error / previous * direction
            product = operator.gram(direction) + mu * direction
            size = error / float(np.vdot(direction, product).real)
            self._y += size * direction
            residual -= size * product
            previous = error
        return previous < np.inf
