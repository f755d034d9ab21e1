"""The interface of an operator."""

from abc import ABC, abstractmethod

from csrecover.engine.step import Vector


class Operator(ABC):
    """A linear map A from planes of `shape` to data."""

    shape: tuple[int, ...]
    # An upper bound on ‖A‖.
    norm: float = 1.0
    # Whether `precondition` is the inverse itself, so that a fit has a closed form.
    exact: bool = True
    # By what factor an error that is measured through `precondition` exceeds the true one.
    overstatement: float = 1.0
    # The share of the data that was measured; for a matrix, measurements per pixel.
    density: float = 1.0

    @abstractmethod
    def forward(self, x: Vector) -> Vector: ...

    @abstractmethod
    def adjoint(self, y: Vector) -> Vector: ...

    @abstractmethod
    def guess(self, data: Vector) -> Vector:
        """A cheap first estimate of the planes."""

    def precondition(self, y: Vector, mu: float) -> Vector:
        """(AAᵀ + μI)⁻¹y, or a symmetric, positive approximation to it."""
        return y / (self.norm**2 + mu)

    def gram(self, y: Vector) -> Vector:
        """AAᵀy"""
        return self.forward(self.adjoint(y))

    def crop(self, x: Vector) -> Vector:
        """The planes without any padding that the operator needed."""
        return x
