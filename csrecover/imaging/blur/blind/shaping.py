"""Moves, enlarges and tidies a square kernel of odd side."""

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array

POINT = np.ones((1, 1))
POINT.flags.writeable = False
# Parts under this share of the peak are faint, and islands under this share of the sum are stray.
_SLIGHT = 0.02
_NEIGHBOURS = np.ones((3, 3), bool)


def span(kernel: Array) -> tuple[Array, Array]:
    """The first and the last row and column, but for a hundredth of the light beyond each."""
    sums = [kernel.sum(axis).cumsum() / kernel.sum() for axis in (1, 0)]
    first, last = np.transpose([np.searchsorted(total, (0.01, 0.99)) for total in sums])
    return first, last


def centred(kernel: Array, side: int, zoom: float = 1.0) -> Array:
    """Enlarged about its centroid, or as near to that as keeps a long tail inside.

    If it is not enlarged, it moves by whole pixels, since interpolation would blur it.
    """
    first, last = span(kernel)
    room = (side // 2 - 1) / zoom
    middle = (first + last) / 2
    slack = np.maximum(room - (last - first) / 2, 0)
    centre = np.clip(ndimage.center_of_mass(kernel), middle - slack, middle + slack)
    offset = (centre.round() if zoom == 1 else centre) - side // 2 / zoom
    moved = ndimage.affine_transform(
        kernel, [1 / zoom] * 2, offset, (side, side), order=1, mode="grid-constant"
    )
    return moved / moved.sum() if moved.any() else np.pad(POINT, side // 2)


def tidied(kernel: Array, least: float) -> Array:
    """With sum 1, no stray islands, and nothing under `least` times its peak."""
    kernel = kernel * (kernel > least * kernel.max())
    labels, count = ndimage.label(kernel > _SLIGHT * kernel.max(), _NEIGHBOURS)
    sums = np.bincount(labels.ravel(), kernel.ravel(), count + 1)
    sums[0] = 0
    large = sums >= min(_SLIGHT * kernel.sum(), sums.max())
    kept = kernel * ndimage.binary_dilation(large[labels], _NEIGHBOURS)
    return kept / kept.sum()
