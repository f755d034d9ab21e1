"""Projection onto the part of a set that lies in a half-space."""

import numpy as np

from csrecover.engine.sets import Projection
from csrecover.engine.step import Vector, length

# Doublings of λ before the half-space is taken to miss the set: twelve decades.
_MOST_DOUBLINGS = 40
# Secant steps for λ.
_MOST_SECANTS = 60


def project_onto_cut(project: Projection, x: Vector, normal: Vector, through: Vector) -> Vector:
    """The point of the set nearest to x among those v with normal·(v − through) ≤ 0.

    That is P(x − λ·normal) for the least λ ≥ 0 that puts it in the half-space, so the set's own
    projection is all it takes. If the half-space misses the set, the answer is P(x).
    """
    unit = normal / length(normal)

    def attempt(shift: float) -> tuple[Vector, float]:
        point = project(x - shift * unit)
        return point, float(unit @ (point - through))

    nearest, excess = attempt(0.0)
    rounding = float(np.finfo(x.dtype).eps * (np.abs(unit) @ np.abs(through) + length(x - through)))
    if not excess > rounding:
        return nearest
    # The excess falls as the shift grows, and never faster.
    low, high = 0.0, excess
    for _ in range(_MOST_DOUBLINGS):
        point, high_excess = attempt(high)
        if high_excess <= rounding:
            break
        low, excess, high = high, high_excess, 2 * high
    else:
        return nearest
    # The Illinois method: a secant that keeps the root between its two ends.
    for _ in range(_MOST_SECANTS):
        if abs(high_excess) <= rounding:
            break
        shift = high - high_excess * (high - low) / (high_excess - excess)
        point, found = attempt(shift)
        low, excess = (high, high_excess) if (found > 0) != (high_excess > 0) else (low, excess / 2)
        high, high_excess = shift, found
    return point
