"""The image that a trajectory can give, if its units are right. They are never guessed."""

import math

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.guards import shape_text

LEAST_SIDE = 4
# Gradient delays and rounding carry a trajectory a little past the edge of k-space.
OVERSHOOT = 1.05
_MOST_PIXELS_PER_SAMPLE = 200
_LEAST_COVERED = 0.6


def shape_for(points: Vector, shape: tuple[int, ...] | None) -> tuple[int, ...]:
    """The shape as given, or as far as the points reach."""
    reach = np.abs(points).max(0)
    units = "give it in cycles per field of view, from −n/2 to n/2 for n pixels"
    if reach.max() <= OVERSHOOT * math.pi:
        factor = "n" if reach.max() <= OVERSHOOT / 2 else "n/2" if reach.max() < 2 else "n/2π"
        raise InputError(
            f"the trajectory reaches only {reach.max():.3g}; {units}: multiply it by {factor}"
        )
    if shape is None:
        # Few spokes may miss an axis, and so fall short along it.
        reach[reach * OVERSHOOT > reach.max()] = reach.max()
        shape = tuple(max(2 * math.ceil(side - 1e-3), LEAST_SIDE) for side in reach)
        if math.prod(shape) > _MOST_PIXELS_PER_SAMPLE * len(points):
            raise InputError(
                f"the trajectory implies {shape_text(shape)} pixels from {len(points)} samples; "
                f"{units}"
            )
    if len(shape) != len(reach) or min(shape) < LEAST_SIDE:
        raise InputError(
            f"shape is {shape_text(shape)}, but the trajectory has {len(reach)} axes; "
            f"give a side of at least {LEAST_SIDE} for each"
        )
    limits = " and ".join(f"{side:.4g}" for side in reach)
    covered = 2 * reach / shape
    extent = f"the trajectory reaches {limits} for {shape_text(shape)} pixels"
    if (2 * reach > OVERSHOOT * np.array(shape) + 1).any():
        raise InputError(f"{extent}; {units}, and halve it if the readout is oversampled")
    if covered.max() < _LEAST_COVERED:
        doubt(f"{extent}, so the image is blurred or out of scale; {units}")
    return shape
