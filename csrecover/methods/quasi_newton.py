"""csrecover's own methods: quasi-Newton directions whose trial point is usually taken."""

from collections import deque

import numpy as np

from csrecover.engine.line_search import LineSearch
from csrecover.engine.method import Method
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector
from csrecover.methods.hooks import hookimpl


class Anderson:
    """Cancel as much of F as the last `memory` changes in F can, and step down what is left."""

    def __init__(self, memory: int) -> None:
        self._memory = memory

    def __call__(self, step: Step) -> Vector:
        if step.k == 1:
            self._s = np.empty((self._memory, step.x.size), step.x.dtype)
            self._y = np.empty_like(self._s)
            self._gram = np.zeros((self._memory, self._memory))
        slot, used = (step.k - 1) % self._memory, min(step.k, self._memory)
        length = np.linalg.norm(step.y) or np.inf
        self._s[slot], self._y[slot] = step.s / length, step.y / length
        s, y = self._s[:used], self._y[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = y @ y[slot]
        ridge = 100 * np.finfo(step.x.dtype).eps * np.eye(used)
        weights = np.linalg.solve(self._gram[:used, :used] + ridge, y @ step.f).astype(s.dtype)
        return (weights @ y - step.f) * np.linalg.norm(s[slot]) - weights @ s


class Lbfgs:
    """The limited-memory BFGS direction, for F with a symmetric Jacobian."""

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=memory)
        self._scale = 1.0

    def __call__(self, step: Step) -> Vector:
        free = step.f != step.x
        s, y = step.s * free, step.y * free
        curvature = s @ y
        if curvature > 1e-10 * (s @ s):
            self._pairs.append((s, y, curvature))
            self._scale = curvature / (y @ y)
        q, weights = -step.f * free, []
        for s, y, curvature in reversed(self._pairs):
            weights.append(s @ q / curvature)
            q -= weights[-1] * y
        q *= self._scale
        for s, y, curvature in self._pairs:
            q += (weights.pop() - y @ q / curvature) * s
        return np.where(free, q, -step.f)


@hookimpl
def csrecover_methods() -> list[Method]:
    return [
        Method(
            "anderson",
            Anderson,
            line_search=LineSearch("C", sigma=1e-8, rho=0.5),
            shortcut=Shortcut(),
            parameters={"memory": 8},
            summary="Anderson acceleration, safeguarded by the projection",
            citation="Anderson, J. ACM 12 (1965) 547–560",
        ),
        Method(
            "lbfgs",
            Lbfgs,
            line_search=LineSearch("C", sigma=1e-8, rho=0.5),
            shortcut=Shortcut(),
            parameters={"memory": 8},
            summary="Limited-memory BFGS for symmetric systems, safeguarded by the projection",
            citation="Nocedal, Math. Comp. 35 (1980) 773–782",
        ),
    ]
