"""How much of the plane the rays cross: the field of view, or more if the object overruns it."""

import math

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.geometry.base import Geometry
from csrecover.recovery.robust import robust_deviation

# A share of the peak. Less at the detector's ends draws no visible rim. Chosen by hand.
_FAINT = 0.01
# Standard errors by which a mean must exceed zero to count as matter.
_SIGNIFICANT = 3
# In radii of the field. Matter farther out projects almost as it would here. Chosen by hand.
_WIDEST = 2.0
# A share of the radius, left as room beyond the shadow. Chosen by hand.
_LEAST_MARGIN = 0.08
# A share of the peak. With more at the ends, enough is unseen to shift the values. Chosen by hand.
_FAR_TOO_WIDE = 0.4


def overrun(sinogram: Array, ends: tuple[int, ...] = (0, -1)) -> float:
    """The line integral at the detector's ends as a share of the peak, or 0 if they see air."""
    # Means over a sixth of the views quieten the noise, and still show a corner that swings out.
    views = max(len(sinogram) // 6, 1)
    means = np.abs(ndimage.uniform_filter1d(sinogram, views, axis=0))
    level, peak = means[:, ends].max(), means.max()
    noise = robust_deviation(np.diff(sinogram[:, ends], axis=0)) if len(sinogram) > 1 else 0.0
    noise *= _SIGNIFICANT / math.sqrt(2)
    # A slice above or below the object holds only noise.
    is_seen = peak > noise and level > _FAINT * peak + noise / math.sqrt(views)
    return float(level / peak) if is_seen else 0.0


def is_cut_off(sinogram: Array, geometry: Geometry) -> bool:
    """Whether much of the object goes unseen. In a full turn, one end in air shows it all."""
    shares = [overrun(sinogram, (end,)) for end in (0, -1)]
    return (min(shares) if geometry.is_full_turn else max(shares)) > _FAR_TOO_WIDE


def grid_size(sinogram: Array, geometry: Geometry, size: int) -> int:
    """The side of a square whose disc holds a result of `size` and whatever casts a shadow."""
    columns, radius = geometry.columns, measured_width(geometry, size) // 2
    if _overruns_square(sinogram, geometry):
        for end, reach in zip((0, -1), geometry.reaches, strict=True):
            radius = max(radius, math.ceil(reach * _widening(overrun(sinogram, (end,)))))
    return int(min(columns + 2 * (radius - columns // 2), geometry.widest_grid))


def measured_width(geometry: Geometry, size: int) -> int:
    """Of the disc that is kept in a result of `size`. Beyond it no ray lands, and all is zero."""
    return int(min(max(geometry.columns, min(size, whole_width(geometry))), geometry.widest_grid))


def whole_width(geometry: Geometry) -> int:
    """Of the disc that the detector's farther end sweeps."""
    return 2 * math.ceil(geometry.radius_at(max(geometry.reaches)))


def outgrows_detector(sinogram: Array, geometry: Geometry) -> bool:
    """Whether matter was measured well outside a result that is as wide as the detector."""
    is_wider = whole_width(geometry) > (1 + _LEAST_MARGIN) * geometry.columns
    far_end = -1 if geometry.centre < geometry.columns / 2 else 0
    return is_wider and _overruns_square(sinogram, geometry, (far_end,))


def _overruns_square(sinogram: Array, geometry: Geometry, ends: tuple[int, ...] = (0, -1)) -> bool:
    centre, half = round(geometry.centre), geometry.columns // 2
    return overrun(sinogram[:, max(centre - half, 0) : centre + half + 1], ends) > 0


def _widening(share: float) -> float:
    """A uniform cylinder's radius, over the distance at which it has this share of its peak."""
    return min(1 / math.sqrt(max(1 - share**2, 1e-6)) + _LEAST_MARGIN, _WIDEST) if share else 1.0


def framed(image: Array, size: int) -> Array:
    """The square of this size about the axis, padded with zeros if need be."""
    start = image.shape[-1] // 2 - size // 2
    before, after = max(-start, 0), max(start + size - image.shape[-1], 0)
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(before, after)] * 2)
    kept = slice(start + before, start + before + size)
    return padded[..., kept, kept]
