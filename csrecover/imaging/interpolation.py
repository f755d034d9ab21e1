"""The plain answer to missing pixels: straight lines across the gaps."""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.operators.sampling import fill


def straight_lines(planes: Array) -> Array:
    """Planes of shape (planes, *space) with each NaN interpolated linearly, along every axis.

    The axes are weighted by the inverse of their variance as Brownian bridges, so the shortest line
    counts most. A pixel that lies on no line waits for its neighbours, as in a lattice. What lies
    beyond all lines is filled smoothly.
    """
    given, planes = planes.dtype, planes.astype(np.promote_types(planes.dtype, float))
    for _ in range(1, planes.ndim):
        if not (gaps := np.isnan(planes)).any():
            break
        sums, weights = map(
            sum, zip(*(_along(planes, n) for n in range(1, planes.ndim)), strict=True)
        )
        np.divide(sums, weights, out=planes, where=gaps & (weights > 0))
    return fill(np.nan_to_num(planes), ~np.isnan(planes)).astype(given)


def _along(planes: Array, axis: int) -> tuple[Array, Array]:
    """The line's value times its weight, and that weight. Both are 0 where it lacks an end."""
    lines = np.moveaxis(planes, axis, -1)
    known, length = ~np.isnan(lines), lines.shape[-1]
    places = np.arange(length, dtype=np.int32)
    before = np.maximum.accumulate(np.where(known, places, -1), -1)
    after = np.minimum.accumulate(np.where(known, places, length)[..., ::-1], -1)[..., ::-1]
    is_bridged = ~known & (before >= 0) & (after < length)
    sums, weights = np.zeros_like(lines), np.zeros(lines.shape, np.float32)
    for end in before, after:
        # 1/a + 1/b is the inverse of a bridge's variance, and in that ratio its ends are mixed.
        nearness = is_bridged / np.maximum(np.abs(end - places), 1).astype(np.float32)
        sums += nearness * np.nan_to_num(np.take_along_axis(lines, end.clip(0, length - 1), -1))
        weights += nearness
    return np.moveaxis(sums, -1, axis), np.moveaxis(weights, -1, axis)
