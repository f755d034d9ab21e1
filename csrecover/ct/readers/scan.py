"""A scan as its files hold it, from which one row's line integrals can be read at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.calibration import flats
from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.raw import Deferred, Parts, RawArray
from csrecover.files.values import is_no_data
from csrecover.instrument import Stager


@dataclass(frozen=True, eq=False)
class FrameStack:
    """Exposures of the detector: the `chosen` ones, or all, along `axis` of a picture.

    Projections have axis 0, and sinograms −1. The last of the other axes is the detector's columns.

    Attributes:
        is_turned: the axis of rotation lies along that last axis instead.
        times: for each flat or dark, how many views were taken before it, if that is known.
        held: the detector's rows that the picture holds, and how many it has, if not all.
    """

    picture: Picture
    axis: int = 0
    chosen: Array | None = None
    is_turned: bool = False
    times: Array | None = None
    held: tuple[Sequence[int], int] | None = None

    @classmethod
    def single(cls, picture: Picture) -> Self:
        """From one exposure."""
        return cls(Picture.unnamed(loaded(picture).data[None]))

    @property
    def count(self) -> int:
        return self.picture.data.shape[self.axis] if self.chosen is None else len(self.chosen)

    @property
    def detector(self) -> tuple[int, ...]:
        """The shape of one exposure: any rows, then the columns."""
        shape = tuple(self.picture.data.shape[axis] for axis in self._detector_axes)
        return shape if self.held is None else (self.held[1], shape[1])

    @property
    def _detector_axes(self) -> list[int]:
        axes = np.delete(range(len(self.picture.data.shape)), self.axis).tolist()
        return [*axes[:-2], *axes[-2:][::-1]] if self.is_turned else axes

    def row(self, index: int) -> Array:
        """Exposures × columns in one row of the detector, as floats."""
        data, no_data = self.picture.data, self.picture.metadata.no_data
        *stack, across = self._detector_axes
        index = index if self.held is None else self.held[0].index(index)
        places = dict(
            zip(stack, map(int, np.unravel_index(index, self.detector[:-1])), strict=True)
        )
        stored = data[tuple(places.get(axis, slice(None)) for axis in range(len(data.shape)))]
        stored = stored.T if across < self.axis % len(data.shape) else stored
        stored = stored if self.chosen is None else stored[self.chosen]
        values = stored.astype(float)
        return values if no_data is None else np.where(is_no_data(stored, no_data), np.nan, values)

    def holding(self, rows: Sequence[int]) -> Self:
        """With a picture of just these rows, in order, so that the others are never unpacked."""
        data = self.picture.data
        is_on_disk = isinstance(data, RawArray | Deferred) and not getattr(data, "unfolded", None)
        if not is_on_disk or len(data.shape) != 3 or len(rows) == self.detector[0]:
            return self
        axis = self._detector_axes[0]
        shape = (*data.shape[:axis], len(rows), *data.shape[axis + 1 :])
        parts = partial(_rows_of, data, axis, rows)
        few = Deferred(data.path, "scan", shape, data.dtype, parts, fill=getattr(data, "fill", 0))
        return replace(self, picture=replace(self.picture, data=few), held=(rows, self.detector[0]))


@dataclass(frozen=True)
class SeparateViews:
    """The parts of a stack whose frames are images of their own, which `pictures` names."""

    pictures: Callable[[], Iterator[tuple[str, Picture]]]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, rows: Sequence[int] | None = None) -> Parts:
        for index, (name, picture) in enumerate(self.pictures()):
            data = picture.data
            if data.shape != self.shape or not np.can_cast(data.dtype, self.dtype):
                raise InputError(
                    f"{name} is {shape_text(data.shape)} {data.dtype}, but the first image is "
                    f"{shape_text(self.shape)} {self.dtype}; keep only one scan's frames together"
                )
            if rows is not None and isinstance(data, RawArray):
                values = np.concatenate([data[(run,)] for run in _runs(rows)])
            else:
                values = loaded(picture).data[slice(None) if rows is None else list(rows)]
            yield (slice(index, index + 1),), values[None]


def _runs(rows: Sequence[int]) -> list[slice]:
    """Neighbouring rows are read at once."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]


def _rows_of(data: RawArray | Deferred, axis: int, rows: Sequence[int]) -> Parts:
    before = (slice(None),) * axis
    if isinstance(data, RawArray):
        for place, row in enumerate(rows):
            yield (*before, slice(place, place + 1)), data[(*before, slice(row, row + 1))]
    elif isinstance(data.parts, SeparateViews) and axis == 1:
        yield from data.parts(rows)
    else:
        for region, part in data.parts():
            whole = (*region, *[slice(None)] * (3 - len(region)))
            spans = [range(side)[at] for side, at in zip(data.shape, whole, strict=True)]
            box = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
            first, stop = np.searchsorted(rows, [box[axis].start, box[axis].stop]).tolist()
            inside = np.array(rows[first:stop], int) - box[axis].start
            values = part.reshape([len(span) for span in box]).take(inside, axis)
            box[axis] = range(first, stop)
            if first < stop:
                yield tuple(slice(span.start, span.stop) for span in box), values


