"""The interface of an operator."""

from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from csrecover.arrays import Array


class FitBy(Enum):
    """How `Fit` finds the planes near x that explain the data."""

    # The proximal map, where `precondition` is the inverse itself.
    CLOSED_FORM = auto()
    # The proximal map, by an iteration that may fail.
    CONJUGATE_GRADIENTS = auto()
    # The same by `DualFit`, which learns the curvature that `precondition` lacks.
    QUASI_NEWTON = auto()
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
    # Whether the data have a row for each measurement, which holds it for every signal.
    has_rows: bool = False

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    @abstractmethod
    def guess(self, data: Array) -> Array:
        """A cheap first estimate of the planes."""

    def constant(self, data: Array) -> Array:
        """The constant image that fits best."""
        ones: Array = np.ones(self.shape, self.plane_type(data))
        response = self.forward(ones)
        energy = np.vdot(response, response).real
        mean = np.vdot(response, data) / energy if energy > 1e-6 * data.size else 0.0
        value = mean if np.iscomplexobj(ones) else mean.real
        return np.full(self.shape, value, np.result_type(ones, data.real))

    def plane_type(self, data: Array) -> type:
        return np.complex64 if np.iscomplexobj(data) else np.float32

    def precondition(self, y: Array, mu: float) -> Array:
        """(AAᵀ + μI)⁻¹y, or a symmetric, positive approximation to it."""
        return y / (self.norm**2 + mu)

    def gram(self, y: Array) -> Array:
        """AAᵀy"""
        return self.forward(self.adjoint(y))

    def subset(self, kept: Array) -> "LinearMap":
        """With the data that are not `kept` set to zero."""
        return Subset(self, kept)

    def crop(self, x: Array) -> Array:
        """The planes without any padding that the operator needed."""
        return x


class Subset(LinearMap):
    """`whole`, with the data that are not `kept` set to zero."""

    def __init__(self, whole: LinearMap, kept: Array) -> None:
        self._whole, self._kept = whole, kept
        self.shape, self.norm, self.fit_by = whole.shape, whole.norm, whole.fit_by
        self.density, self.is_local = whole.density, whole.is_local

    def forward(self, x: Array) -> Array:
        return self._whole.forward(x) * self._kept

    def adjoint(self, y: Array) -> Array:
        return self._whole.adjoint(y * self._kept)

    def gram(self, y: Array) -> Array:
        return self._whole.gram(y * self._kept) * self._kept

    def precondition(self, y: Array, mu: float) -> Array:
        return self._whole.precondition(y * self._kept, mu) * self._kept

    def guess(self, data: Array) -> Array:
        return self._whole.guess(data)

    def crop(self, x: Array) -> Array:
        return self._whole.crop(x)
