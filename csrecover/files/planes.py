"""How a picture's axes divide it into the parts that are restored one at a time."""

import itertools
from dataclasses import dataclass

import numpy as np

from csrecover.files.picture import Picture
from csrecover.files.raw import Region


@dataclass(frozen=True)
class Plane:
    """One channel at one time, or its three colours together: `picture.data[index]`.

    Alpha, coordinates and error bars are no measurements, so they are copied and not restored.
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


def split_planes(
    picture: Picture, colours_apart: bool = False, joins_channels: bool = False
) -> list[Plane]:
    """Planes that together cover the picture, each value once.

    With `joins_channels`, a plane holds all the measured channels that lie side by side along C.
    """
    copied = {*picture.metadata.coordinates, *picture.metadata.error_bars}
    spatial, samples = spatial_axes(picture), picture.sample_axis
    choices: list[list[slice | int]] = [
        [slice(None)] if axis in spatial else list(range(length))
        for axis, length in enumerate(picture.data.shape)
    ]
    is_rgb = picture.metadata.colour == "rgb" and picture.data.dtype.kind != "c"
    if samples is not None and picture.axes[samples] == "S" and is_rgb and not colours_apart:
        choices[samples][:3] = [slice(0, 3)]
    joined = samples
    has_samples = "S" in picture.axes or picture.metadata.alpha
    if joins_channels and "C" in picture.axes and not has_samples:
        joined = picture.axes.index("C")
        choices[joined] = _runs(picture.data.shape[joined], copied)
    planes = []
    for index in itertools.product(*choices):
        several = joined is not None and isinstance(index[joined], slice)
        channel_axis = sum(isinstance(part, slice) for part in index[:joined]) if several else None
        is_alpha = samples is not None and index[samples] in picture.metadata.alpha
        place = None if picture.channel_axis is None else index[picture.channel_axis]
        is_coordinates = isinstance(place, int) and place in copied
        channel = place if isinstance(place, int) else 0
        planes.append(Plane(index, channel_axis, is_alpha, is_coordinates, channel))
    return planes


def _runs(count: int, apart: set[int]) -> list[slice | int]:
    """A slice for each run of two or more places that are not `apart`, and the others singly."""
    runs: list[slice | int] = []
    for is_apart, group in itertools.groupby(range(count), apart.__contains__):
        run = list(group)
        runs += run if is_apart or len(run) == 1 else [slice(run[0], run[-1] + 1)]
    return runs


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
