"""Line integrals of a slice in a parallel beam, and their exact adjoint, with no stored matrix."""

from typing import NamedTuple

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.compiled.widths import WIDTH
from csrecover.recovery.threads import map_in_threads

# At four cells a pixel, a projection is as near to an exact one as `skimage.transform.radon` is.
_PHASES = 4
# Pixels times views in a thread's task: a few milliseconds, which repays starting the thread.
_TASK_SIZE = 2**25


class _Group(NamedTuple):
    """Views that all cross the rows, or all cross the columns if `transposed`.

    `views` holds their slopes, pitches and footprints.
    """

    indices: Vector
    transposed: bool
    views: tuple[Vector, Vector, Vector]


class Projector:
    """From the disc inside a square of `size` pixels to views × columns, in single precision.

    The axis is at pixel `size // 2`, and at the detector index `centre`. Angles are in degrees.
    The image is interpolated bilinearly, as in `skimage.transform.radon`.
    """

    def __init__(self, size: int, angles: Vector, columns: int, centre: float) -> None:
        self.size, self.angles, self.centre = size, angles, centre
        self.data_shape = (len(angles), columns)
        self.disc = disc(size)
        self._columns = np.arange(columns) - float(centre)
        self._width = -(-size // WIDTH) * WIDTH
        starts = self.disc.argmax(1)
        self._spans = np.stack([starts // WIDTH * WIDTH, starts + self.disc.sum(1)], 1)
        self._groups = _grouped(angles, max(_TASK_SIZE // size**2, 32))
        self._map = map_in_threads if size**2 * len(angles) > _TASK_SIZE else map

    def forward(self, image: Vector) -> Vector:
        from csrecover.ct.shear import project

        lines = np.zeros((2, self.size, self._width), np.float32)
        np.multiply(image, self.disc, out=lines[0, :, : self.size])
        lines[1, :, : self.size] = lines[0, :, : self.size].T

        def project_group(group: _Group) -> Vector:
            part = np.zeros((len(group.indices), len(self._columns)), np.float32)
            project(lines[int(group.transposed)], *self._arguments(group), part)
            return part

        sinogram = np.empty(self.data_shape, np.float32)
        for group, part in zip(self._groups, self._map(project_group, self._groups), strict=True):
            sinogram[group.indices] = part
        return sinogram

    def adjoint(self, sinogram: Vector) -> Vector:
        from csrecover.ct.shear import back_project

        def spread(group: _Group) -> Vector:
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


def disc(size: int) -> Vector:
    """The pixels of a square that every view of a centred detector as wide as it sees."""
    offsets = np.arange(size) - size // 2
    return offsets[:, None] ** 2 + offsets**2 <= (size // 2) ** 2


def _grouped(angles: Vector, most: int) -> list[_Group]:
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


def _footprint(slope: float) -> Vector:
    """The shadow of a bilinear pixel: a triangle along the line, blurred by one across it."""
    distances = np.abs(np.arange(1 - _PHASES, _PHASES)) / _PHASES
    across = np.maximum(1 - distances / max(slope, 1 / _PHASES), 0)
    return np.convolve(1 - distances, across / across.sum())
