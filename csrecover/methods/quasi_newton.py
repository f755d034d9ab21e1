"""csrecover's own methods: quasi-Newton directions whose trial point is usually taken.

Both learn the scale of F from the steps, so neither has a step length to tune.
"""

import math

import numpy as np

from csrecover.engine.line_search import Line, LineSearch
from csrecover.engine.method import Method
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector, length
from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl

# No step is more than this many times as long as the longest before it.
REACH = 10.0
# Anderson forgets its history when ‖F‖ comes out this many times larger than it predicted.
SURPRISE = 4.0


class _Secants:
    """Keeps recent pairs (s, y), each divided by ‖y‖, and bounds the step made from them."""

    def __init__(self, memory: int) -> None:
        if not (memory >= 1 and memory % 1 == 0):
            raise InputError(f"memory must be a whole number, at least 1, not {memory!r}")
        self._memory = int(memory)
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


class Anderson(_Secants):
    """Cancel as much of F as the recent changes in F can, and step down what is left."""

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


class Lbfgs(_Secants):
    """Limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel.

    Where F equals x, as it does at the entries that a threshold sets to zero, the step is −x and
    the model leaves that entry out.
    """

    def __init__(self, memory: int) -> None:
        super().__init__(memory)
        self._curvatures = np.zeros(self._memory)

    def _direction(self, step: Step, moved: float, changed: float, residual: float) -> Vector:
        free = step.f != step.x
        f, new_y = step.f * free, step.y * free
        curvature, free_change = float(step.s @ new_y), length(new_y)
        if curvature > 1e-8 * moved * free_change:
            self._learn(step.s * free, new_y, free_change, curvature)
        if not self._stored:
            return np.where(free, f * (-moved / changed), -step.f)
        s, y, inverse = self._history()
        first = np.dot(inverse, np.dot(s, f))
        rest = np.dot(first.astype(f.dtype), y) - f
        rest *= self._scale
        second = np.dot(self._curvatures[: len(s)] * first + np.dot(y, rest), inverse)
        rest -= np.dot(second.astype(f.dtype), s)
        return np.where(free, rest, -step.f)

    def _learn(self, new_s: Vector, new_y: Vector, changed: float, curvature: float) -> None:
        """Update the inverse of the triangle of products sᵢ·yⱼ, where i is no newer than j."""
        slot = self._store(new_s, new_y, changed)
        s, y, inverse = self._history()
        self._curvatures[slot] = self._scale = curvature / changed / changed
        inverse[slot] = inverse[:, slot] = 0
        inverse[:, slot] = np.dot(inverse, np.dot(s, y[slot])) / -self._scale
        inverse[slot, slot] = 1 / self._scale


def cautious_start(line: Line) -> float:
    """Step 1, unless the very first step would be far larger than both x and 1."""
    if line.step is not None:
        return 1.0
    return min(1.0, float(REACH * max(1.0, np.abs(line.x).max()) / np.abs(line.direction).max()))


@hookimpl
def csrecover_methods() -> list[Method]:
    safeguard = LineSearch("angle", sigma=0.3, rho=0.3)
    return [
        Method(
            "anderson",
            Anderson,
            line_search=safeguard,
            first_step=cautious_start,
            shortcut=Shortcut(),
            parameters={"memory": 8},
            summary="Anderson acceleration, safeguarded by the projection",
            citation="Anderson, J. ACM 12 (1965) 547–560",
        ),
        Method(
            "lbfgs",
            Lbfgs,
            line_search=safeguard,
            first_step=cautious_start,
            # BFGS lowers an objective, and ‖F‖ may rise far and stay up long while it does.
            shortcut=Shortcut(growth=100.0, patience=100),
            parameters={"memory": 16},
            summary="L-BFGS for symmetric systems, safeguarded by the projection",
            citation="Nocedal, Math. Comp. 35 (1980) 773–782",
        ),
    ]
