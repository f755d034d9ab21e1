"""A parallel beam, as at a synchrotron, a neutron source or an electron microscope."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.geometry.base import TASK_SIZE, Geometry, Projector, disc
from csrecover.recovery.compiled.widths import WIDTH
from csrecover.recovery.threads import map_in_threads

# At four cells a pixel, a projection is as near to an exact one as `skimage.transform.radon` is.
_PHASES = 4
# A gap of more than this many mean gaps is a missing wedge, which no view stands for.
_WIDEST_GAP = 4


@dataclass(frozen=True, eq=False)
class Parallel(Geometry):
    """The view at angle b sees the point (x, y) at column `centre` + x cos b + y sin b."""

    def projector(self, size: int) -> Projector:
        return ParallelProjector(self, size)

    def as_parallel(self, sinogram: Array) -> tuple[Array, Geometry]:
        return sinogram, self

    def ray_weights(self, coverage: Array) -> Array:
        """A missing wedge is shared among all views."""
        directions, which, repeats = np.unique(
            np.round(self.angles, 6) % 180, return_inverse=True, return_counts=True
        )
        gaps = np.diff(directions, append=directions[0] + 180)
        gaps = np.minimum(gaps, _WIDEST_GAP * 180 / len(gaps))
        arcs = ((gaps + np.roll(gaps, 1)) / repeats)[which]
        return np.outer(2 * np.pi * arcs / arcs.sum(), coverage)


class _Group(NamedTuple):
    """Views that all cross the rows, or all cross the columns if `transposed`.

    `views` holds their slopes, pitches and footprints.
    """

    indices: Array
    transposed: bool
    views: tuple[Array, Array, Array]


class ParallelProjector:
    """The image is interpolated bilinearly, as in `skimage.transform.radon`."""

    def __init__(self, beam: Parallel, size: int) -> None:
        angles = beam.angles
        self.shape: tuple[int, ...] = (size, size)
        self.data_shape: tuple[int, ...] = beam.data_shape
        self.size, self.angles, self.disc = size, angles, disc(size)
        self._columns = np.arange(beam.columns) - float(beam.centre)
        self._width = -(-size // WIDTH) * WIDTH
        starts = self.disc.argmax(1)
        self._spans = np.stack([starts // WIDTH * WIDTH, starts + self.disc.sum(1)], 1)
        self._groups = _grouped(angles, max(TASK_SIZE // size**2, 32))
        self._map = map_in_threads if size**2 * len(angles) > TASK_SIZE else map

    def forward(self, image: Array) -> Array:
        from csrecover.ct.geometry.shear import project

        lines = np.zeros((2, self.size, self._width), np.float32)
        np.multiply(image, self.disc, out=lines[0, :, : self.size])
        lines[1, :, : self.size] = lines[0, :, : self.size].T

        def project_group(group: _Group) -> Array:
            part = np.zeros((len(group.indices), len(self._columns)), np.float32)
            project(lines[int(group.transposed)], *self._arguments(group), part)
            return part

        sinogram = np.empty(self.data_shape, np.float32)
        for group, part in zip(self._groups, self._map(project_group, self._groups), strict=True):
            sinogram[group.indices] = part
        return sinogram

    def adjoint(self, sinogram: Array) -> Array:
        from csrecover.ct.geometry.shear import back_project

        def spread(group: _Group) -> Array:
            part = np.ascontiguousarray(sinogram[group.indices], np.float32)
            lines = np.zeros((self.size, self._width), np.float32)
            back_project(part, *self._arguments(group), lines)
            return lines

        sums = np.zeros((2, self.size, self.size), np.float32)
        for group, part in zip(self._groups, self._map(spread, self._groups), strict=True):
            sums[int(group.transposed)] += part[:, : self.size]
        return (sums[0] + sums[1].T) * self.disc

    def _arguments(self, group: _Group) -> tuple[tuple, tuple]:
        """The geometry, and room for a profile: by phase, in order, and smoothed."""
        # The steepest shear doubles the width, and a vector on each side keeps loads inside.
        length = 2 * self._width + 2 * WIDTH
        shapes = (_PHASES, length), (length, _PHASES), (length, _PHASES)
        scratch = tuple(np.zeros(shape, np.float32) for shape in shapes)
        return (self._spans, self._columns, *group.views), scratch


def _grouped(angles: Array, most: int) -> list[_Group]:
    """A pixel lands at column·cos − row·sin, which is pitch·(place in its line + slope·line)."""
    across, down = np.cos(np.radians(angles)), -np.sin(np.radians(angles))
    steep = np.abs(down) > np.abs(across)
    pitches = np.where(steep, down, across)
    slopes = np.where(steep, across, down) / pitches
    footprints = np.array([_footprint(abs(slope)) for slope in slopes]) / np.abs(pitches)[:, None]
    groups = []
    for transposed in (False, True):
        chosen = np.flatnonzero(steep == transposed)
        for start in range(0, len(chosen), most):
            part = chosen[start : start + most]
            views = slopes[part], pitches[part], footprints[part].astype(np.float32)
            groups.append(_Group(part, transposed, views))
    return groups


def _footprint(slope: float) -> Array:
    """The shadow of a bilinear pixel: a triangle along the line, blurred by one across it."""
    distances = np.abs(np.arange(1 - _PHASES, _PHASES)) / _PHASES
    across = np.maximum(1 - distances / max(slope, 1 / _PHASES), 0)
    return np.convolve(1 - distances, across / across.sum())
