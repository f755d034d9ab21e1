"""0 ∈ F(x) + ∂g(x), and two equations that have its solutions.

Below, P is the proximal map of t·g, which for a set is its projection. Any v gives a point
p = P(v) and a member of F(p) + ∂g(p), namely N(v) = F(p) + (v − p)/t. Its norm bounds the natural
residual at p, and unlike that it has the units of F.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from csrecover.engine.diagnosis import Diagnosis
from csrecover.engine.step import Point, Vector, length
from csrecover.engine.system import System

Prox: TypeAlias = Callable[[Vector, float], Vector]

# Tseng's step t is short enough when t‖F(p) − F(x)‖ is at most this share of ‖p − x‖. Any share
# below 1 keeps his proof (SIAM J. Control Optim. 38, 2000).
MARGIN = 0.9
# Slopes of F are remembered for this many calls, so that a steep start is forgotten.
# Chosen by hand.
_RECENT = 10


class Candidate(NamedTuple):
    """A point, F there, and a measure of how far it is from a solution."""

    x: Vector
    f: Vector
    residual: float


class Inclusion:
    """With no `prox`, g is the indicator of the system's set, and F is called only inside that.

    Attributes:
        best: the point of least natural residual ‖x − P(x − F(x))‖, with t = 1.
        anchor: the point of least ‖N‖.
        overstepped: Tseng's map met a point at which its step was too long.
    """

    def __init__(self, system: System, prox: Prox | None, norm: float) -> None:
        self.system, self._prox, self._norm = system, prox, norm
        x = system.project(system.start())
        f = system.evaluate(x)
        self.best = Candidate(x, f, self.natural_residual(x, f))
        self.anchor = Candidate(x, f, math.inf)
        self._last = Point(x, f, length(f))
        self.diagnosis = Diagnosis(self._last)
        self._member, self.overstepped = f, False
        self._slopes = deque([0.0], _RECENT)

    @property
    def steepest(self) -> float:
        """The largest recent ‖F(x) − F(y)‖/‖x − y‖."""
        return max(self._slopes)

    def backward(self, v: Vector, step: float) -> Vector:
        """P(v)."""
        if (prox := self._prox) is None:
            return self.system.project(v)
        return self.system.apply(lambda point: prox(point, step), v, "prox")

    def natural_residual(self, x: Vector, f: Vector, bound: float = math.inf) -> float:
        """‖x − P(x − F)‖, of which `bound` is known to be an upper bound."""
        if not np.isfinite(f).all():
            return math.inf
        moved = x - f
        # A run with no solution may go so far that x − F rounds to x, which must not pass.
        # But a tiny F rounds away at a solution too, and then the bound tells the two apart.
        swallowed = min(self.system.measure(np.where(moved == x, f, 0), self._norm), bound)
        return max(self.system.measure(x - self.backward(moved, 1.0), self._norm), swallowed)

    def natural_map(self, x: Vector, f: Vector | None = None) -> Vector:
        """x − P(x − F(x)). Unless F is given, it is evaluated at the nearest point of the set."""
        if f is None:
            x = self.system.project(x)
            f = self.system.evaluate(x)
        return x - self.backward(x - f, 1.0)

    def normal_map(self, v: Vector, step: float) -> Vector:
        """t·N(v): Robinson's map, which is monotone if F is a gradient and t is short enough."""
        return self._visit(v, step)[1]

    def tseng_map(self, z: Vector, step: float) -> Vector:
        """G(z) = z − x + t·N(x − tF(x)), where x is z projected onto the set, if there is one.

        While the step is short enough, G(z)·(z − x*) > 0 for every solution x* unless z is one
        too. That is all that the hyperplane projection needs.
        """
        x = self.system.project(z)
        f = self.system.evaluate(x)
        found, value = self._visit(x - step * f, step)
        if math.isfinite(length(f)) and not (
            step * length(found.f - f) <= MARGIN * length(found.x - x)
        ):
            self.overstepped = True
        return z - x + value

    def probe(self, step: float) -> float:
        """How steep F is over a forward–backward step from the anchor, or a rough one as long."""
        x, f, _ = self.anchor
        origin, lifted = Point(x, f, math.nan), self.lifted(step)
        smooth = self._visit(x - step * f, step)[0]
        if not math.isfinite(smooth.norm):
            return math.inf
        # A method's residual is often smooth, and shows little of how stiff F is.
        signs = np.random.default_rng(0).choice(np.array([-1, 1], x.dtype), x.size)
        rough = self._visit(lifted + signs * (length(smooth.x - x) / math.sqrt(x.size)), step)[0]
        return max(_slope(smooth, origin), _slope(rough, origin))

    def lifted(self, step: float) -> Vector:
        """The v whose p is the anchor."""
        return self.anchor.x + step * (self._member - self.anchor.f)

    def _visit(self, v: Vector, step: float) -> tuple[Point, Vector]:
        """p with F there, and t·N(v)."""
        if not np.isfinite(v).all():
            return Point(v, v, math.inf), v
        x = self.backward(v, step)
        f = self.system.evaluate(x)
        point, value = Point(x, f, length(f)), step * f + (v - x)
        if math.isfinite(point.norm):
            bound = length(value) / step
            # A step below 1 rounds more of F away than the natural residual does.
            trusted = bound if step > 1 else math.inf
            if (residual := self.natural_residual(x, f, trusted)) < self.best.residual:
                self.best = Candidate(x, f, residual)
            if bound < self.anchor.residual:
                self.anchor, self._member = Candidate(x, f, bound), value / step
            self.diagnosis.compare(self._last, point)
            self._slopes.append(_slope(point, self._last))
            self._last = point
        return point, value


def _slope(point: Point, other: Point) -> float:
    """‖ΔF‖/‖Δx‖, or 0 where rounding would decide it."""
    distance = length(point.x - other.x)
    if distance <= 1000 * np.finfo(point.x.dtype).eps * length(point.x):
        return 0.0
    return length(point.f - other.f) / distance
