"""Finds an image's kernel, and gives it up for a point unless the evidence bears it out."""

from typing import Any, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.imaging.blur.blind.defocus import find_disc
from csrecover.imaging.blur.blind.evidence import (
    NEARLY_FULL,
    costs,
    disagreement,
    seems_wider,
    steepness,
)
from csrecover.imaging.blur.blind.pyramid import POINT, THOROUGH, KernelEstimator, span
from csrecover.imaging.blur.blind.regions import Regions, choose_regions
from csrecover.imaging.blur.kernels import LARGEST_BLIND_SIDE, as_kernel, trimmed
from csrecover.recovery.effort import Effort
from csrecover.recovery.threads import one_blas_thread

# The limits below were chosen by hand. tuning/blind.py prints their statistics, for sharp and for
# blurred photographs.
# Pixels along the shorter side.
_SMALLEST_IMAGE = 32
# An image with a higher `steepness` is sharp.
_STEEP = 0.27
# A kernel explains a soft image if its cost is under this share of a point's.
_EXPLAINS = 0.75
# It takes this share where the edges are steep.
_CONVINCES = 0.55
# Above this ratio the search has failed, and says nothing of whether the image is sharp.
_FAILS = 2.0
# Above this `disagreement`, the blur differs across the image.
_DISAGREES = 1.3
# A block with under this share of the mean cost has no edges to judge by.
_FEW_EDGES = 0.3
# A wider search needs an image so many of its sides across.
_SIDES_ACROSS = 4
_LEFT = "so the blur was left as it is"
_ONLY_PART = "the kernel may be only part of a wider blur; if streaks remain, "


class Verdict(NamedTuple):
    """What a search came to.

    Attributes:
        kernel: a point, unless the evidence bore the kernel out.
        doubt: what to tell the user. If `is_wider`, the cure is still to be added.
        is_wider: whether the blur seems to go on beyond what was searched.
    """

    kernel: Array
    doubt: str = ""
    is_wider: bool = False


@one_blas_thread
def find_kernel(
    planes: Any,
    largest_side: int,
    method: Method,
    saturation: float | None = None,
    widens: bool = False,
) -> tuple[Array, Effort]:
    """The blur of `planes`, with sum 1. It is a 1×1 point if there is none, or none is found.

    `planes` is (channels, rows, columns) with NaN for missing pixels. A bounded number of its
    slices is read, so it may lie on disk. Values at `saturation` are only lower bounds. If it
    `widens`, the search goes on to twice `largest_side` where the blur seems wider.
    """
    _check(planes)
    shortest = min(planes.shape[1:])
    side = (min(largest_side, shortest // 2) - 1) | 1
    wider = 2 * side - 1 if widens and shortest >= _SIDES_ACROSS * (2 * side - 1) else side
    regions = choose_regions(planes, side, saturation)
    if regions is None:
        return POINT.copy(), Effort()
    large = regions if wider == side else choose_regions(planes, wider, saturation) or regions
    estimator = KernelEstimator(method)
    if steepness(regions) <= _STEEP and (radius := find_disc(large)):
        disc = as_kernel(f"disk:{radius:.2f}", 2)
        verdict = Verdict(disc) if widens or len(disc) <= side else _too_wide(side)
    else:
        verdict = judged(estimator.estimate(regions, side, THOROUGH), regions, estimator)
        if verdict.is_wider and wider > side:
            verdict, side = _widened(verdict, large, wider, estimator), wider
    if verdict.doubt:
        cure = _way_to_search_wider(side, shortest) if verdict.is_wider else ""
        doubt(verdict.doubt + cure)
    return trimmed(verdict.kernel).copy(), estimator.effort


def judged(kernel: Array, regions: Regions, estimator: KernelEstimator) -> Verdict:
    """There is no doubt about an image that is simply sharp."""
    side = len(kernel)
    blurred, sharp = (costs(regions, each, side) + 1 for each in (kernel, POINT))
    share, is_steep = blurred.sum() / sharp.sum(), steepness(regions) > _STEEP
    if share > (_CONVINCES if is_steep else _EXPLAINS):
        in_places = (blurred / sharp)[sharp > _FEW_EDGES * sharp.mean()].min() < _CONVINCES
        if is_steep and not in_places and share <= _FAILS:
            return Verdict(POINT)
        return Verdict(
            POINT,
            f"no one blur kernel explains this image, {_LEFT}; crop it to a part with clear "
            "edges that is blurred alike, or give the kernel",
        )
    first, last = span(kernel)
    # Centring leaves a pixel free at each border.
    if (last - first).max() >= max(0.9 * (side - 1), side - 3):
        return _too_wide(side)
    if disagreement(regions, side, estimator) > _DISAGREES:
        return Verdict(
            POINT,
            f"the blur differs across the image and no one kernel explains it, {_LEFT}; crop "
            "the image to a part that is blurred alike",
        )
    if seems_wider(regions, kernel, estimator):
        return Verdict(kernel, _ONLY_PART, is_wider=True)
    return Verdict(kernel)


def _widened(first: Verdict, regions: Regions, side: int, estimator: KernelEstimator) -> Verdict:
    """The verdict of a wider search, if that finds a kernel too long for the first.

    Their costs would not decide: a part of a long streak costs less than the whole of it.
    """
    kernel = estimator.estimate(regions, side, THOROUGH)
    if np.ptp(span(kernel), axis=0).max() > NEARLY_FULL * side / 2:
        second = judged(kernel, regions, estimator)
        if second.kernel.size > 1 or first.kernel.size == 1:
            return second
    return Verdict(first.kernel, f"{first.doubt}give the kernel, as a wider search found no better")


def _too_wide(side: int) -> Verdict:
    message = f"the blur seems wider than the {side} pixels that were searched, {_LEFT}; "
    return Verdict(POINT, message, is_wider=True)


def _way_to_search_wider(side: int, shortest: int) -> str:
    if 2 * (side + 2) > shortest:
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
