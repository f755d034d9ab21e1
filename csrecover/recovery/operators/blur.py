"""Convolution with a known kernel, for a scene that goes on past the frame."""

import numpy as np
from scipy import fft

from csrecover.engine.step import Vector
from csrecover.recovery.operators.base import Operator
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.threads import thread_count


class Blur(Operator):
    """True convolution centred at `size // 2`, followed by a sampling.

    The unknown planes are larger than the frame by the kernel's reach, so nothing wraps.
    """

    exact = False

    def __init__(self, kernel: Vector, sampling: Sampling, is_complex: bool = False) -> None:
        self._sampling, self._complex = sampling, is_complex
        factor, frame = sampling.factor, sampling.shape[1:]
        self._padding = [(0, 0)] + [(side - 1 - side // 2, side // 2) for side in kernel.shape]
        sides = [side + extra - 1 for side, extra in zip(frame, kernel.shape, strict=True)]
        self.shape = (sampling.shape[0], *sides)
        # The transforms' grid is a whole number of blocks, so AAᵀ is nearly circulant on the data.
        self._data_grid = [fft.next_fast_len(-(-side // factor), real=True) for side in sides]
        self._grid = [side * factor for side in self._data_grid]

        placed = np.zeros(self._grid, np.float32)
        placed[tuple(map(slice, kernel.shape))] = kernel
        placed = np.roll(placed, [1 - side for side in kernel.shape], range(kernel.ndim))
        self._transfer = self._transform(placed[None], self._grid)
        self.norm = float(np.abs(self._transfer).max()) * sampling.norm

        whole = Sampling((1, *self._data_grid), factor=factor)
        impulse = np.zeros(whole.data_shape, np.float32)
        impulse.flat[0] = 1
        power = np.abs(self._transfer) ** 2
        response = whole.forward(self._filter(whole.adjoint(impulse), power, self._grid))
        self._gram_spectrum = np.maximum(self._transform(response, self._data_grid).real, 0)

    def forward(self, x: Vector) -> Vector:
        blurred = self._filter(x, self._transfer, self._grid)
        return self._sampling.forward(_corner(blurred, self._sampling.shape))

    def adjoint(self, y: Vector) -> Vector:
        spread = self._filter(self._sampling.adjoint(y), self._transfer.conj(), self._grid)
        return _corner(spread, self.shape)

    def gram(self, y: Vector) -> Vector:
        return self._filter_data(y, self._gram_spectrum)

    def precondition(self, y: Vector, mu: float) -> Vector:
        return self._filter_data(y, 1 / (self._gram_spectrum + mu))

    def guess(self, data: Vector) -> Vector:
        return np.pad(self._sampling.guess(data), self._padding, "edge")

    def crop(self, x: Vector) -> Vector:
        corner = tuple(slice(before, None) for before, _ in self._padding)
        return _corner(x[corner], self._sampling.shape)

    def _filter_data(self, y: Vector, spectrum: Vector) -> Vector:
        masked = self._sampling.masked
        return masked(_corner(self._filter(masked(y), spectrum, self._data_grid), y.shape))

    def _transform(self, planes: Vector, grid: list[int]) -> Vector:
        transform = fft.fftn if self._complex else fft.rfftn
        return transform(planes, grid, workers=self._workers(planes))

    def _filter(self, planes: Vector, spectrum: Vector, grid: list[int]) -> Vector:
        product = self._transform(planes, grid)
        product *= spectrum
        inverse = fft.ifftn if self._complex else fft.irfftn
        return inverse(product, grid, overwrite_x=True, workers=self._workers(planes))

    @staticmethod
    def _workers(planes: Vector) -> int:
        return thread_count() if planes.size > 2**17 else 1


def _corner(planes: Vector, shape: tuple[int, ...]) -> Vector:
    return planes[tuple(map(slice, shape))]
