"""Data of unequal variance, scaled so that their noise is equal."""

from csrecover.engine.step import Vector
from csrecover.recovery.operators.base import Operator


class Weighted(Operator):
    """`inner`, with each datum times its positive weight. The data must be weighted alike."""

    exact = False

    def __init__(self, inner: Operator, weights: Vector) -> None:
        self.inner, self.weights = inner, weights
        self.shape, self.density = inner.shape, inner.density
        self.norm = inner.norm * float(weights.max())
        # The inverse scales as 1 / weight² where the operator is strong, and not at all where μ
        # outweighs it. This lies halfway.
        self._balance = weights**-0.5

    def forward(self, x: Vector) -> Vector:
        return self.weights * self.inner.forward(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.inner.adjoint(self.weights * y)

    def gram(self, y: Vector) -> Vector:
        return self.weights * self.inner.gram(self.weights * y)

    def precondition(self, y: Vector, mu: float) -> Vector:
        return self._balance * self.inner.precondition(self._balance * y, mu)

    def guess(self, data: Vector) -> Vector:
        return self.inner.guess(data / self.weights)

    def crop(self, x: Vector) -> Vector:
        return self.inner.crop(x)
