"""From coarse to fine, finds a sharp scene for the kernel and a kernel for the scene in turn."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.imaging.blind.regions import Regions
from csrecover.imaging.blind.scene import Canvas
from csrecover.imaging.blind.shaping import centred, tidied
from csrecover.imaging.blind.system import kernel_at, kernel_system

_COARSEST_SIDE = 5
_ZOOM = math.sqrt(2)
_FIRST_KERNEL = np.outer([1, 4, 1], [1, 4, 1]) / 36
# What is under this share of a kernel's peak is dropped, or a haze would grow from round to round.
_HAZE, _GENTLE_HAZE = 0.04, 0.01
_TOLERANCE, _MAX_ITER = 0.02, 2000


@dataclass(frozen=True)
class Schedule:
    """The price of an edge falls in every round, so the strongest edges lead.

    Attributes:
        rounds: at each scale, with steep edges. They find the kernel's path, but too thick.
        gentle_rounds: at the finest scale after those. They thin it.
        prices: at the start, before the gentle rounds, and at the end.
    """

    rounds: int
    gentle_rounds: int
    prices: tuple[float, float, float]


THOROUGH = Schedule(6, 14, (6e-3, 6e-4, 8e-5))
QUICK = Schedule(4, 3, (6e-3, 1e-3, 4e-4))


@dataclass(frozen=True, eq=False)
class Estimate:
    """`success` says whether the residual of every step passed."""

    kernel: Vector
    success: bool


def estimate_kernel(regions: Regions, side: int, method: Method, schedule: Schedule) -> Estimate:
    coarser = max(math.ceil(math.log(side / _COARSEST_SIDE, _ZOOM)), 0)
    steep_prices = np.geomspace(*schedule.prices[:2], (coarser + 1) * schedule.rounds)
    kernel, passed = _FIRST_KERNEL, []

    def improved(start: Vector, scaled: Regions, prices: Vector, gentle: bool) -> Vector:
        canvas = Canvas(scaled, len(start))
        for price in prices.tolist():
            system = kernel_system(canvas, canvas.scene(start, price, gentle), start)
            result = run(system, method, tol=1e-5, rtol=_TOLERANCE, max_iter=_MAX_ITER)
            passed.append(result.success)
            found = kernel_at(result.x, len(start)).astype(float)
            if found.any():
                start = tidied(found, _GENTLE_HAZE if gentle else _HAZE)
        return start

    for scale, prices in enumerate(np.split(steep_prices, coarser + 1)):
        zoom = _ZOOM ** (scale - coarser)
        extent = min(max(int(side * zoom) | 1, _COARSEST_SIDE), side)
        kernel = centred(kernel, extent, _ZOOM if scale else 1)
        kernel = improved(kernel, regions.reduced(zoom), prices, gentle=False)
    prices = np.geomspace(*schedule.prices[1:], schedule.gentle_rounds)
    kernel = improved(centred(kernel, side), regions, prices, gentle=True)
    return Estimate(centred(kernel, side), all(passed))
