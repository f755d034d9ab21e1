"""From coarse to fine, finds a sharp scene for the kernel and a kernel for the scene in turn."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.imaging.blur.blind.regions import Regions
from csrecover.imaging.blur.blind.scene import Canvas
from csrecover.imaging.blur.blind.shaping import centred, tidied
from csrecover.imaging.blur.blind.system import kernel_at, kernel_system
from csrecover.recovery.effort import Effort

_COARSEST_SIDE = 5
_ZOOM = math.sqrt(2)
_FIRST_KERNEL = np.outer([1, 4, 1], [1, 4, 1]) / 36
# What is under this share of a kernel's peak is dropped, or a haze would grow from round to round.
_HAZE, _GENTLE_HAZE = 0.04, 0.01
_TOLERANCE, _MAX_ITER = 0.02, 2000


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
                kernel = tidied(found, _GENTLE_HAZE if gentle else _HAZE)
        return kernel
