"""The fit to the data where it has no closed form, as when the image has a lower bound.

The z ≥ lower that minimises ‖Az − b‖² + μ‖z − x‖² is z(y) = max(x + Aᴴy, lower), where y minimises
a smooth convex function with the gradient Az(y) + μy − b: the Lagrangian dual. Limited-memory BFGS
(Nocedal, 1980) finds y, at two products a step. Without a bound it is conjugate gradients.
"""

from collections import deque

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.fit import MOST_STEPS, RAN_OUT

# Pairs of vectors that are kept. Chosen by hand.
_MEMORY = 20
# Along a line the function is piecewise quadratic, so a few of Newton's steps find its minimum.
_NEWTON_STEPS = 4


class DualFit:
    """Each call starts from the last y, and keeps the curvature that earlier calls measured."""

    def __init__(self, operator: LinearMap, data: Array, lower: float | None) -> None:
        self.operator, self.data, self.lower = operator, data, lower
        self._y = np.zeros(data.shape, np.result_type(data, float))
        self._change: Array | float = 0.0  # Aᴴy
        # Steps in y, and the changes of Az that they made. Neither depends on μ.
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._ran_out = False

    @property
    def effort(self) -> Effort:
        """A failure if the last call fell short. Its steps are part of one evaluation of F."""
        return Effort(failure=RAN_OUT if self._ran_out else None)

    def __call__(self, x: Array, mu: float, accuracy: float) -> Array:
        """`accuracy` is the root-mean-square error allowed in the result."""
        operator = self.operator
        if isinstance(self._change, np.ndarray):
            self._advance(x, -self._y, -self._change, mu)
        z = self._bounded(x + self._change)
        seen = operator.forward(z)
        for step in range(MOST_STEPS + 1):
            gradient = seen + mu * self._y - self.data
            direction = -self._inverse_hessian(gradient, mu)
            # The Newton decrement estimates the squared error in z.
            self._ran_out = -_dot(gradient, direction) > accuracy**2 * x.size
            if not self._ran_out or step == MOST_STEPS:
                break
            size = self._advance(x, direction, operator.adjoint(direction), mu)
            z = self._bounded(x + self._change)
            seen, before = operator.forward(z), seen
            if size:
                self._secants.append((size * direction, seen - before))
        return z

    def _bounded(self, values: Array) -> Array:
        return values if self.lower is None else np.maximum(values, np.float32(self.lower))

    def _advance(self, x: Array, direction: Array, back: Array, mu: float) -> float:
        """Moves y to the minimum along a direction whose image under Aᴴ is `back`."""
        start, size = x + self._change, 0.0
        slope, curvature = (
            _dot(mu * self._y - self.data, direction),
            mu * _dot(direction, direction),
        )
        if not curvature > 0:
            return 0.0
        for _ in range(1 if self.lower is None else _NEWTON_STEPS):
            values = start + np.float32(size) * back
            free = back if self.lower is None else back * (values > self.lower)
            along = _dot(self._bounded(values), back) + slope + size * curvature
            size -= along / (_dot(free, back) + curvature)
        self._y, self._change = self._y + size * direction, self._change + np.float32(size) * back
        return size

    def _inverse_hessian(self, vector: Array, mu: float) -> Array:
        """The two-loop recursion, from the operator's preconditioner."""
        pairs = [(s, t + mu * s) for s, t in self._secants]
        triples = [(s, t, curvature) for s, t in pairs if (curvature := _dot(s, t)) > 0]
        shares = []
        for s, t, curvature in reversed(triples):
            shares.append(_dot(s, vector) / curvature)
            vector = vector - shares[-1] * t
        vector = self.operator.precondition(vector, mu)
        if triples:
            s, t, curvature = triples[-1]
            vector *= curvature / _dot(t, self.operator.precondition(t, mu))
        for (s, t, curvature), share in zip(triples, reversed(shares), strict=True):
            vector = vector + (share - _dot(t, vector) / curvature) * s
        return vector


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)
