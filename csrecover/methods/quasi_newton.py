"""csrecover's own methods: quasi-Newton directions whose trial point is usually taken.

Both learn the scale of F from the steps, so neither has a step length to tune.
"""

import numpy as np

from csrecover.engine.line_search import Line, LineSearch
from csrecover.engine.method import Method
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector, length
from csrecover.methods.anderson import Anderson
from csrecover.methods.hooks import hookimpl
from csrecover.methods.secants import REACH, Secants


class Lbfgs(Secants):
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
            parameters={"memory": None},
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
