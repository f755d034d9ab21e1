"""The noise in a few blurred points on a blank background.

They leave no flat patch to measure it in. But the spectrum of points is level, so that of the data
is the kernel's own plus a constant, and the constant is the noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.operators.sampling import fill

# As a share of the range, what a convolution by FFT leaves of an exact background.
_BLANK = 1e-6


class Points(NamedTuple):
    """`variance` is the sum of that of every pixel, and `light` of what each adds to the rest."""

    background: float
    variance: float
    light: float
    area: int


def find_points(pieces: Sequence[Array], kernel: Array) -> Points | None:
    """From real pieces with NaN for missing pixels. None unless they show only small objects."""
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
