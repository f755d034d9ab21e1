"""A scan as its files hold it, from which one slice's line integrals can be read at a time."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from csrecover.ct.drift import without_drift
from csrecover.engine.step import Vector
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.values import is_no_data
from csrecover.instrument import Stager

# A column with less than this share of the usual response to the open beam is dead.
_LEAST_RESPONSE = 0.05
# Counts this near the dark level, in standard deviations of its noise, may hold no light at all.
_DARK_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class Frames:
    """Exposures of the detector: the `chosen` ones, or all, along `axis` of a picture.

    Projections have axis 0, and sinograms −1. The last of the other axes is the detector's columns.
    """

    picture: Picture
    axis: int = 0
    chosen: Vector | None = None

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
        return tuple(np.delete(self.picture.data.shape, self.axis).tolist())

    def row(self, index: int) -> Vector:
        """Exposures × columns in one row of the detector, as floats."""
        data, no_data = self.picture.data, self.picture.metadata.no_data
        region: list[slice | int] = [*map(int, np.unravel_index(index, self.detector[:-1]))]
        region.append(slice(None))
        region.insert(self.axis % len(data.shape), slice(None))
        stored = data[tuple(region)].T if self.axis == -1 else data[tuple(region)]
        stored = stored if self.chosen is None else stored[self.chosen]
        values = stored.astype(float)
        return values if no_data is None else np.where(is_no_data(stored, no_data), np.nan, values)


@dataclass(frozen=True, eq=False)
class Scan:
    """Views in counts if there is a `flat`, and otherwise as line integrals.

    Attributes:
        flat: exposures to the open beam, or its counts in every pixel. `dark` is with no beam.
        angles: in degrees, if the file has them.
        spacing: the detector's pixel in micrometres, along its rows and then its columns.
    """

    views: Frames
    flat: Frames | float | None = None
    dark: Frames | float = 0.0
    angles: Vector | None = None
    spacing: tuple[float, float] | None = None

    @property
    def slice_count(self) -> int:
        return math.prod(self.views.detector[:-1])

    def staged(self, stage: Stager) -> Self:
        """Each picture is staged once, though views, flats and darks may share it."""
        staged: dict[int, Picture] = {}
        scan = self
        for name in ("views", "flat", "dark"):
            if isinstance(frames := getattr(self, name), Frames):
                if id(frames.picture) not in staged:
                    staged[id(frames.picture)] = stage(frames.picture)
                changes: dict = {name: replace(frames, picture=staged[id(frames.picture)])}
                scan = replace(scan, **changes)
        return scan

    def line_integrals(self, index: int) -> Vector:
        """Of one slice, as views × columns, with NaN where the counts say nothing."""
        values = self.views.row(index)
        if self.flat is None:
            return values
        darks = _exposures(self.dark, index)
        dark, dark_noise = darks.mean(0), np.median(np.nan_to_num(darks.std(0)))
        beam = np.broadcast_to(_exposures(self.flat, index).mean(0) - dark, values.shape[1:])
        alive = beam > _LEAST_RESPONSE * np.median(beam[beam > 0]) if (beam > 0).any() else False
        counted = alive & (values > dark + _DARK_DEVIATIONS * dark_noise)
        transmission = np.divide(values - dark, beam, np.full(values.shape, np.nan), where=counted)
        return without_drift(-np.log(transmission))


def _exposures(frames: Frames | float, index: int) -> Vector:
    return frames.row(index) if isinstance(frames, Frames) else np.array([[frames]])
