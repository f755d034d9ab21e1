"""The kernel that best blurs a scene into the data, as a monotone system."""

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.engine.system import System
from csrecover.imaging.blur.blind.scene import Canvas, slopes_of

# As a share of the slopes' energy. It settles the frequencies that the scene lacks.
_RIDGE = 5e-3
# The splitting's weight, over the geometric mean of the Hessian's spectrum.
_BETA = 10.0


def kernel_system(canvas: Canvas, scene: Array, start: Array) -> System:
    """The Douglas–Rachford residual for minimising q over k ≥ 0; `kernel_at` reads its zero.

    q(k) = ½‖k ∗ ∇scene − ∇data‖² + ½·ridge·‖k‖², where slopes that were not measured are those
    that `start` gives. So its Hessian is the autocorrelation of ∇scene, which a transform inverts
    on a grid of twice the kernel's side. A projected gradient would leave the Hessian's condition
    number to the method, and the published ones then take thousands of steps.
    """
    side = len(start)
    spectra = fft.rfft2(slopes_of(scene))
    misfit = canvas.inverse(canvas.transfer(start) * spectra) - slopes_of(canvas.data)
    correlation = (spectra.conj() * fft.rfft2(canvas.trusted * misfit)).sum((0, 1))
    gradient = canvas.inverse(correlation)[canvas.lags(side // 2)].astype(float)
    if canvas.has_clipping:
        # A lamp's huge slopes meet no trusted data, and would only hold the kernel at its start.
        spectra = fft.rfft2(slopes_of(scene) * canvas.far_from_clipping)
    power = (spectra.real**2 + spectra.imag**2).sum((0, 1))
    autocorrelation = canvas.inverse(power)[canvas.lags(side - 1)].astype(float)

    grid = (fft.next_fast_len(2 * side - 1, real=True),) * 2
    centred = np.roll(np.pad(autocorrelation, (0, grid[0] - 2 * side + 1)), 1 - side, (0, 1))
    ridge = _RIDGE * centred[0, 0] or 1.0
    # Cutting the autocorrelation off leaves ripples, which must not make q concave.
    hessian = np.maximum(fft.rfft2(centred).real, 0) + ridge
    beta = _BETA * np.exp(np.log(hessian).mean())
    pull = hessian * fft.rfft2(start, grid) - fft.rfft2(gradient + ridge * start, grid)
    gain, constant = (
        (beta / (hessian + beta)).astype(np.float32),
        (pull / (hessian + beta)).astype(np.complex64),
    )

    def residual(z: Array) -> Array:
        kernel = np.zeros_like(z)
        kernel[:side, :side] = kernel_at(z, side)
        return kernel - fft.irfft2(gain * fft.rfft2(2 * kernel - z) + constant, grid)

    return System(residual, np.pad(start, (0, grid[0] - side)).astype(np.float32))


def kernel_at(z: Array, side: int) -> Array:
    return np.maximum(z[:side, :side], 0)
