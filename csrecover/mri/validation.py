"""Checks an image against its samples. The first of these tests that fails gives the one warning.

1. Does the image explain the samples that it saw? (`_is_unexplained`)
2. Does it predict the others at least as well as zero filling does? (`falls_back`)
3. Can these samples decide the image at all? (`_is_ambiguous`)
"""

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.mri.encoding.frames import Frames
from csrecover.mri.encoding.transform import Grid
from csrecover.mri.prepared import PreparedScan
from csrecover.recovery.check.ambiguity import aliasing
from csrecover.recovery.check.residual import is_too_large
from csrecover.recovery.effort import Effort
from csrecover.recovery.held_out import HeldOut, falls_back
from csrecover.recovery.options import Options

# These limits were chosen by hand, between the figures of sound and of spoilt scans.
# The residual over the noise. Sound scans leave up to 1.2, and motion of a few pixels 2.5 or more.
_MOST_MISFIT = 2.0
# The residual over the data. Where the noise is faint, errors of the maps may leave this much.
_HARMLESS_SHARE = 0.15
# The same for an image that also predicts badly.
_HARMLESS_IF_UNPROVEN = 0.03
# A prediction is bad if its squared error is over this share of zero filling's.
_UNPROVEN_RATIO = 0.5
# A sidelobe of the point spread function, over its peak. Evenly spaced lines give 0.9 to 1.
_FULL_ALIAS = 0.8


def is_zero_filling_better(
    prepared: PreparedScan,
    validation: HeldOut | None,
    residual: Array,
    data: Array,
    noise: float,
    options: Options,
    effort: Effort,
) -> bool:
    """It warns of any failure. `noise` is the root mean square of that in `data`."""
    # A user who states the noise may have stated too little, which says nothing of the image.
    is_unproven = bool(
        options.noise is None and validation and validation.error_ratio > _UNPROVEN_RATIO
    )
    if _is_unexplained(residual, data, options.strength * noise, is_unproven):
        is_replaced = validation is not None and effort.success and validation.error_ratio > 1
        if validation and is_replaced:
            validation.take_plain()
        doubt(
            "the image leaves far more of the data unexplained than noise would, so "
            f"{'zero filling was used instead' if is_replaced else 'it may be wrong'}; check any "
            "maps and trajectory that were given, and the scan for motion and spikes"
        )
        return is_replaced
    if validation and validation.has_lost and effort.success:
        return falls_back(validation, options, "zero filling")
    if _is_ambiguous(prepared):
        doubt(
            "the lines are evenly spaced, and there are too few coils to unfold them, so the image "
            "may show copies of itself; sample at random, with a full centre"
        )
    return False


def _is_unexplained(residual: Array, data: Array, noise: float, is_unproven: bool) -> bool:
    """Whether the residual is far more than noise, and is enough of the data to matter."""
    harmless = _HARMLESS_IF_UNPROVEN if is_unproven else _HARMLESS_SHARE
    if np.linalg.norm(residual) <= harmless * np.linalg.norm(data):
        return False
    return not noise or is_too_large(residual / np.float64(noise), _MOST_MISFIT)


def _is_ambiguous(prepared: PreparedScan) -> bool:
    """Whether more pixels fold exactly onto each other than there are coils."""
    transform = prepared.transform
    frames = transform.frames if isinstance(transform, Frames) else [transform]
    if not (masks := [frame.sampled for frame in frames if isinstance(frame, Grid)]):
        return False
    sampled = np.any(masks, 0)
    return bool(prepared.coils.kept * sampled.mean() < 0.9 and aliasing(sampled) > _FULL_ALIAS)
