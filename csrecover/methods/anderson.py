"""Anderson acceleration: cancel as much of F as past changes in F can, and step down the rest.

`python tuning/default_method.py` shows what each constant of the long history is worth.
"""

import math

import numpy as np

from csrecover.engine.step import Step, Vector, length
from csrecover.methods.secants import Secants, checked_memory

# Pairs (s, y) in a short history, which is dropped whenever it predicts badly.
SHORT_MEMORY = 8
# The most pairs in a long history, unless told otherwise.
LONG_MEMORY = 256
# Unless told otherwise, a long history holds this many numbers of s, and as many of y: 8 MB.
HISTORY_SIZE = 2**19
# A history is dropped when ‖F‖ comes out this many times larger than it predicted.
SURPRISE = 4.0

# The variance that each step adds to a long history's model, however well that predicted it.
DRIFT = 1e-3
# A residual up to this many times the predicted one is no sign that F is curved.
SLACK = 1.5
# While a long history is still short, it is dropped at this smaller surprise.
EARLY_SURPRISE = 2.0
# It is also dropped when its direction and F have a cosine above this. A rotation gives 0.
UPHILL = 0.1


class Anderson:
    """Keeps `memory` steps; with None, as many as are cheap.

    Single precision always restarts, since it cannot resolve the overlaps of a long history.
    """

    def __init__(self, memory: int | None) -> None:
        self._memory = None if memory is None else checked_memory(memory)
        self._rule: Secants | None = None

    def __call__(self, step: Step) -> Vector:
        self._rule = self._rule or self._rule_for(step.x)
        return self._rule(step)

    def _rule_for(self, x: Vector) -> Secants:
        if x.dtype != np.float64:
            return _Restarted(self._memory or SHORT_MEMORY)
        cheap = min(LONG_MEMORY, HISTORY_SIZE // x.size, 2 * x.size)
        memory = self._memory or max(cheap, SHORT_MEMORY)
        return _Fading(memory) if memory > SHORT_MEMORY else _Restarted(memory)


class _Restarted(Secants):
    """A short history, dropped whenever it predicts badly."""

    _predicted = math.inf

    def _direction(self, step: Step, moved: float, changed: float, residual: float) -> Vector:
        if residual > SURPRISE * self._predicted:
            self._forget()
        slot = self._store(step.s, step.y, changed)
        s, y, gram = self._history()
        gram[slot] = gram[:, slot] = y @ y[slot]
        ridge = max(1e-10, 10 * self._epsilon) * np.eye(len(y))
        weights = np.linalg.solve(gram + ridge, y @ step.f).astype(y.dtype)
        direction = np.dot(weights, y)
        direction -= step.f
        self._predicted = length(direction)
        direction *= moved / changed
        direction -= np.dot(weights, s)
        return direction


class _Fading(Secants):
    """A long history, in which each pair counts for less the more F has since proved curved.

    The inverse Jacobian is modelled as a random walk, whose steps are as large as the errors of
    prediction. Two pairs share the walk since the later of them, so the best estimate has the
    usual Gram matrix times 1 + min(driftᵢ, driftⱼ). On a linear F that is close to GMRES.
    """

    def __init__(self, memory: int) -> None:
        super().__init__(memory)
        self._drifts, self._sizes = np.zeros((2, self._memory))
        self._predicted = math.inf

    def _direction(self, step: Step, moved: float, changed: float, residual: float) -> Vector:
        # Progress that falls short of the prediction means curvature; a rise may mean stiffness.
        strict = self._stored <= SHORT_MEMORY and residual < length(step.previous_f)
        if residual > (EARLY_SURPRISE if strict else SURPRISE) * self._predicted:
            self._forget()
        # A pair whose drift is 1e6 has no weight left, and more could overflow.
        error = min(max(residual - SLACK * self._predicted, 0) / changed, 1e3)
        self._drifts += DRIFT + error * error
        direction = self._extrapolate(step, moved, changed)
        # No zero of a monotone F lies uphill, so the history that points there is wrong.
        if step.f @ direction > UPHILL * residual * length(direction):
            self._forget()
            return self._extrapolate(step, moved, changed)
        return direction

    def _extrapolate(self, step: Step, moved: float, changed: float) -> Vector:
        slot = self._store(step.s, step.y, changed)
        self._drifts[slot], self._sizes[slot] = 0, moved / changed
        s, y, gram = self._history()
        gram[slot] = gram[:, slot] = y @ y[slot]
        spreads, sizes = 1 + self._drifts[: len(y)], self._sizes[: len(y)]
        covariance = gram * np.minimum.outer(spreads, spreads) + np.diag(1e-10 * spreads)
        weights = np.linalg.solve(covariance, y @ step.f)
        rest = weights @ y - step.f
        self._predicted = length(rest)
        # What the history cannot cancel is mostly stiff, so it gets the shortest trusted step.
        direction = (sizes * spreads).min() * rest - weights @ s
        # A young history is not trusted to go farther than its flattest pair would.
        excess = length(direction) / (sizes.max() * length(step.f))
        return direction / excess if excess > 1 and self._stored <= SHORT_MEMORY else direction
