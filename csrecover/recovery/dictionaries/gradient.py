"""Differences between neighbouring pixels, for total variation."""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.noise import Level


def gradient_step(dimensions: int) -> float:
    """1 / ‖D‖² for the differences D: the share that they have of a tight dictionary."""
    return 1 / (4 * dimensions)


class Gradient:
    """Soft thresholding, at the level, of each pixel's differences along all axes and planes."""

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        axes = range(1, pilot.ndim)

        def shrink(planes: Array) -> Array:
            steps = [np.diff(planes, axis=axis, append=planes.take([-1], axis)) for axis in axes]
            length = np.sqrt(sum((step * step).sum(0) for step in steps))
            removed = gradient_step(len(axes)) * level.size / np.maximum(length, level.size)
            zero = np.float32(0)
            return planes + sum(
                np.diff(step * removed, axis=axis, prepend=zero)
                for axis, step in zip(axes, steps, strict=True)
            )

        return shrink
