"""Signs, in a deblurred result, that the kernel was not the image's."""

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.imaging.outliers.lone_pixels import thinned

# True detail, such as dark print or a bright bead, overshoots the blurred image's range on one
# side. Ringing overshoots on both, by this share of the range. Chosen by hand: right kernels
# reached 0.37, and those a third too wide 0.63.
_FAR = 0.5
# The share of the pixels that must overshoot. Chosen by hand.
_TAIL = 0.005


def doubt_if_ringing(planes: Array, restored: Array, is_nonnegative: bool) -> None:
    """`planes` are the real data, with NaN for missing pixels."""
    if any(_has_ringing(*pair, is_nonnegative) for pair in zip(planes, restored, strict=True)):
        blind = " or --blur auto" if planes.ndim == 3 else ""
        doubt(
            "the result rings, as it does when the kernel is wider than the blur or points another "
            f"way; try a narrower kernel{blind}, and leave noise out"
        )


def _has_ringing(data: Array, result: Array, is_nonnegative: bool) -> bool:
    known = thinned([data])
    if not known.size:
        return False
    low, high = np.quantile(known, [0.001, 0.999])
    trough, middle, crest = np.quantile(thinned([result]), [_TAIL, 0.5, 1 - _TAIL])
    margin = _FAR * (high - low)
    has_troughs = trough < low - margin
    # A bound at zero cuts the troughs off, and leaves black pixels in their place. Those count only
    # where the background is not black itself, as it may be under the haze of a stack.
    is_lit = middle > low + margin / 10 or (data.ndim < 3 and np.median(known) > low + margin / 2)
    if is_nonnegative and result.shape == data.shape and is_lit:
        is_cut = (result <= 0.01 * high) & (data > low + margin / 2)
        has_troughs |= is_cut.mean() > 3 * _TAIL
    return bool(margin and has_troughs and crest > high + margin)
