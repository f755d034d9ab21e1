"""The step towards the data: the proximal map of least squares."""

from itertools import count

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.base import FitBy, Operator

_MOST_STEPS = 300
_RAN_OUT = (
    "conjugate gradients did not converge in the fit to the data, so the result may fall short; "
    "the measurements are badly conditioned, so even out their scales or give a higher noise"
)


class Fit:
    """fit(x) minimises ‖Az − b‖² + μ‖z − x‖², and equals x + Aᵀy with (AAᵀ + μI)y = b − Ax.

    Without a closed form, y comes from conjugate gradients that start at the last y. They are
    written out because they stop on the error in z, which SciPy's cannot see. An operator
    may ask for one gradient step instead: see `FitBy`.
    """

    def __init__(self, operator: Operator, data: Array) -> None:
        self.operator, self.data = operator, data
        self._y = np.zeros_like(data)
        self._change: Array | None = None  # Aᵀy
        self._ran_out = False

    @property
    def effort(self) -> Effort:
        """A failure if the last call fell short. Its steps are part of one evaluation of F."""
        return Effort(failure=_RAN_OUT if self._ran_out else None)

    def __call__(self, x: Array, mu: float, accuracy: float) -> Array:
        """`accuracy` is the root-mean-square error allowed in the result."""
        operator = self.operator
        if operator.fit_by is not FitBy.CONJUGATE_GRADIENTS:
            misfit = self.data - operator.forward(x)
            return x + operator.adjoint(operator.precondition(misfit, mu))
        start = x if self._change is None else x + self._change
        residual = self.data - operator.forward(start) - mu * self._y
        allowed = (operator.overstatement * accuracy) ** 2 * x.size
        if self._improve(residual, mu, allowed) or self._change is None:
            self._change = operator.adjoint(self._y)
        return x + self._change

    def _improve(self, residual: Array, mu: float, allowed: float) -> bool:
        """Steps on y until ‖error in z‖² is at most `allowed`. Returns whether it took any."""
        operator = self.operator
        direction, previous = np.zeros_like(residual), np.inf
        for step in count():
            preconditioned = operator.precondition(residual, mu)
            # With the true inverse in place of the preconditioner, this bounds ‖error in z‖².
            error = float(np.vdot(residual, preconditioned).real)
            self._ran_out = error > allowed
            if not self._ran_out or step == _MOST_STEPS:
                break
            direction = preconditioned + error / previous * direction
            product = operator.gram(direction) + mu * direction
            size = error / float(np.vdot(direction, product).real)
            self._y += size * direction
            residual -= size * product
            previous = error
        return previous < np.inf
