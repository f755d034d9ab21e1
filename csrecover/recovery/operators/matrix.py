"""Any linear measurements of an image."""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.linear import Linear, random_vector, spectral_norm
from csrecover.recovery.operators.base import FitBy, LinearMap

# About a hundred times the precision of single floats.
_ROUNDING = 1e-5


class Matrix(LinearMap):
    """A / `gain` on one plane. Orthonormal rows have a closed-form fit.

    The gain is a typical singular value. The largest would not do: in a matrix of zeros and ones,
    as a single-pixel camera has, it stands far above the rest.
    """

    def __init__(self, linear: Linear, shape: tuple[int, ...], is_complex: bool) -> None:
        self._linear, self.shape = linear, (1, *shape)
        self._plane_type = np.complex64 if is_complex else np.float32
        self.density = min(linear.shape[0] / linear.shape[1], 1.0)
        probe = random_vector(linear.shape[0], linear.dtype)
        image = linear.matvec(linear.rmatvec(probe)).astype(complex)
        mean_square = float(np.vdot(probe, image).real / np.vdot(probe, probe).real)
        error = np.linalg.norm(image - mean_square * probe)
        is_orthonormal = error <= _ROUNDING * np.linalg.norm(image)
        self.fit_by = FitBy.CLOSED_FORM if is_orthonormal else FitBy.CONJUGATE_GRADIENTS
        self.gain = (mean_square * max(linear.shape[0] / linear.shape[1], 1)) ** 0.5 or 1.0
        self.norm = 1.0 if is_orthonormal else spectral_norm(linear) / self.gain

    def forward(self, x: Array) -> Array:
        return self._linear.matvec(self._precise(x.reshape(-1))) / self.gain

    def adjoint(self, y: Array) -> Array:
        return self._back(y).reshape(self.shape).astype(self._plane_type)

    def gram(self, y: Array) -> Array:
        return self._linear.matvec(self._back(y)) / self.gain

    def precondition(self, y: Array, mu: float) -> Array:
        return y / (1 + mu)

    def guess(self, data: Array) -> Array:
        """The constant image that fits best."""
        response = self.forward(np.ones(self.shape, self._plane_type))
        energy = np.vdot(response, response).real
        mean = np.vdot(response, data) / energy if energy > 1e-6 * data.size else np.float32(0)
        return np.full(
            self.shape, mean if self._plane_type is np.complex64 else mean.real, self._plane_type
        )

    def _back(self, y: Array) -> Array:
        x = self._linear.rmatvec(self._precise(y)) / self.gain
        return x if self._plane_type is np.complex64 else x.real

    def _precise(self, vector: Array) -> Array:
        """In the precision of A, which NumPy would otherwise copy to match the vector."""
        real = np.finfo(self._linear.dtype).dtype
        return vector.astype(
            np.result_type(real, 1j) if np.iscomplexobj(vector) else real, copy=False
        )
