"""Measures of whether an image is blurred, and of how well a kernel explains it."""

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.imaging.blur import sharpness
from csrecover.imaging.blur.blind.pyramid import QUICK, KernelEstimator, centred, span
from csrecover.imaging.blur.blind.regions import Regions
from csrecover.imaging.blur.blind.scene import Canvas, slopes_of

# The limits below were chosen by hand, unless a derivation is given.
# The weight λ on edges at which kernels are compared.
_EDGE_WEIGHT = 4e-4
# Kernels are compared in so many blocks along each side.
_BLOCKS_ALONG = 3
# Pixels. A reduced image with a shorter side has too few edges to judge a kernel by.
_SMALLEST_HALF = 64
# A ratio of costs. At half the size, a kernel found there beats even the true one by this much.
_CLEARLY_BETTER = 0.85
# Under this ratio, much of the blur is unexplained, however short the wider kernel is.
_FAR_BETTER = 0.78
# The next three are shares of the side that was searched. A kernel of this span nearly fills it.
NEARLY_FULL = 0.8
# A wider kernel counts if it reaches this much further than the first one.
_FURTHER = 0.5
# It also counts if it reaches this far beyond the side.
_BEYOND = 0.25
# Pixels to which the side that was searched is reduced, to test the edges.
_SIDE_REDUCED = 8
# A blur that fits in the side then leaves a `steepness` above this.
_STILL_SOFT = 0.21


def steepness(regions: Regions) -> float:
    """Clipped pixels are left out, as they cut a blurred lamp off sharply."""
    return sharpness.steepness(np.where(regions.known, regions.values, np.nan))


def costs(regions: Regions, kernel: Array, side: int) -> Array:
    """For each of some blocks, about the negative log-likelihood of the kernel.

    A slope s costs log(1 + s²‖k‖²/λ), as in the variational bound of Wipf and Zhang (2014).
    Without ‖k‖², a point would be cheaper than the true kernel.
    """
    canvas, variance = Canvas(regions, side), _EDGE_WEIGHT / 2
    # The first scene only fills in the margin for this kernel.
    canvas.scene(kernel, _EDGE_WEIGHT, gentle=True)
    scene = canvas.scene(kernel, _EDGE_WEIGHT, gentle=True)
    misfit = canvas.inverse(canvas.transfer(kernel) * fft.rfft2(scene)) - canvas.data
    energy = (slopes_of(scene) ** 2).sum(0) * (kernel**2).sum()
    cost = canvas.trusted.all(0) * (misfit**2 / variance + np.log1p(energy / variance))
    for axis in (1, 2):
        starts = np.arange(_BLOCKS_ALONG) * regions.values.shape[axis] // _BLOCKS_ALONG
        cost = np.add.reduceat(cost, starts, axis)
    return cost.ravel()


def seems_wider(regions: Regions, kernel: Array, estimator: KernelEstimator) -> bool:
    """Whether the blur goes on beyond this kernel. In an image too small to tell, it does not."""
    side = len(kernel)
    small, smallest = regions.reduced(0.5), regions.reduced(min(_SIDE_REDUCED / side, 1))
    if min(small.values.shape[1:]) < max(_SMALLEST_HALF, 4 * side):
        return False
    if steepness(smallest) < _STILL_SOFT:
        return True
    # At half the size, the same side reaches twice as far.
    wider = estimator.estimate(small, side, QUICK)
    halved = centred(ndimage.gaussian_filter(kernel, 0.5), side, 0.5)
    share = costs(small, wider, side).sum() / costs(small, halved, side).sum()
    filled, reach = (float(np.ptp(span(each), axis=0).max() / side) for each in (kernel, wider))
    if share < _CLEARLY_BETTER:
        return share < _FAR_BETTER or 2 * reach > min(filled + _FURTHER, 1 + _BEYOND)
    return filled > NEARLY_FULL and 2 * reach > 1 + _BEYOND


def disagreement(regions: Regions, side: int, estimator: KernelEstimator) -> float:
    """How much more two parts of the image cost with each other's kernel than with their own.

    It is the lesser of the two ratios, so a part with too few edges to judge by leaves it near 1.
    """
    small, side = regions.reduced(0.5), side // 2 | 1
    if min(small.values.shape[1:]) < max(_SMALLEST_HALF, 4 * side):
        return 1.0
    ratios = []
    for axis in (0,) if len(small.values) > 1 else (1, 2):
        parts = small.halves(axis)
        kernels = [estimator.estimate(part, side, QUICK) for part in parts]
        table = np.array([[costs(part, k, side).sum() for k in kernels] for part in parts]) + 1
        ratios.append(min(table[0, 1] / table[0, 0], table[1, 0] / table[1, 1]))
    return float(max(ratios))
