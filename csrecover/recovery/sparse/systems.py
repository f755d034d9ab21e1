"""The monotone systems whose zeros minimise ½‖Ax − b‖² + a penalty, for ‖A‖ ≤ 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.recovery.sparse.penalty import Penalty, soft_residual


@dataclass(frozen=True, eq=False)
class NaturalSystem:
    """F(x) = x − soft(x − gradient(x), weight), whose unknowns are x itself.

    Attributes:
        is_affine: the gradient is, as for least squares. A line search then calls it only once.
    """

    gradient: Callable[[Vector], Vector]
    weight: float | Vector
    nonnegative: bool = False
    is_affine: bool = True

    def system(self, x0: Vector) -> System:
        """What the engine runs on, starting from the signal x0."""
        start, constraint = self.to_unknowns(x0), _nonnegative if self.is_bounded else None
        if not self.is_affine:
            return System(self.residual, start, constraint)
        return System(self.residual_with, start, constraint, affine=self._gradient_at)

    @property
    def is_bounded(self) -> bool:
        """Whether the unknowns are at least zero."""
        return self.nonnegative

    def to_unknowns(self, x: Vector) -> Vector:
        return x

    def to_signal(self, unknowns: Vector) -> Vector:
        return unknowns

    def residual(self, unknowns: Vector) -> Vector:
        return self.residual_with(unknowns, self._gradient_at(unknowns))

    def residual_with(self, unknowns: Vector, gradient: Vector) -> Vector:
        return soft_residual(unknowns, gradient, self.weight, self.nonnegative)

    def answer(self, result: Result) -> Vector:
        """The signal after one more thresholding step, which makes its zeros exact."""
        return result.x - result.fun

    def _gradient_at(self, unknowns: Vector) -> Vector:
        return self.gradient(self.to_signal(unknowns))


class SplitSystem(NaturalSystem):
    """Xiao and Zhu's F(u, v) = (min(u, weight + g), min(v, weight − g)) on u, v ≥ 0.

    The signal is u − v and g is its gradient. The unknowns are u and v, stacked.
    """

    @property
    def is_bounded(self) -> bool:
        return True

    def to_unknowns(self, x: Vector) -> Vector:
        return np.maximum(np.stack([x, -x]), 0)

    def to_signal(self, unknowns: Vector) -> Vector:
        return unknowns[0] - unknowns[1]

    def residual_with(self, unknowns: Vector, gradient: Vector) -> Vector:
        bounds = np.empty_like(unknowns)
        np.add(self.weight, gradient, out=bounds[0])
        np.subtract(self.weight, gradient, out=bounds[1])
        return np.minimum(unknowns, bounds, out=bounds)

    def answer(self, result: Result) -> Vector:
        x = self.to_signal(result.x)
        return x - soft_residual(x, self.gradient(x), self.weight)


class GroupSystem(NaturalSystem):
    """F(x) = x − prox(x − gradient(x)), where the proximal map shortens each group."""

    def __init__(self, gradient: Callable[[Vector], Vector], penalty: Penalty) -> None:
        super().__init__(gradient, penalty.weights, penalty.nonnegative)
        self._penalty = penalty

    def residual_with(self, unknowns: Vector, gradient: Vector) -> Vector:
        return self._penalty.natural_residual(unknowns, gradient)


def l1_system(
    gradient: Callable[[Vector], Vector],
    weight: float | Vector,
    method: Method,
    *,
    is_complex: bool = False,
    nonnegative: bool = False,
    is_affine: bool = True,
) -> NaturalSystem:
    """The system that a method runs on, given gradient(x) = Aᴴ(Ax − b).

    Plain projection methods get the split that they were published with. Complex numbers have
    no positive and negative parts, and for x ≥ 0 the two systems are the same.
    """
    natural = method.shortcut is not None or is_complex or nonnegative
    return (NaturalSystem if natural else SplitSystem)(gradient, weight, nonnegative, is_affine)


def penalised_system(
    gradient: Callable[[Vector], Vector], penalty: Penalty, method: Method, x: Vector
) -> NaturalSystem:
    """`l1_system` for any penalty, and signals like x. A group cannot be split by sign."""
    if not penalty.is_entrywise(x):
        return GroupSystem(gradient, penalty)
    is_complex, nonnegative = x.dtype.kind == "c", penalty.nonnegative
    return l1_system(
        gradient, penalty.weights, method, is_complex=is_complex, nonnegative=nonnegative
    )


def _nonnegative(x: Vector) -> Vector:
    """Box(0, None), without its checks on every call."""
    return np.maximum(x, 0)
