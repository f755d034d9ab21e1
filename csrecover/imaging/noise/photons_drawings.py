"""Drawings on a blank background, which have as many empty pixels as sparse counts have."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.photons_bands import measure_patches

_THICKEST_STROKE = 5
# Power at middle frequencies over that at fine ones: 1 for noise, over 2 for lines and print.
_LEAST_ROUGHNESS = 1.8


def is_line_art(pieces: Sequence[Array], background: float) -> bool:
    """Whether there are only thin strokes on `background`, and so no place for noise to be."""
    planes = np.concatenate(pieces)
    marked, known = planes != background, ~np.isnan(planes)
    if not 0 < marked[known].mean() < 0.5:
        return False
    inner = ndimage.minimum_filter(marked, [1] + [_THICKEST_STROKE] * (planes.ndim - 1))
    if inner[known].sum() > 0.02 * marked[known].sum():
        return False
    # Strokes are not to be taken for saturated, so they stay below 1.
    patches = measure_patches(
        [(planes - np.nanmin(planes)) / 2 / np.ptp(planes[~np.isnan(planes)])]
    )
    if patches is None or not len(patches.variance):
        return False
    return patches.roughness() > _LEAST_ROUGHNESS


def is_too_regular(counts: Array) -> bool:
    """Whether neighbours along some direction are too alike to have caught photons by chance."""
    counts = np.nan_to_num(counts).astype(np.float32)
    shared = np.mean(counts * (counts - 1))
    for steps in product((0, 1, -1), repeat=counts.ndim - 1):
        if steps <= (0,) * len(steps):
            continue
        beside = np.roll(counts, steps, range(1, counts.ndim))
        pairs = counts * beside
        # Two lit pixels that hold three photons or more are equal in 3 cases of 7, or fewer.
        alike = (counts == beside)[(pairs > 1.5) & (counts > 0.5)]
        if alike.sum() > 0.5 * alike.size + 2 * alike.size**0.5:
            return True
        # Photons share a pixel as often as they fall side by side.
        if shared < 0.6 * pairs.mean() - 3 * (abs(pairs.mean()) / counts.size) ** 0.5:
            return True
    return False
