"""An orthogonal wavelet basis for signals, images and stacks of any size."""

import numpy as np
import pywt

from csrecover.arrays import Array

_WAVELET = "sym4"
# The only border mode in which the inverse transform is the adjoint.
_MODE = "periodization"
_MOST_LEVELS = 4


class WaveletBasis:
    """`synthesise` is the adjoint of `analyse`, and undoes it. Odd sizes are padded with zeros."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = tuple(shape)
        self._axes = [axis for axis, side in enumerate(shape) if side >= 14]
        self._levels = min(
            [_MOST_LEVELS] + [pywt.dwt_max_level(shape[axis], _WAVELET) for axis in self._axes]
        )
        self._padding = [
            (0, -side % 2**self._levels if axis in self._axes else 0)
            for axis, side in enumerate(shape)
        ]
        self._layout = self._ravel(np.zeros(shape, np.float32))[1:]
        self.size = int(np.prod(np.add(shape, [after for _, after in self._padding])))
        # Where each band lies among the coefficients, but for the coarsest approximation.
        self.details: list[slice] = [
            band for level in self._layout[0][1:] for band in level.values()
        ]

    @property
    def description(self) -> str:
        return f"{_WAVELET} wavelets (orthogonal, {self._levels} levels, periodic boundary)"

    def analyse(self, x: Array) -> Array:
        return self._ravel(np.reshape(x, self.shape))[0]

    def synthesise(self, coefficients: Array) -> Array:
        if not self._axes:
            return np.reshape(coefficients, self.shape)
        bands = pywt.unravel_coeffs(np.array(coefficients), *self._layout)
        padded = pywt.waverecn(bands, _WAVELET, _MODE, self._axes)
        return padded[tuple(map(slice, self.shape))]

    def _ravel(self, x: Array) -> tuple[Array, list, list]:
        if not self._axes:
            return x.flatten(), [slice(0, 1)], [x.shape]
        bands = pywt.wavedecn(np.pad(x, self._padding), _WAVELET, _MODE, self._levels, self._axes)
        return pywt.ravel_coeffs(bands, self._axes)
