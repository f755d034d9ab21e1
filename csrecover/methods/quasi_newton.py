"""csrecover's own methods: quasi-Newton directions whose trial point is usually taken."""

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
        )
    ]
