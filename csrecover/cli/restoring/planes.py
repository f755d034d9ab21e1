"""How a picture's axes divide it into the parts that are restored one at a time."""

import itertools
from dataclasses import dataclass

import numpy as np

from csrecover.files.picture import Picture
from csrecover.files.raw import Region


@dataclass(frozen=True)
class Plane:
    """One channel at one time, or its three colours together: `picture.data[index]`."""

    index: Region
    channel_axis: int | None
    is_alpha: bool


def spatial_axes(picture: Picture) -> list[int]:
    """Rows, columns and depth. A stack of one slice is flat."""
    flat = "Z" in picture.axes and picture.data.shape[picture.axes.index("Z")] == 1
    letters = "YX" if flat and set(picture.axes) & set("YX") else "ZYX"
    return [axis for axis, letter in enumerate(picture.axes) if letter in letters]


def spatial_shape(picture: Picture) -> tuple[int, ...]:
    return tuple(picture.data.shape[axis] for axis in spatial_axes(picture))


def split_planes(picture: Picture) -> list[Plane]:
    """Planes that together cover the picture, each value once."""
    spatial, samples = spatial_axes(picture), picture.sample_axis
    choices: list[list[slice | int]] = [
        [slice(None)] if axis in spatial else list(range(length))
        for axis, length in enumerate(picture.data.shape)
    ]
    is_rgb = picture.metadata.colour == "rgb" and picture.data.dtype.kind != "c"
    if samples is not None and picture.axes[samples] == "S" and is_rgb:
        choices[samples][:3] = [slice(0, 3)]
    planes = []
    for index in itertools.product(*choices):
        colour = samples is not None and isinstance(index[samples], slice)
        channel_axis = sum(isinstance(part, slice) for part in index[:samples]) if colour else None
        is_alpha = samples is not None and index[samples] in picture.metadata.alpha
        planes.append(Plane(index, channel_axis, is_alpha))
    return planes


def result_layout(picture: Picture, upscale: int, kspace: bool) -> Picture:
    """The result's shape, type and metadata, over values that take no memory."""
    spatial, dtype = spatial_axes(picture), picture.data.dtype
    shape = [n * upscale if axis in spatial else n for axis, n in enumerate(picture.data.shape)]
    dtype = np.result_type(dtype, np.complex64) if kspace else dtype
    return picture.with_data(np.broadcast_to(np.zeros((), dtype), shape), enlarged=upscale)


def working_type(dtype: np.dtype) -> np.dtype:
    """The smallest floating type that holds every value of `dtype`."""
    return np.result_type(dtype, np.float32)


def box_in_picture(plane: Plane, corner: tuple[int, ...], shape: tuple[int, ...]) -> Region:
    """Where a box of a plane lies in the whole picture."""
    sides = iter(slice(start, start + length) for start, length in zip(corner, shape, strict=True))
    return tuple(next(sides) if isinstance(part, slice) else part for part in plane.index)
