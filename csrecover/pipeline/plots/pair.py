"""A result and what it was before, read at chosen places however large they are."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, split_planes
from csrecover.files.raw import Region
from csrecover.instrument import Marks

_READ_VALUES = 2**24


@dataclass(frozen=True)
class ShownChannel:
    """One channel, or the three colours together. Its name is empty if it is the only one."""

    name: str
    plane: Plane

    @property
    def colours(self) -> int:
        return 1 if self.plane.channel_axis is None else 3


@dataclass(frozen=True, eq=False)
class Pair:
    """`before` gives a region of `after` as it was without the work, perhaps in coarser pixels.

    It is the first of a file's `image_count` separate images.
    """

    layout: Picture
    before: Callable[[Region], Array]
    after: Any
    image_count: int = 1
    marks: Callable[[Region], Marks] = lambda _: Marks()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Times, slices, rows and columns. A signal is one row."""
        sides = [self.layout.data.shape[axis] for axis in self._space]
        times = 1 if self._time is None else self.layout.data.shape[self._time]
        return times, *[1] * (3 - len(sides)), *sides

    @property
    def is_signal(self) -> bool:
        return len(self._space) == 1

    @cached_property
    def channels(self) -> list[ShownChannel]:
        planes = [
            plane
            for plane in split_planes(self.layout)
            if not plane.is_copied and (self._time is None or plane.index[self._time] == 0)
        ]
        return [
            ShownChannel(self._name(plane) if len(planes) > 1 else "", plane) for plane in planes
        ]

    def sample(self, channel: ShownChannel, time: int, *places: Sequence[int]) -> Array:
        """Before and after, at ascending slices, rows and columns of the result.

        The shape is (2, colours, slices, rows, columns). Complex values give their magnitude, and
        those that are not finite give NaN.
        """
        region = list(channel.plane.index)
        if self._time is not None:
            region[self._time] = time
        wanted = dict(zip(self._space, map(np.asarray, places[-len(self._space) :]), strict=True))
        values = self._read(region, wanted)
        return values.reshape(2, channel.colours, *map(len, places))

    @cached_property
    def _space(self) -> list[int]:
        layout = self.layout
        return [layout.axes.index(letter) for letter in "ZYX" if letter in layout.spatial_axes]

    @property
    def _time(self) -> int | None:
        return self.layout.axes.index("T") if "T" in self.layout.axes else None

    def _name(self, plane: Plane) -> str:
        """As the microscope named it; or else numbered as in the file, whatever is left out."""
        stated = self.layout.channels
        if len(stated) > 1 and all(one.name for one in stated):
            return str(stated[plane.channel].name)
        axes = enumerate(zip(plane.index, self.layout.data.shape, strict=True))
        return ", ".join(
            f"channel {at + 1} of {count}"
            for axis, (at, count) in axes
            if isinstance(at, int) and count > 1 and axis != self._time
        )

    def _read(self, region: list[Any], wanted: dict[int, Array]) -> Array:
        """Halves what is wanted until the box around it is small enough to hold."""
        boxes = {axis: self._around(axis, places) for axis, places in wanted.items()}
        axis = next((axis for axis, places in wanted.items() if len(places) > 1), None)
        if axis is not None and math.prod(map(len, boxes.values())) > _READ_VALUES:
            halves = np.array_split(wanted[axis], 2)
            parts = [self._read(region, {**wanted, axis: half}) for half in halves]
            return np.concatenate(parts, 2 + self._space.index(axis))
        box = tuple(
            slice(boxes[axis].start, boxes[axis].stop) if axis in boxes else part
            for axis, part in enumerate(region)
        )
        kept = [axis for axis, part in enumerate(box) if isinstance(part, slice)]
        sides = []
        for values in self.before(box), self.after[box]:
            values = np.moveaxis(
                values, [kept.index(axis) for axis in boxes], range(-len(boxes), 0)
            )
            within = [
                (wanted[axis] - span.start) * length // len(span)
                for (axis, span), length in zip(
                    boxes.items(), values.shape[-len(boxes) :], strict=True
                )
            ]
            sides.append(_real(values[..., *np.ix_(*within)]).reshape(-1, *map(len, within)))
        return np.stack(sides)

    def _around(self, axis: int, places: Array) -> range:
        """In whole pixels of the input, if the result is an enlargement of it."""
        pixel, length = self.layout.metadata.enlarged, self.layout.data.shape[axis]
        return range(places[0] // pixel * pixel, min((places[-1] // pixel + 1) * pixel, length))


def _real(values: Array) -> Array:
    real = (np.abs(values) if np.iscomplexobj(values) else values).astype(float)
    return np.where(np.isfinite(real), real, np.nan)


def place_name(word: str, at: int, count: int) -> str:
    """As in "slice 3 of 30"; nothing if there is only one."""
    return f"{word} {at + 1} of {count}" if count > 1 else ""
