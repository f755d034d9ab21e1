"""An orthogonal wavelet basis for signals, images and stacks of any size.

The coefficients are those of PyWavelets' `wavedecn` and `ravel_coeffs`. Each level is a banded
matrix that repeats along its diagonal, so it is applied block by block as products of small
matrices, which takes about half the time.
"""

import math
from functools import cache
from itertools import product

import numpy as np
import pywt

from csrecover.arrays import Array

_WAVELET = "sym4"
# The only border mode in which the inverse transform is the adjoint.
_MODE = "periodization"
_MOST_LEVELS = 4
# Samples on each side that the filters reach: half their length.
_REACH = 4
# Samples in a block. Longer blocks multiply more zeros, and shorter ones suit BLAS less.
_BLOCK = 16


class WaveletBasis:
    """`synthesise` is the adjoint of `analyse`, and undoes it. Odd sizes are padded with zeros.

    Attributes:
        size: the number of coefficients.
        details: where each band lies among them, but for the coarsest approximation.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = tuple(shape)
        depths = [min(pywt.dwt_max_level(side, _WAVELET), _MOST_LEVELS) for side in shape]
        self._axes = [axis for axis, depth in enumerate(depths) if depth]
        self._levels = min((depths[axis] for axis in self._axes), default=0)
        steps = [2 if depth else 1 for depth in depths]
        self._padding = [
            (0, -side % step**self._levels) for side, step in zip(shape, steps, strict=True)
        ]
        padded = [side + after for side, (_, after) in zip(shape, self._padding, strict=True)]
        # The shape of the approximation at each level, from the coarsest to the whole.
        self._shapes = [
            tuple(side // step**level for side, step in zip(padded, steps, strict=True))
            for level in range(self._levels, -1, -1)
        ]
        # A level leaves its bands interleaved. The first is the approximation.
        self._bands = list(
            product(*([slice(i, None, step) for i in range(step)] for step in steps))
        )
        self.size = math.prod(padded)
        self.details = [
            _place(coarse, band)
            for coarse in self._shapes[:-1]
            for band in range(1, len(self._bands))
        ]

    @property
    def description(self) -> str:
        depth = "1 level" if self._levels == 1 else f"{self._levels} levels"
        return f"{_WAVELET} wavelets (orthogonal, {depth}, periodic boundary)"

    def analyse(self, x: Array) -> Array:
        x = np.reshape(x, self.shape).astype(np.result_type(x, np.float32), copy=False)
        if x.size < self.size:
            x = np.pad(x, self._padding)
        coefficients = np.empty(self.size, x.dtype)
        for coarse in reversed(self._shapes[:-1]):
            for axis in self._axes:
                x = _filtered(x, axis, adjoint=False)
            for band, where in enumerate(self._bands[1:], start=1):
                coefficients[_place(coarse, band)].reshape(coarse)[:] = x[where]
            x = x[self._bands[0]]
        coefficients[: x.size] = x.ravel()
        return coefficients

    def synthesise(self, coefficients: Array) -> Array:
        x = coefficients[_place(self._shapes[0], 0)].reshape(self._shapes[0])
        for fine in self._shapes[1:]:
            bands = np.empty(fine, np.result_type(x, np.float32))
            bands[self._bands[0]] = x
            for band, where in enumerate(self._bands[1:], start=1):
                bands[where] = coefficients[_place(x.shape, band)].reshape(x.shape)
            x = bands
            for axis in self._axes:
                x = _filtered(x, axis, adjoint=True)
        return x[tuple(map(slice, self.shape))]


def _place(shape: tuple[int, ...], band: int) -> slice:
    """Among the coefficients, of one of the bands that have this shape."""
    size = math.prod(shape)
    return slice(band * size, (band + 1) * size)


def _filtered(x: Array, axis: int, adjoint: bool) -> Array:
    """One level along one axis, with approximations and details by turns; or its adjoint."""
    side, size = x.shape[axis], math.gcd(x.shape[axis], _BLOCK)
    lines = x.reshape(math.prod(x.shape[:axis]), side, -1)
    reach = np.add.outer(np.arange(0, side, size), np.arange(-_REACH, size + _REACH))
    windows = lines.take(reach, axis=1, mode="wrap")
    block = _block(size, adjoint, x.dtype)
    if lines.shape[2] == 1:
        return (windows.reshape(-1, block.shape[1]) @ block.T).reshape(x.shape)
    return (block @ windows).reshape(x.shape)


@cache
def _block(size: int, adjoint: bool, dtype: np.dtype) -> Array:
    """So many rows of one level's matrix, over the columns that they reach."""
    halves = pywt.dwt(np.eye(3 * _BLOCK), _WAVELET, _MODE, axis=0)
    matrix = np.stack(halves, axis=1).reshape(3 * _BLOCK, -1)
    rows = (matrix.T if adjoint else matrix)[_BLOCK : _BLOCK + size]
    return np.ascontiguousarray(rows[:, _BLOCK - _REACH : _BLOCK + size + _REACH], dtype)
