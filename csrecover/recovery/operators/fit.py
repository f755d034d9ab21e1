"""The step towards the data: the proximal map of least squares."""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.conjugate_gradients import conjugate_gradients
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.base import FitBy, LinearMap

# Steps in one fit. Needing more means that A is too ill conditioned. Chosen by hand.
MOST_STEPS = 300
RAN_OUT = (
    "conjugate gradients did not converge in the fit to the data, so the result may fall short; "
    "the measurements are badly conditioned, so even out their scales or give a higher noise"
)


class Fit:
    """fit(x) minimises ‖Az − b‖² + μ‖z − x‖², and equals x + Aᵀy with (AAᵀ + μI)y = b − Ax.

    Without a closed form, y comes from conjugate gradients that start at the last y. An operator
    may ask for one gradient step instead: see `FitBy`.
    """

    def __init__(self, operator: LinearMap, data: Array) -> None:
        self.operator, self.data = operator, data
        self._y = np.zeros_like(data)
        self._change: Array | None = None  # Aᵀy
        self._ran_out = False

    @property
    def effort(self) -> Effort:
        """A failure if the last call fell short. Its steps are part of one evaluation of F."""
        return Effort(failure=RAN_OUT if self._ran_out else None)

    def __call__(self, x: Array, mu: float, accuracy: float) -> Array:
        """`accuracy` is the root-mean-square error allowed in the result."""
        operator = self.operator
        if operator.fit_by is not FitBy.CONJUGATE_GRADIENTS:
            misfit = self.data - operator.forward(x)
            return x + operator.adjoint(operator.precondition(misfit, mu))
        start = x if self._change is None else x + self._change
        residual = self.data - operator.forward(start) - mu * self._y
        # If the preconditioner is the true inverse, the preconditioned residual bounds z's error.
        found = conjugate_gradients(
            lambda y: operator.gram(y) + mu * y,
            residual,
            max_steps=MOST_STEPS,
            atol=operator.overstatement * accuracy * x.size**0.5,
            precondition=lambda y: operator.precondition(y, mu),
        )
        self._y, self._ran_out = self._y + found.x, not found.converged
        if found.steps or self._change is None:
            self._change = operator.adjoint(self._y)
        return x + self._change
