"""Whether a picture is sharp, from how abruptly its strongest edges rise."""

import math
from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array

# The limits below were chosen by hand. tuning/blind.py prints the steepness of sharp and of blurred
# photographs.
# Pixels over which the whole rise of an edge is taken.
_LONG_STEP = 6
# The strong edges are the steps above this quantile.
_STRONG = 0.995
# A picture whose steepness is under this is plainly blurred. Sharp ones have 0.3 or more.
_PLAINLY_BLURRED = 0.25
# Pixels along the shorter side. A smaller picture has too few edges to judge by.
_SMALLEST = 64
# Steps that are read, at most. They give the quantile to a few percent.
_MOST_STEPS = 2**14
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))

BLUR_NOTE = "the picture looks blurred; if it should be sharp, try --blur auto"


def steepness(values: Array, stride: int = 1, across: Sequence[int] = (0,)) -> float:
    """How much of a strong edge's rise over six pixels comes in one, in the worst direction.

    A step has 1, and a ramp 1/6. `values` is (pieces, rows, columns), with NaN where unknown. It is
    read at every `stride`-th pixel, and averaged over these offsets `across` each direction.
    """
    rows, columns = values.shape[1:]
    margin = _LONG_STEP + max(across)

    def moved(down: int, right: int) -> Array:
        return values[
            :,
            margin - down : max(rows - margin - down, 0) : stride,
            margin - right : max(columns - margin - right, 0) : stride,
        ]

    def rise(step: tuple[int, int], length: int) -> float:
        down, right = step
        steps: Array = sum(  # type: ignore[assignment]
            moved(at * right, -at * down)
            - moved(at * right + length * down, length * right - at * down)
            for at in across
        )
        heights = np.abs(steps[~np.isnan(steps)])
        return float(np.quantile(heights, _STRONG)) if heights.size else 0.0

    shares = [
        rise(step, 1) / longer / math.hypot(*step) ** 0.5
        for step in _DIRECTIONS
        if (longer := rise(step, _LONG_STEP))
    ]
    return min(shares, default=1.0)


def is_plainly_blurred(samples: Sequence[Array]) -> bool:
    """From real samples of shape (channels, rows, columns). Strong noise hides a blur."""
    if min(samples[0].shape[1:]) < _SMALLEST:
        return False
    grey = np.stack([sample.mean(0, dtype=float) for sample in samples])
    stride = math.ceil((grey.size / _MOST_STEPS) ** 0.5)
    # Noise is steep. A mean along the edge weakens it, and leaves the edge as it is.
    return steepness(grey, stride, across=(-1, 0, 1)) < _PLAINLY_BLURRED
