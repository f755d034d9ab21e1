"""Some of the data of another operator."""

from csrecover.engine.step import Vector
from csrecover.recovery.operators.base import Operator


class Subset(Operator):
    def __init__(self, whole: Operator, kept: Vector) -> None:
        self._whole, self._kept = whole, kept
        self.shape, self.norm, self.exact = whole.shape, whole.norm, whole.exact
        self.density = whole.density

    def forward(self, x: Vector) -> Vector:
        return self._whole.forward(x) * self._kept

    def adjoint(self, y: Vector) -> Vector:
        return self._whole.adjoint(y * self._kept)

    def gram(self, y: Vector) -> Vector:
        return self._whole.gram(y * self._kept) * self._kept

    def precondition(self, y: Vector, mu: float) -> Vector:
        return self._whole.precondition(y * self._kept, mu) * self._kept

    def guess(self, data: Vector) -> Vector:
        return self._whole.guess(data)

    def crop(self, x: Vector) -> Vector:
        return self._whole.crop(x)
