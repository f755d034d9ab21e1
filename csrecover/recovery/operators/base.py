"""The interface of an operator."""

from abc import ABC, abstractmethod
from enum import Enum, auto

from csrecover.arrays import Array


class FitBy(Enum):
    """How `Fit` finds the planes near x that explain the data."""

    # The proximal map, where `precondition` is the inverse itself.
    CLOSED_FORM = auto()
    # The proximal map, by an iteration that may fail.
    CONJUGATE_GRADIENTS = auto()
    # No proximal map, but one preconditioned step towards it, which must be non-expansive.
    GRADIENT_STEP = auto()


class LinearMap(ABC):
    """A linear map A from planes of `shape` to data."""

    shape: tuple[int, ...]
    # An upper bound on ‖A‖.
    norm: float = 1.0
    fit_by: FitBy = FitBy.CONJUGATE_GRADIENTS
    # By what factor an error that is measured through `precondition` exceeds the true one.
    overstatement: float = 1.0
    # The share of the data that was measured; for a matrix, measurements per pixel.
    density: float = 1.0
    # Whether each datum is a mean, with positive weights, over pixels that lie together.
    is_local: bool = False

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    @abstractmethod
    def guess(self, data: Array) -> Array:
        """A cheap first estimate of the planes."""

    def precondition(self, y: Array, mu: float) -> Array:
        """(AAᵀ + μI)⁻¹y, or a symmetric, positive approximation to it."""
        return y / (self.norm**2 + mu)

    def gram(self, y: Array) -> Array:
        """AAᵀy"""
        return self.forward(self.adjoint(y))

    def crop(self, x: Array) -> Array:
        """The planes without any padding that the operator needed."""
        return x