@dataclass(frozen=True, eq=False)
class StoredScan:
    """Views in counts if there is a `flat`, and otherwise as line integrals.

    Attributes:
        flat: exposures to the open beam, or its counts in every pixel. `dark` is with no beam.
        angles: in degrees, if the file has them.
        spacing: the pixel at the axis in micrometres, along the detector's rows and its columns.
        places: where each view stood among those that were planned, if some are lost.
        source_distance: in pixels at the axis, if the file gives a point source.
        central_row: where the ray at right angles to the axis lands, if the file says.
        row_doubt: why that row is uncertain, if it is.
        notes: what the summary should say of how the files were understood.
    """

    views: FrameStack
    flat: FrameStack | float | None = None
    dark: FrameStack | float = 0.0
    angles: Array | None = None
    spacing: tuple[float, float] | None = None
    places: Array | None = None
    source_distance: float | None = None
    central_row: float | None = None
    row_doubt: str | None = None
    notes: tuple[str, ...] = ()

    def with_frames(self, change: Callable[[FrameStack], FrameStack]) -> Self:
        """The same change to the views, the flats and the darks."""
        fields = {name: getattr(self, name) for name in ("views", "flat", "dark")}
        changes: dict = {
            name: change(one) for name, one in fields.items() if isinstance(one, FrameStack)
        }
        return replace(self, **changes)

    def turned(self) -> Self:
        """With the axis of rotation along the other side of the detector."""
        scan = self.with_frames(lambda frames: replace(frames, is_turned=not frames.is_turned))
        return replace(scan, spacing=self.spacing and self.spacing[::-1])

    def staged(self, stage: Stager, rows: Sequence[int]) -> Self:
        """Ready for these rows to be read. Views, flats and darks may share one picture."""
        staged: dict[int, Picture] = {}

        def ready(frames: FrameStack) -> FrameStack:
            few = frames.holding(rows)
            if id(frames.picture) not in staged:
                staged[id(frames.picture)] = stage(few.picture)
            return replace(few, picture=staged[id(frames.picture)])

        return self.with_frames(ready)


@dataclass(frozen=True, eq=False)
class Binned:
    """A scan on a detector whose pixels each hold `factor` × `factor` of its own."""

    scan: StoredScan
    factor: int

    @property
    def row_factor(self) -> int:
        """A detector of fewer rows becomes one row."""
        return min(self.factor, self._height)

    @property
    def detector(self) -> tuple[int, ...]:
        *stack, columns = self.scan.views.detector
        rows = [*stack[:-1], self._height // self.row_factor] if stack else []
        return *rows, columns // self.factor

    @property
    def _height(self) -> int:
        return math.prod(self.scan.views.detector[-2:-1])

    def place(self, stored: float) -> float:
        """Where a place along the stored columns or rows lies among the binned ones."""
        return (stored + 0.5) / self.factor - 0.5 if self.factor > 1 else stored

    def stored_place(self, binned: float) -> float:
        return binned * self.factor + (self.factor - 1) / 2

    def stored_rows(self, index: int) -> range:
        volume, row = divmod(index, self._height // self.row_factor)
        first = volume * self._height + row * self.row_factor
        return range(first, first + self.row_factor)

    def line_integrals(self, index: int) -> Array:
        """Of one row, as views × columns, with NaN where the counts say nothing."""
        scan, values = self.scan, self._row(self.scan.views, index)
        if scan.flat is None:
            return values
        flat, dark = (
            flats.Exposures(self._row(field, index), field.times)
            if isinstance(field, FrameStack)
            else flats.Exposures(np.array([[field]], float))
            for field in (scan.flat, scan.dark)
        )
        return flats.line_integrals(values, flat, dark)

    def _row(self, frames: FrameStack, index: int) -> Array:
        """The mean of the pixels that were measured."""
        if self.factor == 1:
            return frames.row(index)
        columns = self.detector[-1]
        sums, counts = np.zeros((2, frames.count, columns * self.factor))
        for row in self.stored_rows(index):
            values = frames.row(row)[:, : columns * self.factor]
            measured = np.isfinite(values)
            np.add(sums, values, out=sums, where=measured)
            counts += measured
        sums, counts = (one.reshape(-1, columns, self.factor).sum(2) for one in (sums, counts))
        return np.divide(sums, counts, np.full(sums.shape, np.nan), where=counts > 0)
