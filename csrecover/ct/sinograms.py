"""A scan's rows with what has been found of the scan as a whole: its axis, views and background."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.calibration.air import find_background, find_blank_views
from csrecover.ct.calibration.centre import better_curvature, closes_full_turn, find_axis
from csrecover.ct.calibration.field import outgrows_detector, whole_width
from csrecover.ct.calibration.stripes import mended
from csrecover.ct.geometry.base import Geometry
from csrecover.ct.geometry.cone import Cone
from csrecover.ct.geometry.fan import Fan
from csrecover.ct.geometry.parallel import Parallel
from csrecover.doubts import collecting, doubt
from csrecover.errors import InputError
from csrecover.recovery.threads import one_blas_thread

# Pixels. The rays from a farther source are parallel in single precision.
_FARTHEST_SOURCE = 1e12


def geometry_of(
    angles: Array,
    detector: Sequence[int],
    source_distance: float | None,
    central_row: float | None = None,
) -> Geometry:
    """For a detector of any rows and then columns, with the axis in its middle."""
    *stack, columns = detector
    rows = range(math.prod(stack))
    if source_distance is None or source_distance > _FARTHEST_SOURCE:
        return Parallel(angles, columns, columns // 2, rows, (len(rows) - 1) / 2)
    if len(rows) == 1:
        return Fan(angles, columns, columns // 2, source_distance=source_distance)
    if len(rows) != stack[-1]:
        raise InputError("a cone beam gives one volume at a time; give row × detector × angle")
    central_row = len(rows) // 2 if central_row is None else central_row
    return Cone(angles, columns, columns // 2, rows, central_row, source_distance=source_distance)


@dataclass(frozen=True, eq=False)
class Sinograms:
    """`read` gives a row's line integrals as stored views × columns, with NaN for missing ones.

    Attributes:
        views: the stored ones that are used. The `geometry` and `background` are theirs.
        contrast: the standard deviation of the sampled row that shows the object best.
        is_doubted: a warning has already named a likely fault of the geometry.
    """

    read: Callable[[int], Array]
    geometry: Geometry
    views: Array
    background: Array
    contrast: float = 0.0
    is_doubted: bool = False

    @classmethod
    def of(cls, read: Callable[[int], Array], geometry: Geometry) -> Self:
        """All the views, in the order of their angles."""
        count = len(geometry.angles)
        stored = cls(read, geometry, np.arange(count), np.zeros(count))
        return stored.only(np.argsort(geometry.angles, kind="stable"))

    def row(self, index: int) -> Array:
        return self.read(index)[self.views].astype(float) - self.background[:, None]

    def only(self, chosen: Array) -> Self:
        geometry, background = self.geometry.of_views(chosen), self.background[chosen]
        return replace(self, geometry=geometry, views=self.views[chosen], background=background)


@one_blas_thread
def calibrated(
    sinograms: Sinograms,
    centre: float | None,
    size: int | None,
    *,
    names_missing_views: bool = False,
    may_reverse: bool = False,
    binning: int = 1,
) -> Sinograms:
    """With blank views left out, the background taken off, and the axis as given or found.

    Args:
        names_missing_views: whether views that are all NaN are news to the user.
        may_reverse: the sense of the angles is only a convention, which the data may overrule.
        binning: how many of the user's columns each of these holds.
    """
    rows = sinograms.geometry.sampled_rows()
    sample = np.array([sinograms.row(row) for row in rows])
    # Squares of the data must stay within the range of floats.
    unit = largest(sample)
    sample /= unit
    lit = _lit_views(sample, sinograms.views, names_missing_views)
    sinograms, sample = sinograms.only(lit), sample[:, lit]
    background, geometry = find_background(sample), sinograms.geometry
    sample -= background[:, None]
    sound = {
        row: mended(one, geometry.angles, centre).values
        for row, one in zip(rows, sample, strict=True)
    }
    with collecting() as of_axis:
        geometry = (
            find_axis(sound, geometry) if centre is None else replace(geometry, centre=centre)
        )

    # In a cone, only rows near the middle are fans; but they must hold some of the object.
    strongest = max(one.std() for one in sound.values())
    row = next(row for row, one in sound.items() if one.std() >= strongest / 2)
    found = replace(
        sinograms, geometry=geometry, background=unit * background, contrast=unit * strongest
    )
    # A wrong span or beam makes the centre uncertain too, so only the first cause is named.
    if closes_full_turn(sound[row], geometry.of_row(row)):
        doubt(
            "the last view leads into the first, as in a full turn, but the angles span "
            f"{np.ptp(geometry.angles):.0f}°; give the true ones, as in --angles 0:360"
        )
        return replace(found, is_doubted=True)
    curvature = better_curvature(sound[row], geometry.of_row(row))
    if may_reverse and curvature and curvature * geometry.curvature < 0:
        doubt("the views fit the opposite sense of rotation, which was used; give --angles if not")
        reverse = replace(sinograms.geometry, angles=-geometry.angles)
        return calibrated(replace(sinograms, geometry=reverse), centre, size, binning=binning)
    if curvature is not None:
        doubt(_wrong_distance(binning / curvature, geometry))
    elif of_axis:
        doubt(of_axis[0])
    if size is None and outgrows_detector(np.mean([*sound.values()], 0), geometry):
        width = whole_width(geometry)
        doubt(
            f"the scan measured more than the {geometry.columns} pixels of the result; give "
            f"size={width} (--size {width}) to keep it all"
        )
    return replace(found, is_doubted=curvature is not None or bool(of_axis))


def largest(values: Array) -> float:
    """The greatest finite magnitude; above zero, so that it can divide."""
    return float(np.abs(values).max(initial=np.finfo(float).tiny, where=np.isfinite(values)))


def _lit_views(sample: Array, numbers: Array, names_missing: bool) -> Array:
    blank = find_blank_views(sample)
    if (~blank).sum() < 2:
        return np.ones(len(blank), bool)
    named = blank if names_missing else blank & np.isfinite(sample).any((0, 2))
    if named.any():
        doubt(
            f"views without light were left out ({_as_spans(numbers[named])}, counted from 0); "
            "check the shutter and the source"
        )
    return ~blank


def _wrong_distance(distance: float, geometry: Geometry) -> str:
    if distance < 0 and geometry.curvature:
        return "the views fit the opposite sense of rotation far better; negate the angles"
    # Only a full turn measures each ray twice, and so tells the distance.
    about = f" about {float(f'{abs(distance):.2g}'):.0f} pixels from the axis"
    return (
        f"the views fit a point source{about * geometry.is_full_turn} better than "
        f"{'the one given' if geometry.curvature else 'a parallel beam'}; give source_distance "
        f"(--source-distance), in detector pixels{', and negate the angles' * (distance < 0)}"
    )


def _as_spans(numbers: Array, most: int = 8) -> str:
    """Such as "3, 10-19", and "…" for any after the first few."""
    runs = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    texts = [f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]
    return ", ".join(texts[:most] + ["…"] * (len(texts) > most))
