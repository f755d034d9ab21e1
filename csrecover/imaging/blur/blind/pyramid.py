"""From coarse to fine, finds a sharp scene for the kernel and a kernel for the scene in turn.

This is the alternating minimisation of Cho and Lee (2009), with the ℓ0 prior on gradients of Xu,
Zheng and Jia (2013).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.system import System
from csrecover.imaging.blur.blind.regions import Regions
from csrecover.imaging.blur.blind.scene import Canvas, slopes_of
from csrecover.recovery.effort import Effort

# The limits below were chosen by hand, unless a derivation is given.
# Pixels along the kernel at the coarsest scale.
_COARSEST_SIDE = 5
# The ratio between one scale and the next.
_ZOOM = math.sqrt(2)
_FIRST_KERNEL = np.outer([1, 4, 1], [1, 4, 1]) / 36
# What is under this share of a kernel's peak is dropped, or a haze would grow from round to round.
_HAZE = 0.04
# The same in the gentle rounds.
_GENTLE_HAZE = 0.01
# The share of its first residual to which each kernel's system is solved.
_TOLERANCE = 0.02
_MAX_ITER = 2000
# Tikhonov's weight, as a share of the slopes' energy. It settles frequencies that the scene lacks.
_RIDGE = 5e-3
# The splitting's weight, over the geometric mean of the Hessian's spectrum.
_BETA = 10.0
POINT = np.ones((1, 1))
POINT.flags.writeable = False
# Parts under this share of the peak are faint, and islands under this share of the sum are stray.
_SLIGHT = 0.02
_NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Rounds:
    """The weight λ on edges falls in every round, so the strongest edges lead.

    Attributes:
        steep: rounds at each scale, with steep edges. They find the kernel's path, but too thick.
        gentle: rounds at the finest scale after those. They thin it.
        weights: at the start, before the gentle rounds, and at the end.
    """

    steep: int
    gentle: int
    weights: tuple[float, float, float]


THOROUGH = Rounds(6, 14, (6e-3, 6e-4, 8e-5))
QUICK = Rounds(4, 3, (6e-3, 1e-3, 4e-4))


class KernelEstimator:
    """`effort` grows with every kernel that it is asked for."""

    def __init__(self, method: Method) -> None:
        self.method, self.effort = method, Effort()

    def estimate(self, regions: Regions, side: int, rounds: Rounds) -> Array:
        coarser = max(math.ceil(math.log(side / _COARSEST_SIDE, _ZOOM)), 0)
        steep_weights = np.geomspace(*rounds.weights[:2], (coarser + 1) * rounds.steep)
        kernel = _FIRST_KERNEL
        for scale, weights in enumerate(np.split(steep_weights, coarser + 1)):
            zoom = _ZOOM ** (scale - coarser)
            extent = min(max(int(side * zoom) | 1, _COARSEST_SIDE), side)
            kernel = centred(kernel, extent, _ZOOM if scale else 1)
            kernel = self._improved(kernel, regions.reduced(zoom), weights, gentle=False)
        weights = np.geomspace(*rounds.weights[1:], rounds.gentle)
        return centred(self._improved(centred(kernel, side), regions, weights, gentle=True), side)

    def _improved(self, kernel: Array, regions: Regions, weights: Array, gentle: bool) -> Array:
        canvas = Canvas(regions, len(kernel))
        for weight in weights.tolist():
            system = kernel_system(canvas, canvas.scene(kernel, weight, gentle), kernel)
            result = run(system, self.method, tol=1e-5, rtol=_TOLERANCE, max_iter=_MAX_ITER)
            self.effort += Effort.of(result, self.method, "the blur kernel", kernel.size)
            found = kernel_at(result.x, len(kernel)).astype(float)
            if found.any():
                kernel = _tidied(found, _GENTLE_HAZE if gentle else _HAZE)
        return kernel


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
    right_side = hessian * fft.rfft2(start, grid) - fft.rfft2(gradient + ridge * start, grid)
    gain, constant = (
        (beta / (hessian + beta)).astype(np.float32),
        (right_side / (hessian + beta)).astype(np.complex64),
    )

    def residual(z: Array) -> Array:
        kernel = np.zeros_like(z)
        kernel[:side, :side] = kernel_at(z, side)
        return kernel - fft.irfft2(gain * fft.rfft2(2 * kernel - z) + constant, grid)

    return System(residual, np.pad(start, (0, grid[0] - side)).astype(np.float32))


def kernel_at(z: Array, side: int) -> Array:
    return np.maximum(z[:side, :side], 0)


def span(kernel: Array) -> tuple[Array, Array]:
    """The first and the last row and column, but for a hundredth of the light beyond each."""
    sums = [kernel.sum(axis).cumsum() / kernel.sum() for axis in (1, 0)]
    first, last = np.transpose([np.searchsorted(total, (0.01, 0.99)) for total in sums])
    return first, last


def centred(kernel: Array, side: int, zoom: float = 1.0) -> Array:
    """Enlarged about its centroid, or as near to that as keeps a long tail inside.

    If it is not enlarged, it moves by whole pixels, since interpolation would blur it.
    """
    first, last = span(kernel)
    room = (side // 2 - 1) / zoom
    middle = (first + last) / 2
    slack = np.maximum(room - (last - first) / 2, 0)
    centre = np.clip(ndimage.center_of_mass(kernel), middle - slack, middle + slack)
    offset = (centre.round() if zoom == 1 else centre) - side // 2 / zoom
    moved = ndimage.affine_transform(
        kernel, [1 / zoom] * 2, offset, (side, side), order=1, mode="grid-constant"
    )
    return moved / moved.sum() if moved.any() else np.pad(POINT, side // 2)


def _tidied(kernel: Array, least: float) -> Array:
    """With sum 1, no stray islands, and nothing under `least` times its peak."""
    kernel = kernel * (kernel > least * kernel.max())
    labels, count = ndimage.label(kernel > _SLIGHT * kernel.max(), _NEIGHBOURS)
    sums = np.bincount(labels.ravel(), kernel.ravel(), count + 1)
    sums[0] = 0
    large = sums >= min(_SLIGHT * kernel.sum(), sums.max())
    kept = kernel * ndimage.binary_dilation(large[labels], _NEIGHBOURS)
    return kept / kept.sum()
