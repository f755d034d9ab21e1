"""The kernel that best blurs a scene into the data, as a monotone system."""

import numpy as np
from scipy import fft

from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.imaging.blind.scene import Canvas, slopes_of

# As a share of the slopes' energy. It settles the frequencies that the scene lacks.
_RIDGE = 3e-3


def kernel_system(canvas: Canvas, scene: Vector, start: Vector) -> System:
    """F(k) = min(k, ∇q(k) / L), whose zero minimises q over k ≥ 0.

    q(k) = ½‖k ∗ ∇scene − ∇data‖² + ½·ridge·‖k‖², where slopes that were not measured are those
    that `start` gives. So its Hessian is the autocorrelation of ∇scene, and F costs nothing that
    grows with the image. With L at least the Hessian's norm, k − F(k) is nonexpansive.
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
    hessian, ridge = fft.rfft2(centred).real, _RIDGE * centred[0, 0]
    norm = hessian.max() + ridge or 1.0

    def residual(kernel: Vector) -> Vector:
        change = fft.irfft2(hessian * fft.rfft2(kernel - start, grid), grid)[:side, :side]
        return np.minimum(kernel, (gradient + change + ridge * kernel) / norm)

    return System(residual, start)
