"""Finds an image's kernel, and gives it up for a point unless the evidence bears it out."""

from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.imaging.blur.blind.evidence import costs, disagreement, steepness, wider_reach
from csrecover.imaging.blur.blind.pyramid import THOROUGH, KernelEstimator
from csrecover.imaging.blur.blind.regions import Regions, choose_regions
from csrecover.imaging.blur.blind.shaping import POINT, span
from csrecover.imaging.blur.kernels import LARGEST_BLIND_SIDE, trimmed
from csrecover.recovery.effort import Effort
from csrecover.recovery.threads import one_blas_thread

_SMALLEST_IMAGE = 32
# tuning/blind.py prints the measures that these limits divide, for sharp and blurred images.
_STEEP = 0.27
# A kernel's cost as a share of a point's: enough, enough despite steep edges, and far too high.
_EXPLAINS, _CONVINCES, _FAILS = 0.75, 0.55, 2.0
_DISAGREES = 1.3
_REACHES_BEYOND = 1.25
_LEFT = "so the blur was left as it is"


@one_blas_thread
def find_kernel(
    planes: Any, largest_side: int, method: Method, saturation: float | None = None
) -> tuple[Array, Effort]:
    """The blur of `planes`, with sum 1. It is a 1×1 point if there is none, or none is found.

    `planes` is (channels, rows, columns) with NaN for missing pixels. A bounded number of its
    slices is read, so it may lie on disk. Values at `saturation` are only lower bounds.
    """
    _check(planes)
    side = (min(largest_side, min(planes.shape[1:]) // 2) - 1) | 1
    regions = choose_regions(planes, side, saturation)
    if regions is None:
        return POINT.copy(), Effort()
    estimator = KernelEstimator(method)
    kernel = estimator.estimate(regions, side, THOROUGH)
    if not is_borne_out(kernel, regions, estimator):
        return POINT.copy(), estimator.effort
    if wider_reach(regions, kernel, estimator) > _REACHES_BEYOND:
        doubt(
            f"the kernel may be only part of a blur wider than the {side} pixels that were "
            f"searched; if streaks remain, {_way_to_search_wider(side, regions)}"
        )
    return trimmed(kernel), estimator.effort


def is_borne_out(kernel: Array, regions: Regions, estimator: KernelEstimator) -> bool:
    """If not, says why, unless the image is simply sharp."""
    side = len(kernel)
    blurred, sharp = (costs(regions, each, side) + 1 for each in (kernel, POINT))
    share, is_steep = blurred.sum() / sharp.sum(), steepness(regions) > _STEEP
    if share > (_CONVINCES if is_steep else _EXPLAINS):
        has_edges = sharp > 0.3 * sharp.mean()
        in_places = (blurred / sharp)[has_edges].min() < _CONVINCES
        if in_places or share > _FAILS or not is_steep:
            doubt(
                f"no one blur kernel explains this image, {_LEFT}; crop it to a part with "
                "clear edges that is blurred alike, or give the kernel"
            )
        return False
    first, last = span(kernel)
    if (last - first).max() >= max(0.9 * (side - 1), side - 3):
        cure = _way_to_search_wider(side, regions)
        doubt(f"the blur seems wider than the {side} pixels that were searched, {_LEFT}; {cure}")
        return False
    if disagreement(regions, side, estimator) > _DISAGREES:
        doubt(
            f"the blur differs across the image and no one kernel explains it, {_LEFT}; "
            "crop the image to a part that is blurred alike"
        )
        return False
    return True


def _way_to_search_wider(side: int, regions: Regions) -> str:
    if 2 * (side + 2) > min(regions.values.shape[1:]):
        return "give more of the image, or the kernel"
    larger = min(2 * side - 1, LARGEST_BLIND_SIDE)
    return f"try auto:{larger}" if larger > side else "reduce the image first"


def _check(planes: Any) -> None:
    sides = planes.shape[1:]
    if len(sides) != 2:
        raise InputError(
            f"a blur can be found only in a 2-D image, not one of shape {sides}; name the colour "
            "axis as channel_axis, or give a kernel such as gaussian:2 or widefield:1.4,520"
        )
    if min(sides) < _SMALLEST_IMAGE:
        raise InputError(
            f"an image of shape {sides} is too small to show its blur, which takes "
            f"{_SMALLEST_IMAGE} pixels a side; give a kernel such as gaussian:1.5"
        )
    if np.iscomplexobj(np.asarray(planes[:, :1, :1])):
        raise InputError("a blur cannot be found in complex values; give the kernel")
