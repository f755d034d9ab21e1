"""A circular cone beam: a point source, and the rows of a flat detector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.geometry.base import (
    MARGIN,
    TASK_SIZE,
    Geometry,
    Projector,
    Slab,
    disc,
    spans_of,
    whole_vectors,
)
from csrecover.ct.geometry.fan import LANES, Fan, turns_of
from csrecover.recovery.threads import map_in_threads

# The voxels that a slab keeps. With its overlap it then takes about a gigabyte.
SLAB_VOXELS = 2**22
# Slices. Thinner slabs would spend most of their time on the overlap.
THINNEST_SLAB = 32
# Rows beyond those that see a slab's slices, which give the prior their surroundings.
_SPARE_ROWS = 4
# Where the sampled rows lie, as shares of the detector's height from the middle row. Only those
# near it are nearly fans, but the object may lie elsewhere.
_SAMPLED_HEIGHTS = (0, -0.03, 0.03, -0.12, 0.12, -0.22, 0.22, -0.33, 0.33, -0.44, 0.44)
# A thread takes this many views, or lines of the grid, which then stay in the processor's cache.
_AT_A_TIME = 4


@dataclass(frozen=True, eq=False)
class Cone(Fan):
    """As `Fan`, and the point at height z is seen in row `central_row` + g·z."""

    def projector(self, size: int) -> Projector:
        return ConeProjector(self, size)

    def smear(self, filtered: Array, size: int) -> Array:
        """With this, the filtered back-projection is that of Feldkamp, Davis and Kress."""
        rows, slices = self.rows, self.slices(size)
        # Voxels that leave the detector in some views would fade, so its last rows are continued.
        seen = self._rows_seeing(slices, size)
        before, after = max(rows.start - seen.start, 0), max(seen.stop - rows.stop, 0)
        tall = replace(self, rows=range(rows.start - before, rows.stop + after))
        weighted = np.divide(filtered, self.shadow_widths(), dtype=np.float32)
        projector = ConeProjector(tall, size, slices)
        return projector.spread(np.pad(weighted, [(before, after), (0, 0), (0, 0)], "edge"))

    @property
    def data_shape(self) -> tuple[int, ...]:
        return len(self.rows), *super().data_shape

    def secants(self) -> Array:
        rises = (np.array(self.rows) - self.central_row) / self.source_distance
        return np.hypot(super().secants(), rises[:, None, None]).astype(np.float32)

    def slices(self, size: int) -> range:
        """The outer rows see matter beyond the slices that are level with them."""
        return self._scaled(self.rows, [1 / gain for gain in self._gains(size)])

    def slabs(self, slices: Sequence[int], size: int) -> list[Slab]:
        # A slab also solves for the slices that its rows see, and they grow with its height.
        least, most = self._gains(size)
        height = max(abs(end - self.central_row) for end in (slices[0], slices[-1]))
        overlap = height * (most / least - least / most) / 2
        thickness = max(SLAB_VOXELS // size**2, THINNEST_SLAB, overlap)
        count = math.ceil((slices[-1] + 1 - slices[0]) / thickness)
        cuts = np.linspace(slices[0], slices[-1] + 1, count + 1).round().astype(int).tolist()
        slabs = []
        for kept in (range(*ends) for ends in pairwise(cuts)):
            seen = self._rows_seeing(kept, size)
            start = max(seen.start - _SPARE_ROWS, self.rows.start)
            stop = min(seen.stop + _SPARE_ROWS, self.rows.stop)
            slabs.append(Slab(kept, range(start, stop), self.sampled_rows()))
        return slabs

    def sampled_rows(self) -> tuple[int, ...]:
        rows = np.round(self.central_row + len(self.rows) * np.array(_SAMPLED_HEIGHTS))
        return tuple(dict.fromkeys(rows.clip(self.rows[0], self.rows[-1]).astype(int).tolist()))

    def of_row(self, row: int) -> Geometry:
        centre = super().of_row(row).centre
        rows, distance = range(row, row + 1), self.source_distance
        return Fan(self.angles, self.columns, centre, rows, row, source_distance=distance)

    def of_rows(self, rows: range) -> Geometry:
        return replace(self, rows=rows, tilt=0.0)

    def _gains(self, size: int) -> list[float]:
        """The least and the greatest magnification in a grid."""
        distance, radius = self.source_distance, size // 2
        return [distance / (distance + radius), distance / (distance - radius)]

    def _rows_seeing(self, slices: range, size: int) -> range:
        return self._scaled(slices, self._gains(size))

    def _scaled(self, cells: range, factors: list[float]) -> range:
        """The cells that these cover, once their heights are multiplied by either factor."""
        edges = np.array([cells.start, cells.stop]) - 0.5 - self.central_row
        places = np.outer(edges, factors) + self.central_row
        return range(math.floor(places.min() + 0.5), math.ceil(places.max() + 0.5))


class ConeProjector:
    """The loops run along the axis, so volumes and views are first laid out with it last."""

    def __init__(self, cone: Cone, size: int, slices: range | None = None) -> None:
        slices, rows = slices or cone.slices(size), cone.rows
        self.shape: tuple[int, ...] = (len(slices), size, size)
        self.data_shape: tuple[int, ...] = cone.data_shape
        self.angles, self._turns = cone.angles, turns_of(cone.angles)
        self._secants, self._widths = cone.secants(), cone.shadow_widths().astype(np.float32)
        lowest = (float(cells.start - cone.central_row) for cells in (slices, rows))
        beam = float(cone.source_distance), float(cone.centre)
        self._geometry = spans_of(disc(size)), beam, (*lowest, len(slices), len(rows))
        is_large = 16 * math.prod(self.shape) * len(cone.angles) > TASK_SIZE
        self._map = map_in_threads if is_large else map

    def forward(self, image: Array) -> Array:
        from csrecover.ct.geometry.overlaps import project_cone

        volume, (rows, count, _) = _axis_last(self.shape, image), self.data_shape
        views = _axis_last(self.data_shape)

        def project(start: int) -> None:
            chosen, shadow = slice(start, start + _AT_A_TIME), np.empty(views.shape[2], np.float32)
            project_cone(volume, *self._geometry, self._turns[chosen], LANES, shadow, views[chosen])

        list(self._map(project, range(0, count, _AT_A_TIME)))
        result = _axis_first(views, rows)
        result *= self._secants
        result /= self._widths
        return result

    def adjoint(self, views: Array) -> Array:
        return self.spread(views * self._secants / self._widths)

    def spread(self, views: Array) -> Array:
        """The integral of each view over each voxel's shadow, summed over the views."""
        from csrecover.ct.geometry.overlaps import back_project_cone

        views, (slices, size, _) = _axis_last(self.data_shape, views), self.shape
        volume = _axis_last(self.shape)

        def back_project(start: int) -> None:
            lines = start, min(start + _AT_A_TIME, size)
            shadow = np.zeros(views.shape[2], np.float32)
            back_project_cone(views, *self._geometry, self._turns, LANES, shadow, lines, volume)

        list(self._map(back_project, range(0, size, _AT_A_TIME)))
        return _axis_first(volume, slices)


def _axis_last(shape: tuple[int, ...], values: Array | None = None) -> Array:
    """The values, or zeros, with their first axis last and padded for the loops."""
    padded = np.zeros((*shape[1:], whole_vectors(shape[0]) + 2 * MARGIN), np.float32)
    if values is not None:
        # Plane by plane, each of which fits in the cache.
        for index, plane in enumerate(padded):
            plane[:, MARGIN : MARGIN + shape[0]] = values[:, index].T
    return padded


def _axis_first(padded: Array, count: int) -> Array:
    values = np.empty((count, *padded.shape[:2]), np.float32)
    for index, plane in enumerate(padded):
        values[:, index] = plane[:, MARGIN : MARGIN + count].T
    return values
