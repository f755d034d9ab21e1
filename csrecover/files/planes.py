"""How a picture's axes divide it into the parts that are restored one at a time."""

import itertools
from dataclasses import dataclass

import numpy as np

from csrecover.files.picture import Picture
from csrecover.files.raw import Region


@dataclass(frozen=True)
class Plane:
    """One channel at one time, or its three colours together: `picture.data[index]`.

    Alpha and a column of coordinates are no measurements, so they are copied and not restored.
    """

    index: Region
    channel_axis: int | None
    is_alpha: bool
    is_coordinates: bool
    channel: int = 0  # its number along `Picture.channel_axis`

    @property
    def is_copied(self) -> bool:
        return self.is_alpha or self.is_coordinates


def spatial_axes(picture: Picture) -> list[int]:
    return [picture.axes.index(letter) for letter in picture.spatial_axes]


def spatial_shape(picture: Picture) -> tuple[int, ...]:
    return tuple(picture.data.shape[axis] for axis in spatial_axes(picture))


def split_planes(picture: Picture, colours_apart: bool = False) -> list[Plane]:
    """Planes that together cover the picture, each value once."""
    spatial, samples = spatial_axes(picture), picture.sample_axis
    choices: list[list[slice | int]] = [
        [slice(None)] if axis in spatial else list(range(length))
        for axis, length in enumerate(picture.data.shape)
    ]
    is_rgb = picture.metadata.colour == "rgb" and picture.data.dtype.kind != "c"
    if samples is not None and picture.axes[samples] == "S" and is_rgb and not colours_apart:
        choices[samples][:3] = [slice(0, 3)]
    planes = []
    for index in itertools.product(*choices):
        colour = samples is not None and isinstance(index[samples], slice)
        channel_axis = sum(isinstance(part, slice) for part in index[:samples]) if colour else None
        is_alpha = samples is not None and index[samples] in picture.metadata.alpha
        place = None if picture.channel_axis is None else index[picture.channel_axis]
        is_coordinates = place in picture.metadata.coordinates
        channel = place if isinstance(place, int) else 0
        planes.append(Plane(index, channel_axis, is_alpha, is_coordinates, channel))
    return planes


def working_type(dtype: np.dtype) -> np.dtype:
    """The smallest floating type that holds every value of `dtype`."""
    return np.result_type(dtype, np.float32)


def box_in_picture(region: Region, corner: tuple[int, ...], shape: tuple[int, ...]) -> Region:
    """Where a box of a region lies in the whole picture."""
    boxes = iter(zip(corner, shape, strict=True))

    def within(part: slice) -> slice:
        start, length = next(boxes)
        return slice((part.start or 0) + start, (part.start or 0) + start + length)

    return tuple(within(part) if isinstance(part, slice) else part for part in region)
