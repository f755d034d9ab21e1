"""Undersampled, centred k-space."""

from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.operators.base import LinearMap


class Fourier(LinearMap):
    """fftshift(fftn(ifftshift(x), norm="ortho")), kept where `sampled`, of what `before` gives."""

    def __init__(self, sampled: Array, before: LinearMap) -> None:
        self.sampled, self._before = sampled, before
        self.density = max(float(sampled.mean()), 1 / sampled.size)
        self.shape, self.norm, self.fit_by = before.shape, before.norm, before.fit_by
        self._axes = tuple(range(1, sampled.ndim))

    def forward(self, x: Array) -> Array:
        spectrum = fft.fftn(
            fft.ifftshift(self._before.forward(x), self._axes), axes=self._axes, norm="ortho"
        )
        return fft.fftshift(spectrum, self._axes) * self.sampled

    def adjoint(self, y: Array) -> Array:
        return self._before.adjoint(self.zero_filled(y))

    def zero_filled(self, y: Array) -> Array:
        spectrum = fft.ifftshift(y * self.sampled, self._axes)
        return fft.fftshift(fft.ifftn(spectrum, axes=self._axes, norm="ortho"), self._axes)

    def guess(self, data: Array) -> Array:
        return self._before.guess(self.zero_filled(data))

    def crop(self, x: Array) -> Array:
        return self._before.crop(x)
