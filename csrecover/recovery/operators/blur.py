"""Convolution with a known kernel, for a scene that goes on past the frame."""

import math

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.threads import thread_count

# Where opposite borders share a margin, this share of ‖kernel‖² may wrap around. Chosen by hand.
_TAIL_ENERGY = 0.01
# Values. A smaller transform is quicker on one thread. Chosen by hand.
_WORTH_THREADS = 2**17


class Blur(LinearMap):
    """True convolution centred at `size // 2`, followed by a sampling.

    The unknown planes are larger than the frame by the kernel's reach, so nothing wraps. Where
    that would more than double them, as a microscope's kernel does, opposite borders share one
    margin for the kernel's faint tails. No pixel of the frame ever reaches the opposite border.
    """

    # The preconditioner sees the frame's border as an edge. For shake, Gaussian and widefield
    # kernels, that overstates a fit's error by a factor of 1.8 to 3.7.
    overstatement = 2.0
    is_local = True

    def __init__(self, kernel: Array, sampling: Sampling, is_complex: bool = False) -> None:
        self._sampling, self._complex = sampling, is_complex
        factor, frame = sampling.factor, sampling.shape[1:]
        margins = _margins(kernel, frame)
        # The transforms' grid is a whole number of blocks, so AAᵀ is nearly circulant on the data.
        self._data_grid = [
            fft.next_fast_len(-(-(side + margin) // factor), real=True)
            for side, margin in zip(frame, margins, strict=True)
        ]
        self._grid = [side * factor for side in self._data_grid]
        # Where the kernel wraps around, it must find unknowns all the way.
        extras = np.minimum(np.subtract(self._grid, frame), np.subtract(kernel.shape, 1)).tolist()
        self._padding = [(0, 0)] + [(extra // 2, extra - extra // 2) for extra in extras]
        self.shape = (sampling.shape[0], *np.add(frame, extras).tolist())

        placed = np.zeros(self._grid, np.float32)
        positions = (
            (np.arange(side) - side // 2 - extra // 2) % period
            for side, extra, period in zip(kernel.shape, extras, self._grid, strict=True)
        )
        np.add.at(placed, np.ix_(*positions), kernel)
        self._transfer = self._transform(placed[None], self._grid)
        self._back = self._transfer.conj()
        self.norm = float(np.abs(self._transfer).max()) * sampling.norm

        whole = Sampling((1, *self._data_grid), factor=factor)
        impulse = np.zeros(whole.data_shape, np.float32)
        impulse.flat[0] = 1
        power = np.abs(self._transfer) ** 2
        response = whole.forward(
            self._filter(whole.adjoint(impulse), power, self._grid, whole.shape)
        )
        self._gram_spectrum = np.maximum(self._transform(response, self._data_grid).real, 0)

    def forward(self, x: Array) -> Array:
        blurred = self._filter(x, self._transfer, self._grid, self._sampling.shape)
        return self._sampling.forward(blurred)

    def adjoint(self, y: Array) -> Array:
        return self._filter(self._sampling.adjoint(y), self._back, self._grid, self.shape)

    def gram(self, y: Array) -> Array:
        return self._filter_data(y, self._gram_spectrum)

    def precondition(self, y: Array, mu: float) -> Array:
        return self._filter_data(y, 1 / (self._gram_spectrum + mu))

    def guess(self, data: Array) -> Array:
        return np.pad(self._sampling.guess(data), self._padding, "edge")

    def crop(self, x: Array) -> Array:
        corner = tuple(slice(before, None) for before, _ in self._padding)
        return _corner(x[corner], self._sampling.shape)

    def _filter_data(self, y: Array, spectrum: Array) -> Array:
        masked = self._sampling.masked
        return masked(self._filter(masked(y), spectrum, self._data_grid, y.shape))

    def _transform(self, planes: Array, grid: list[int]) -> Array:
        """One axis at a time, so that lines which are all padding are never transformed."""
        workers = self._workers(planes)
        spectrum = (fft.fft if self._complex else fft.rfft)(planes, grid[-1], workers=workers)
        for axis in reversed(range(1, len(grid))):
            spectrum = fft.fft(spectrum, grid[axis - 1], axis, overwrite_x=True, workers=workers)
        return spectrum

    def _filter(
        self, planes: Array, spectrum: Array, grid: list[int], shape: tuple[int, ...]
    ) -> Array:
        """The corner of this `shape` of a circular convolution."""
        product, workers = self._transform(planes, grid), self._workers(planes)
        product *= spectrum
        for axis in range(1, len(grid)):
            product = fft.ifft(product, axis=axis, overwrite_x=True, workers=workers)
            product = _corner(product, shape[: axis + 1])
        inverse = fft.ifft if self._complex else fft.irfft
        return _corner(inverse(product, grid[-1], overwrite_x=True, workers=workers), shape)

    @staticmethod
    def _workers(planes: Array) -> int:
        return thread_count() if planes.size > _WORTH_THREADS else 1


def _margins(kernel: Array, frame: tuple[int, ...]) -> list[int]:
    """How many pixels to add along each axis, for both borders together."""
    whole = [side - 1 for side in kernel.shape]
    if np.add(frame, whole).prod() <= 2 * math.prod(frame):
        return whole
    margins = []
    for axis, side in enumerate(kernel.shape):
        energy = np.moveaxis(kernel**2, axis, 0).reshape(side, -1).sum(1)
        within = np.bincount(np.abs(np.arange(side) - side // 2), energy).cumsum()
        core = int(np.searchsorted(within, (1 - _TAIL_ENERGY) * within[-1]))
        margins.append(min(max(2 * core, side // 2), side - 1))
    return margins


def _corner(planes: Array, shape: tuple[int, ...]) -> Array:
    return planes[tuple(map(slice, shape))]
