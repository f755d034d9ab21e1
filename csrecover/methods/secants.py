"""The history of steps that the quasi-Newton rules learn from."""

from numbers import Real

import numpy as np

from csrecover.engine.step import Step, Vector, length
from csrecover.errors import InputError

# No step is more than this many times as long as the longest before it. Chosen by hand.
REACH = 10.0


def checked_memory(memory: int) -> int:
    """The number of pairs to keep."""
    if not (isinstance(memory, Real) and memory >= 1 and memory % 1 == 0):
        raise InputError(f"memory must be a whole number, at least 1, not {memory!r}")
    return int(memory)


class Secants:
    """Keeps recent pairs (s, y), each divided by ‖y‖, and bounds the step made from them."""

    def __init__(self, memory: int) -> None:
        self._memory = checked_memory(memory)
        self._s = self._y = np.empty(0)
        self._products = np.zeros((self._memory, self._memory))
        self._stored = 0
        self._longest = 0.0

    def __call__(self, step: Step) -> Vector:
        if not self._s.size:
            self._s, self._y = np.empty((2, self._memory, step.x.size), step.x.dtype)
            self._epsilon = float(np.finfo(step.x.dtype).eps)
        moved, changed, residual = length(step.s), length(step.y), length(step.f)
        # A step that rounding or the set swallowed counts at the length that was meant.
        distance = moved or step.previous_size * length(step.previous_direction)
        self._longest = max(self._longest, distance)
        if not changed > 10 * self._epsilon * residual:
            # F is flat here: there is nothing to learn but that the step was too short.
            self._forget()
            return step.f * (-REACH * distance / residual)
        direction = self._direction(step, moved, changed, residual)
        excess = length(direction) / (REACH * self._longest)
        return direction / excess if excess > 1 else direction

    def _direction(self, step: Step, moved: float, changed: float, residual: float) -> Vector:
        raise NotImplementedError

    def _store(self, s: Vector, y: Vector, changed: float) -> int:
        slot = self._stored % self._memory
        np.divide(s, changed, out=self._s[slot])
        np.divide(y, changed, out=self._y[slot])
        self._stored += 1
        return slot

    def _forget(self) -> None:
        self._stored = 0
        self._products[:] = 0

    def _history(self) -> tuple[Vector, Vector, Vector]:
        used = min(self._stored, self._memory)
        return self._s[:used], self._y[:used], self._products[:used, :used]
