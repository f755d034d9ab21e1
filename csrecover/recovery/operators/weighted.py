"""Another operator with its data weighted, so that their noise is equal."""

from csrecover.arrays import Array
from csrecover.recovery.operators.base import LinearMap


class Weighted(LinearMap):
    """`inner`, with each datum times its positive weight. The data must be weighted alike."""

    def __init__(self, inner: LinearMap, weights: Array) -> None:
        self.inner, self.weights = inner, weights
        self.shape, self.density, self.is_local = inner.shape, inner.density, inner.is_local
        self.norm = inner.norm * float(weights.max())
        # The inverse scales as 1 / weight² where the operator is strong, and not at all where μ
        # outweighs it. This lies halfway.
        self._balance = weights**-0.5

    def forward(self, x: Array) -> Array:
        return self.weights * self.inner.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.weights * y)

    def gram(self, y: Array) -> Array:
        return self.weights * self.inner.gram(self.weights * y)

    def precondition(self, y: Array, mu: float) -> Array:
        return self._balance * self.inner.precondition(self._balance * y, mu)

    def guess(self, data: Array) -> Array:
        return self.inner.guess(data / self.weights)

    def crop(self, x: Array) -> Array:
        return self.inner.crop(x)
