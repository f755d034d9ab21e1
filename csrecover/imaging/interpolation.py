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
    planes = planes.copy()
    for _ in range(1, planes.ndim):
        gaps = np.nonzero(np.isnan(planes))
        if not 0 < len(gaps[0]) < planes.size:
            break
        lines = [_along(planes, gaps, axis) for axis in range(1, planes.ndim)]
        sums, weights = (sum(parts) for parts in zip(*lines, strict=True))
        planes[gaps] = np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)
    known = ~np.isnan(planes)
    # Halved, since `fill` adds neighbours, which could overflow.
    return (
        planes
        if known.all()
        else np.where(known, planes, 2 * fill(np.nan_to_num(planes) / 2, known))
    )


def _along(planes: Array, gaps: tuple[Array, ...], axis: int) -> tuple[Array, Array]:
    """At each gap, the line's value times its weight, and that weight; 0 if it lacks an end."""
    lines = np.moveaxis(planes, axis, -1)
    order = [*gaps[:axis], *gaps[axis + 1 :], gaps[axis]]
    values, places, length = (
        lines.ravel(),
        np.ravel_multi_index(order, lines.shape),
        lines.shape[-1],
    )
    known = np.flatnonzero(is_known := ~np.isnan(values))
    passed = is_known.cumsum()[places]
    before, after = (known.take(at, mode="clip") for at in (passed - 1, passed))
    back, forth = places - before, after - places
    is_bridged = (back > 0) & (back <= gaps[axis]) & (forth > 0) & (forth < length - gaps[axis])
    # 1/a + 1/b is the inverse of a bridge's variance, and in that ratio its ends are mixed.
    first, second = is_bridged / back, is_bridged / forth
    return first * values[before] + second * values[after], first + second
