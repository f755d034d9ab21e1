"""Pictures that have no patch of noise alone: drawings, and blurred points on a blank field."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.photograph import sampled_values
from csrecover.imaging.noise.variances import measure_patches
from csrecover.recovery.operators.sampling import fill

# The limits below were chosen by hand.
# Pixels across the thickest stroke of line art.
_THICKEST_STROKE = 5
# Line art has under this share of its marked pixels inside wider areas.
_THICK_SHARE = 0.02
# A print has at most so many inks.
_MOST_INKS = 16
# They cover this share of its pixels.
_INKED_SHARE = 0.95
# Its darkest and its lightest ink each cover this share, which the tails of noise never do.
_LEAST_INK = 0.002
# Power at middle frequencies over that at fine ones: 1 for noise, over 2 for lines and print.
_LEAST_ROUGHNESS = 1.8
# As a share of the range, what a convolution by FFT leaves of an exact background.
_BLANK = 1e-6


def is_drawing(pieces: Sequence[Array], background: float) -> bool:
    """Whether the real pieces, whose median is `background`, were drawn and not measured."""
    return _has_few_inks(sampled_values(pieces)) or _is_line_art(pieces, background)


def _has_few_inks(values: Array) -> bool:
    """As a dithered print, dotted paper or a plot of single pixels has."""
    shares = np.unique(values, return_counts=True)[1] / len(values)
    has_both_ends = min(shares[0], shares[-1]) >= _LEAST_INK
    return bool(has_both_ends and np.sort(shares)[-_MOST_INKS:].sum() >= _INKED_SHARE)


def _is_line_art(pieces: Sequence[Array], background: float) -> bool:
    """Whether there are only thin strokes on `background`, and so no place for noise to be."""
    planes = np.concatenate(pieces)
    marked, known = planes != background, ~np.isnan(planes)
    if not 0 < marked[known].mean() < 0.5:
        return False
    inner = ndimage.minimum_filter(marked, [1] + [_THICKEST_STROKE] * (planes.ndim - 1))
    if inner[known].sum() > _THICK_SHARE * marked[known].sum():
        return False
    # Strokes are not to be taken for saturated, so they stay below 1.
    patches = measure_patches(
        [(planes - np.nanmin(planes)) / 2 / np.ptp(planes[~np.isnan(planes)])]
    )
    if patches is None or not len(patches.variance):
        return False
    return patches.roughness() > _LEAST_ROUGHNESS


class Points(NamedTuple):
    """`variance` is the sum of that of every pixel, and `light` of what each adds to the rest."""

    background: float
    variance: float
    light: float
    area: int


def find_points(pieces: Sequence[Array], kernel: Array) -> Points | None:
    """From real pieces with NaN for missing pixels. None unless they show only small objects.

    Points have a flat spectrum, so the data's is a multiple of the kernel's, plus a constant that
    is the noise. Both are fitted by Whittle's likelihood, through reweighted least squares.
    """
    planes = np.concatenate(pieces).astype(float)
    background = float(np.nanmedian(planes))
    known = ~np.isnan(planes)
    planes = np.nan_to_num(planes - background)
    lit = np.abs(planes) > _BLANK * np.abs(planes).max()
    if not 0 < lit[known].mean() < 0.5 or np.any(np.greater(kernel.shape, planes.shape[1:])):
        return None
    if ndimage.minimum_filter(lit | ~known, [1, *(2 * n + 1 for n in kernel.shape)])[known].any():
        return None
    from scipy.optimize import nnls

    planes = fill(planes, known)
    power = (np.abs(fft.rfftn(planes, axes=range(1, planes.ndim))) ** 2).sum(0).ravel()
    passed = np.abs(fft.rfftn(kernel, planes.shape[1:])).ravel() ** 2
    terms, expected = np.stack([passed, np.ones_like(passed)], 1), np.ones_like(passed)
    power, unit = power / power.mean(), power.mean()
    for _ in range(6):
        # The scatter of a power spectrum is in proportion to it.
        sizes = nnls(terms / expected[:, None], power / expected)[0]
        expected = terms @ sizes + _BLANK**2
    return Points(background, float(sizes[1] * unit), float(planes.sum()), int(lit.sum()))
