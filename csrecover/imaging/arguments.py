"""The arrays that `restore` is given, checked once."""

from contextlib import suppress
from datetime import UTC, date
from numbers import Integral
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.values import value_range
from csrecover.recovery.linear import as_numbers, floating, require_numbers


def is_lazy(array: Any) -> bool:
    return hasattr(array, "map_blocks") and hasattr(array, "dask")


def as_planes(image: Any, missing: Any, channel_axis: int | None) -> tuple[Any, np.dtype]:
    """Floats of shape (channels, *space), with NaN where missing; and the type that they had."""
    masked = np.ma.getmaskarray(image) if np.ma.is_masked(image) else None
    image = _array(image, "the image")
    if not np.isfinite(image.shape).all():
        raise InputError("the Dask array's shape is unknown; call compute_chunk_sizes() on it")
    if image.size == 0:
        raise InputError(f"the image has shape {image.shape}, so no pixels; give one that has some")
    if channel_axis is not None and not (
        isinstance(channel_axis, Integral) and -image.ndim <= channel_axis < image.ndim
    ):
        raise InputError(
            f"channel_axis is {channel_axis!r} but the image has {image.ndim} axes; "
            "give the index of the colour axis, such as -1"
        )

    def channels_first(array: Any) -> Any:
        return array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)

    planes = channels_first(image)
    if not 1 <= planes.ndim - 1 <= 3:
        raise InputError(
            f"the image has shape {image.shape}, but 1 to 3 axes may be spatial; "
            "name one as channel_axis, or restore its parts one by one"
        )
    if (
        channel_axis is None
        and image.ndim == 3
        and image.shape[2] in (3, 4)
        and min(image.shape[:2]) > 8
    ):
        doubt(
            f"an array of shape {image.shape} is restored as a volume; if its last axis holds "
            "colours, give channel_axis=-1"
        )
    mask = None
    if missing is not None:
        mask = _array(missing, "missing") != 0
        if mask.shape not in (image.shape, planes.shape[1:]):
            raise InputError(
                f"the mask has shape {mask.shape} but the image has shape {image.shape}; "
                "give a mask with one value for each pixel"
            )
        mask = channels_first(mask) if mask.shape == image.shape else mask[None]
    if masked is not None:
        mask = channels_first(masked) if mask is None else mask | channels_first(masked)
    return _marked(planes, mask), planes.dtype


def as_series(
    image: Any, missing: Any, channel_axis: int | None, time_axis: int
) -> tuple[Any, np.dtype, int | None]:
    """As `as_planes`, with frames after the channels; and the channel axis within one frame."""
    given = image
    image = _array(image, "the image")
    for name, axis in ("time_axis", time_axis), ("channel_axis", channel_axis or 0):
        if not (isinstance(axis, Integral) and -image.ndim <= axis < image.ndim):
            raise InputError(f"{name} is {axis!r} but the image has {image.ndim} axes")
    time_axis %= image.ndim
    if channel_axis is not None:
        channel_axis %= image.ndim
        if channel_axis == time_axis:
            raise InputError("time_axis and channel_axis are the same axis; give each its own")
    if image.size == 0:
        raise InputError(f"the image has shape {image.shape}, so no pixels; give one that has some")
    named = [time_axis] if channel_axis is None else [channel_axis, time_axis]

    def ordered(array: Any) -> Any:
        array = np.moveaxis(array, named, range(len(named)))
        return array[None] if channel_axis is None else array

    series, mask = ordered(image), None
    if not 1 <= series.ndim - 2 <= 3:
        raise InputError(
            f"the image has shape {image.shape}, but 1 to 3 axes besides time_axis may be spatial; "
            "name any other as channel_axis"
        )
    if missing is not None:
        mask = _array(missing, "missing") != 0
        each_frame = tuple(n for axis, n in enumerate(image.shape) if axis != channel_axis)
        if mask.shape == image.shape:
            mask = ordered(mask)
        elif mask.shape == each_frame:
            mask = np.moveaxis(mask, time_axis - (named[0] < time_axis), 0)[None]
        elif mask.shape == series.shape[2:]:
            mask = mask[None, None]
        else:
            raise InputError(
                f"the mask has shape {mask.shape} but the image has shape {image.shape}; "
                "give a mask with one value for each pixel, of one frame or of all"
            )
    if np.ma.is_masked(given):
        masked = ordered(np.ma.getmaskarray(given))
        mask = masked if mask is None else mask | masked
    in_frame = None if channel_axis is None else channel_axis - (channel_axis > time_axis)
    return _marked(series, mask), series.dtype, in_frame


def full_scale(dtype: np.dtype, bits: int | None = None) -> tuple[float, float] | None:
    """The values at which a sensor that writes this type saturates; None if there is no telling."""
    return value_range(dtype, bits) if dtype.kind in "iu" else None


def as_times(times: Any, count: int) -> np.ndarray:
    """Floats, one for each sample. Dates are counted from the earliest."""
    given = np.asarray(times)
    if given.shape != (count,):
        raise InputError(
            f"times has shape {given.shape} but the signal has {count} samples; give one for each"
        )
    if given.dtype == object and all(isinstance(one, date) for one in given):
        # A date without a zone among those with one is refused below, and so is a missing one.
        with suppress(TypeError, ValueError):
            # Python subtracts two dates of one zone by the wall clock, which summer time moves.
            dates = [one.astimezone(UTC) if getattr(one, "tzinfo", None) else one for one in given]
            given = np.array([(one - dates[0]).total_seconds() for one in dates])
    if given.dtype.kind in "mM" and not np.isnat(given).any():
        given = (given - given.min()).astype(np.int64)
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise InputError("times must be finite real numbers or dates; drop the rows that have none")
    if count > 1 and given.min() == given.max():
        raise InputError("the times are all the same; give each sample's own, or leave them out")
    # Nanoseconds since 1970 have more digits than a float.
    return (given - given.min() if given.itemsize == 8 else given).astype(float)


def as_noise_sample(sample: Any, channels: int, channel_axis: int | None) -> np.ndarray:
    """Floats of shape (channels, samples). A sample of one axis gives one row, for all channels."""
    given = np.asarray(_array(sample, "noise_sample"))
    if given.ndim == 2 and channel_axis in (-2, -1, 0, 1):
        rows = np.moveaxis(given, channel_axis, 0)
    else:
        rows = given[None]
    if rows.ndim != 2 or len(rows) not in (1, channels) or not rows.size:
        raise InputError(
            f"noise_sample has shape {given.shape}; give a stretch of noise with one axis, or with "
            f"the signal's {channels} channel{'s' * (channels != 1)} along the same axis"
        )
    if not np.isfinite(rows).all():
        raise InputError("noise_sample holds NaN or infinity; give a stretch with no gaps")
    return rows.astype(floating(rows.dtype))


def _array(value: Any, name: str) -> Any:
    # An xarray object wraps a Dask array or a NumPy one.
    value = value.data if is_lazy(getattr(value, "data", None)) else value
    if is_lazy(value) and hasattr(value, "numblocks"):
        return require_numbers(value, name, value)
    return as_numbers(np.ma.getdata(value) if np.ma.isMaskedArray(value) else value, name)


def _marked(planes: Any, mask: Any) -> Any:
    if is_lazy(planes) or is_lazy(mask):
        import dask.array as da

        planes, mask = (
            array if array is None or is_lazy(array) else da.from_array(array, "4MiB", name=False)
            for array in (planes, mask)
        )
    planes = planes.astype(floating(planes.dtype), copy=False)
    return planes if mask is None else np.where(mask, planes.dtype.type(np.nan), planes)
