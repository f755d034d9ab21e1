"""How much of the plane the rays cross: the field of view, or more if the object overruns it."""

import math

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector

# Ends under this share of the peak draw no visible rim.
_FAINT = 0.01
# Matter farther out adds to the projections almost as matter at this radius does.
_WIDEST = 2.0
_LEAST_MARGIN = 0.08
# Ends above this share of the peak leave so much unseen that the values shift.
_FAR_TOO_WIDE = 0.4


def overrun(sinogram: Vector, ends: tuple[int, ...] = (0, -1)) -> float:
    """The line integral at the detector's ends as a share of the peak, or 0 if they see air."""
    # Means over a sixth of the views quieten the noise, and still show a corner that swings out.
    views = max(len(sinogram) // 6, 1)
    means = np.abs(ndimage.uniform_filter1d(sinogram, views, axis=0))
    level, peak = means[:, ends].max(), means.max()
    noise = np.median(np.abs(np.diff(sinogram[:, ends], axis=0))) if len(sinogram) > 1 else 0
    # A slice above or below the object holds only noise.
    is_seen = peak > 3 * noise and level > _FAINT * peak + 3 * noise / math.sqrt(views)
    return float(level / peak) if is_seen else 0.0


def is_full_turn(angles: Vector) -> bool:
    return bool(np.ptp(angles) > 270)


def is_cut_off(sinogram: Vector, angles: Vector) -> bool:
    """Whether much of the object goes unseen. In a full turn, one end in air shows it all."""
    shares = [overrun(sinogram, (end,)) for end in (0, -1)]
    return (min(shares) if is_full_turn(angles) else max(shares)) > _FAR_TOO_WIDE


def grid_size(sinogram: Vector, centre: float) -> int:
    """The side of a square whose disc holds whatever casts a shadow on the detector."""
    columns = sinogram.shape[1]
    half = columns // 2
    if not overrun(sinogram[:, max(round(centre) - half, 0) : round(centre) + half + 1]):
        return columns
    radius = max(
        distance * _widening(overrun(sinogram, (end,)))
        for end, distance in ((0, centre), (-1, columns - 1 - centre))
    )
    return columns + 2 * max(math.ceil(radius) - half, 0)


def _widening(share: float) -> float:
    """A uniform cylinder's radius, over the distance at which it has this share of its peak."""
    return min(1 / math.sqrt(max(1 - share**2, 1e-6)) + _LEAST_MARGIN, _WIDEST) if share else 1.0


def cropped(image: Vector, size: int) -> Vector:
    """The square of this size about the axis."""
    start = len(image) // 2 - size // 2
    return image[start : start + size, start : start + size]
