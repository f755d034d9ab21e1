"""Signs, in a deblurred result, that the kernel was not the image's."""

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.imaging.lone_pixels import thinned

# A true detail, dark print or a bright bead, leaves the blurred image's range on one side. Rings
# leave it on both: this far, as a share of that range, and in this share of the pixels.
_FAR, _MANY = 0.25, 0.015


def doubt_if_ringing(planes: Vector, restored: Vector, is_nonnegative: bool) -> None:
    """`planes` are the real data, with NaN for missing pixels."""
    for data, result in zip(planes, restored, strict=True):
        known = thinned([data])
        low, middle, high = np.quantile(known, [0.001, 0.5, 0.999]) if known.size else (0, 0, 0)
        margin = _FAR * (high - low)
        is_under = result < low - margin
        # A bound cuts the troughs off. Black then tells of them, unless it is the background.
        if is_nonnegative and result.shape == data.shape and middle > low + margin / 4:
            is_under |= (result <= 0.01 * high) & (data > low + margin)
        if margin and min(is_under.mean(), np.mean(result > high + margin)) > _MANY:
            doubt(
                "the result rings, as it does when the kernel is wider than the blur or points "
                "another way; try a narrower kernel, --blur auto, or a higher noise"
            )
            return
