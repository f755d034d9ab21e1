"""What every kind of beam provides, and the filtered back-projection that they share.

Lengths are in detector pixels as seen at the axis, which are also the result's pixels. Views are
views × columns, with rows first if the beam couples them. Slice k is level with row k at the axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.compiled.widths import WIDTH

# The zeros around what the compiled loops read: one of their widest vectors.
MARGIN = WIDTH // 2
# Pixels times views in a thread's task: some milliseconds, which repays starting the thread.
TASK_SIZE = 2**25
# How many rows stand for a scan when its axis is sought.
_SAMPLED_ROWS = 7
# A full turn is a half acquisition if the detector's near end is under this share as far from
# the axis as its other end. Chosen by hand.
_LOPSIDED = 0.6
# In degrees: halfway between half a turn and a whole one.
_FULL_TURN = 270


class Projector(Protocol):
    """Line integrals through the disc or cylinder in a grid, and their exact adjoint.

    The axis is at pixel `size // 2`. Both directions work in single precision.
    """

    shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    angles: Array

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, views: Array) -> Array: ...


class Slab(NamedTuple):
    """Slices that are solved together, from these detector rows.

    The scale and the noise level are judged from the `sample` rows. Slabs that must join without
    a seam have the same ones.
    """

    slices: range
    rows: range
    sample: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """A circular scan on a flat detector. The defaults suit a beam in which each row is a slice.

    Attributes:
        angles: of the views, in degrees.
        centre: the column that the axis is seen at, in the `central_row`.
        rows: those of the detector that the views hold.
        central_row: where the ray at right angles to the axis lands.
        tilt: the columns by which the axis moves from row to row.
    """

    angles: Array
    columns: int
    centre: float
    rows: range = range(1)
    central_row: float = 0.0
    tilt: float = 0.0

    @abstractmethod
    def projector(self, size: int) -> Projector:
        """For a grid `size` pixels wide that holds `self.slices(size)`."""

    @abstractmethod
    def as_parallel(self, sinogram: Array) -> tuple[Array, "Geometry"]:
        """One row, as a parallel beam would have seen it."""

    @abstractmethod
    def ray_weights(self, coverage: Array) -> Array:
        """The radians that each ray stands for, given how far each column is to be counted."""

    def smear(self, filtered: Array, size: int) -> Array:
        """The back-projection of views that have been weighted and filtered."""
        return self.projector(size).adjoint(filtered)

    @property
    def data_shape(self) -> tuple[int, ...]:
        """Of the views that are solved together."""
        return len(self.angles), self.columns

    @property
    def widest_grid(self) -> float:
        return math.inf

    @property
    def curvature(self) -> float:
        """One over the distance from the source to the axis."""
        return 0.0

    @property
    def rebinned_moments(self) -> float:
        """How many moments of a view `as_parallel` keeps free of aliasing between the views."""
        return math.inf

    def offset_at(self, radius: float) -> float:
        """The inverse of `radius_at`."""
        return radius

    def radius_at(self, offset: float) -> float:
        """How near the axis a ray passes that lands this many columns from the centre."""
        return offset

    def slices(self, size: int) -> range:
        """Those that the rows see in a grid of this width."""
        return self.rows

    def slabs(self, slices: Sequence[int], size: int) -> list[Slab]:
        """The pieces of work that give these slices, `size` pixels wide."""
        return [Slab(range(k, k + 1), range(k, k + 1), (k,)) for k in slices]

    def sampled_rows(self) -> tuple[int, ...]:
        """A few rows that stand for the scan, from the middle outwards."""
        count = min(len(self.rows), _SAMPLED_ROWS)
        places = sorted(range(count), key=lambda k: abs(k - count // 2))
        return tuple(self.rows[int((k + 0.5) * len(self.rows) / count)] for k in places)

    def of_row(self, row: int) -> "Geometry":
        """The geometry of one row, taken for a slice of its own."""
        centre = self.centre + self.tilt * (row - self.central_row)
        return replace(self, centre=centre, rows=range(row, row + 1), central_row=row, tilt=0.0)

    def of_rows(self, rows: range) -> "Geometry":
        """The geometry of a slab's rows."""
        return self.of_row(rows[0])

    def of_views(self, chosen: Array | slice) -> Self:
        return replace(self, angles=self.angles[chosen])

    @property
    def is_full_turn(self) -> bool:
        return bool(np.ptp(self.angles) > _FULL_TURN)

    @property
    def reaches(self) -> tuple[float, float]:
        """The columns from the centre to the detector's first one, and to its last."""
        return self.centre, self.columns - 1 - self.centre

    def filtered_back_projection(self, views: Array, size: int) -> Array:
        """By the plain ramp filter, on the projector's grid."""
        # A step at the detector's end would draw a bright rim, so the ends fall gently to zero.
        before, after = (
            max(math.ceil(self.offset_at(size // 2) - reach), 0) + 1 for reach in self.reaches
        )
        fall = np.concatenate([_fall(before)[::-1], np.ones(self.columns), _fall(after)])
        wide = replace(self, columns=len(fall), centre=self.centre + before)
        weights = fall * wide.ray_weights(self._coverage(np.arange(len(fall)) - wide.centre))
        padded = np.pad(views, [(0, 0)] * (views.ndim - 1) + [(before, after)], "edge")
        padded *= weights.astype(padded.dtype, copy=False)
        length = fft.next_fast_len(2 * len(fall), real=True)
        ramp = _ramp(length)
        for row in padded.reshape(-1, *padded.shape[-2:]):
            row[:] = fft.irfft(fft.rfft(row, length) * ramp, length)[:, : len(fall)]
        return wide.smear(padded, size)

    def _coverage(self, offsets: Array) -> Array:
        """Each column's share of its rays, against the column that sees them from behind.

        In a half acquisition it rises smoothly across the strip that is seen twice (Wang, 2002).
        """
        near, far = sorted(self.reaches)
        if not (self.is_full_turn and near < _LOPSIDED * far):
            return np.full(len(offsets), 0.5)
        outwards = offsets if self.centre == near else -offsets
        return (1 + np.sin(np.pi / 2 * np.clip(outwards / max(near, 1), -1, 1))) / 2


def disc(size: int) -> Array:
    """The pixels of a square that every view of a centred detector as wide as it sees."""
    offsets = np.arange(size) - size // 2
    return offsets[:, None] ** 2 + offsets**2 <= (size // 2) ** 2


def spans_of(inside: Array) -> Array:
    """Where each line of a disc starts and stops."""
    starts = inside.argmax(1)
    return np.stack([starts, starts + inside.sum(1)], 1)


def whole_vectors(count: int) -> int:
    return -(-count // MARGIN) * MARGIN


def _fall(count: int) -> Array:
    return np.cos(np.pi / 2 * np.arange(1, count + 1) / count)


def _ramp(length: int) -> Array:
    """From its samples in space, since a sampled |f| would lose the mean (Kak and Slaney)."""
    distances = np.minimum(np.arange(length), length - np.arange(length))
    kernel = -(distances % 2) / (np.pi * np.maximum(distances, 1)) ** 2
    kernel[0] = 0.25
    return fft.rfft(kernel).real
