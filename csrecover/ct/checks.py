"""A sinogram and its angles, checked once, with a message for each of the usual slips."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import filled
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.recovery.linear import as_numbers

# The noise is read from differences that span seven columns.
LEAST_COLUMNS = 8
# Pixels. One slice of this width takes 17 GB.
_WIDEST_RESULT = 2**16
_SWAP = (
    "a sinogram is detector × angle, with any slices first, so swap its last two axes (or give "
    "--axes AX)"
)
# The thresholds of the tests for transmission and for swapped axes were chosen by hand.
# The share of the columns, at each end, that is taken for air.
_END_SHARE = 1 / 32
# Under this share of the beam's height, a column lies behind a slit.
_SHADED = 0.2
# Over this share, it lies in the open.
_LIT = 0.9
# The largest share of the columns between the two, at the edge of a slit.
_PENUMBRA = 0.04
# No measured line integral is this large, and no open beam has fewer counts.
_LEAST_COUNTS = 30
# The factor by which a sign of either mistake must exceed what it is compared with.
_CLEAR_RATIO = 5
# Air reads at least this share of the shadow's depth, since counts are not negative.
_LEAST_AIR = 0.9


def check_shape(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError("the sinogram is complex; give real line integrals")
    if len(shape) < 2 or 0 in shape or shape[-2] < LEAST_COLUMNS or shape[-1] < 2:
        raise InputError(
            f"the sinogram has shape {shape}; give detector × angle, with any slices first, "
            f"of at least {LEAST_COLUMNS} columns and 2 views"
        )


def as_angles(angles: ArrayLike | None, views: int, columns: int | None = None) -> Array:
    """Degrees, one for each view. `columns` is given where the axes might have been swapped."""
    if angles is None:
        return np.arange(views) * 180 / views
    degrees = np.atleast_1d(as_numbers(angles, "angles").squeeze())
    if degrees.ndim != 1 or degrees.dtype.kind == "c" or not np.isfinite(degrees).all():
        raise InputError("angles must be a list of finite degrees, one for each view")
    if len(degrees) != views:
        cure = _SWAP if len(degrees) == columns else "give one angle for each view"
        raise InputError(f"there are {len(degrees)} angles but {views} views; {cure}")
    degrees = degrees.astype(float)
    span = np.ptp(degrees)
    if not span:
        raise InputError(f"every angle is {degrees[0]:g}; give the degrees at which each view lies")
    if look_like_radians(degrees):
        raise InputError(
            f"the angles span only {span:.3g}, so they look like radians; give degrees "
            "(multiply by 180/π)"
        )
    return degrees


def look_like_radians(angles: Array) -> bool:
    """Their size does not tell, since a stage counts on from turn to turn, but their span does."""
    return len(angles) > 1 and 0 < np.ptp(angles) < 2.05 * np.pi


def check_centre(centre: float | None, columns: int) -> None:
    if centre is not None and not (isinstance(centre, Real) and 0 <= centre <= columns - 1):
        raise InputError(
            f"centre must be the detector index of the axis, from 0 to {columns - 1}, not "
            f"{centre!r}; leave it out to have it found"
        )


def check_source_distance(distance: float | None, columns: int) -> None:
    """A source nearer than this would need a fan of over 90°."""
    if distance is not None and not (isinstance(distance, Real) and distance > columns / 2):
        raise InputError(
            f"source_distance must be over {columns / 2:g}, not {distance!r}; give it in detector "
            "pixels as seen at the axis: (source to detector) / (detector pixel)"
        )


def check_central_row(row: float | None, rows: int, distance: float | None) -> None:
    """It may lie off the detector, but no farther than makes a cone of 45°."""
    if row is None:
        return
    if distance is None or rows == 1:
        raise InputError(
            "central_row is for a cone beam; give a stack of rows and source_distance too, or "
            "leave it out"
        )
    if not (isinstance(row, Real) and -distance < row < rows + distance):
        raise InputError(
            f"central_row must be the detector row that is level with the source, such as "
            f"{rows // 2}, not {row!r}"
        )


def check_width(size: int | None) -> None:
    if size is not None and not (isinstance(size, Integral) and 1 <= size <= _WIDEST_RESULT):
        raise InputError(
            f"size must be the result's width in pixels, from 1 to {_WIDEST_RESULT}, not {size!r}"
        )


def check_not_swapped(sinogram: Array) -> None:
    if is_swapped(_normalised(sinogram)):
        raise InputError(
            f"the views differ in their sums while the detector's columns agree; {_SWAP}"
        )


def check_line_integrals(sinogram: Array, cure: str) -> None:
    """Refuse views × columns that are transmission, with this cure."""
    values = _normalised(sinogram)
    if _is_transmission(values):
        raise InputError(
            "the sinogram is bright at the detector's ends and dark between, like transmission "
            f"or counts; {cure}"
        )
    # A hollow object can look like this too, so it is only a doubt.
    may_be_counts = values.min() >= 0 and (sinogram[np.isfinite(sinogram)] > _LEAST_COUNTS).any()
    if may_be_counts and _is_transmission(_between_slits(values)):
        doubt(
            "the sinogram is bright and level near the detector's ends and dark between, like "
            f"transmission or counts between slits; if it is, {cure}"
        )


def _normalised(sinogram: Array) -> Array:
    values = filled(sinogram, ~np.isfinite(sinogram))
    return values / (np.abs(values).max() or 1)


def _between_slits(values: Array) -> Array:
    """Without the ends, if they are shaded as abruptly as slits do it."""
    profile = ndimage.median_filter(np.quantile(values, 0.25, 0), 3, mode="mirror")
    shaded, lit = (np.flatnonzero(profile >= share * profile.max()) for share in (_SHADED, _LIT))
    penumbra = max(lit[0] - shaded[0], shaded[-1] - lit[-1])
    are_slits = lit[-1] - lit[0] > len(profile) / 2 and penumbra <= _PENUMBRA * len(profile) + 1
    return values[:, lit[0] : lit[-1] + 1] if are_slits else values


def is_swapped(values: Array) -> bool:
    """Whether sums differ by view and agree by column. In a sinogram it is the other way round."""
    by_view, by_column = values.mean(1), values.mean(0)
    stands_out = (
        by_view.std() > values.std() / _CLEAR_RATIO + 3 * values.std() / len(by_column) ** 0.5
    )
    return bool(
        stands_out and by_view.std() > _CLEAR_RATIO * by_column.std() and _is_smooth(by_view)
    )


def _is_smooth(profile: Array) -> bool:
    """An object's outline is smooth. The sums under a flickering beam or a lost view are not."""
    return bool(np.diff(profile).std() < 0.5 * profile.std())


def _is_transmission(values: Array) -> bool:
    """Air lies at both ends, level, and well above the object."""
    profile, width = np.quantile(values, 0.25, 0), max(int(_END_SHARE * values.shape[1]), 3)
    # Raw counts carry each column's gain.
    scatter = np.median(np.abs(np.diff(profile)))
    smooth = ndimage.median_filter(profile, 2 * width + 1, mode="mirror")
    ends = np.concatenate([profile[:width], profile[-width:]])
    air = np.median(ends)
    depth = air - smooth.min()
    unevenness = max(np.median(np.abs(ends - air)), (np.quantile(smooth, 0.9) - air) / 2)
    return bool(depth > _CLEAR_RATIO * max(unevenness, scatter) and air > _LEAST_AIR * depth)
