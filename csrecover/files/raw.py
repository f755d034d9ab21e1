"""Arrays that stay in their file: read and written in place, or decoded part by part.

A memory map would count the whole file against an address-space limit, and would end the process
with a signal when the disk fills. Plain reads and writes do neither.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.files.guards import damaged, opened, reading

Region = tuple[slice | int, ...]
Parts = Iterator[tuple[Region, np.ndarray]]

# Small enough that converting a part, through several copies in double precision, costs little.
_PART_BYTES = 1 << 21


@dataclass(frozen=True)
class RawArray:
    """Holds no open file, so threads and the workers of a cluster can all use it."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    stored_dtype: np.dtype
    fortran_order: bool = False

    @classmethod
    def create(
        cls, path: Path, shape: tuple[int, ...], dtype: np.dtype, fortran_order: bool = False
    ) -> "RawArray":
        """A new file of zeros and nothing else."""
        with path.open("wb") as file:
            file.truncate(math.prod(shape) * dtype.itemsize)
        return cls(path, 0, shape, dtype, fortran_order)

    @property
    def dtype(self) -> np.dtype:
        """The type of what is read: the stored one, in this machine's byte order."""
        return self.stored_dtype.newbyteorder("=")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def read(self) -> np.ndarray:
        """All the values."""
        return self[()]

    def __getitem__(self, region: Region) -> np.ndarray:
        """The values of a box of the array; axes that `region` leaves out are taken whole."""
        spans = self._spans(region)
        piece = np.empty([len(span) for span in spans], self.stored_dtype)
        with reading(self.path, "array"), self.path.open("rb") as file:
            for position, run in self._runs(spans, piece):
                file.seek(position)
                if file.readinto(run) != len(run):
                    raise damaged(self.path, "array", "it is shorter than its header says")
        piece = (piece.T if self.fortran_order else piece).astype(self.dtype, copy=False)
        within = (slice(None, None, part.step) if isinstance(part, slice) else 0 for part in region)
        return piece[tuple(within)]

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        """Store values that fill a box of the array, touching no byte outside it."""
        piece = np.ascontiguousarray(values.T if self.fortran_order else values, self.stored_dtype)
        with self.path.open("rb+") as file:
            for position, run in self._runs(self._spans(region), piece):
                file.seek(position)
                file.write(run)

    def _spans(self, region: Region) -> list[range]:
        """The index ranges of a region, slowest axis first."""
        spans = [range(length) for length in self.shape]
        for axis, part in enumerate(region):
            chosen = spans[axis][part]
            if isinstance(chosen, int):
                spans[axis] = range(chosen, chosen + 1)
            else:
                spans[axis] = range(min(chosen), max(chosen) + 1) if chosen else range(0)
        return spans[::-1] if self.fortran_order else spans

    def _runs(self, spans: list[range], piece: np.ndarray) -> Iterator[tuple[int, memoryview]]:
        """Each stretch of the piece that is contiguous in the file, and where it starts."""
        if not piece.size:
            return
        shape = self.shape[::-1] if self.fortran_order else self.shape
        strides = [math.prod(shape[axis + 1 :]) * piece.itemsize for axis in range(len(shape))]
        last_cut = max((i for i, span in enumerate(spans) if len(span) < shape[i]), default=0)
        starts = np.array(
            self.offset + sum(s.start * n for s, n in zip(spans, strides, strict=True))
        )
        for span, stride in zip(spans[:last_cut], strides, strict=False):
            starts = np.add.outer(starts, np.arange(len(span)) * stride)
        runs = piece.reshape(starts.size, -1).view(np.uint8)
        for start, run in zip(starts.ravel().tolist(), runs, strict=True):
            yield start, run.data


@dataclass(frozen=True)
class Deferred:
    """`parts()` opens the file, and yields boxes of values of the array."""

    path: Path
    kind: str
    shape: tuple[int, ...]
    dtype: np.dtype
    parts: Callable[[], Parts]
    unfolded: tuple[int, ...] | None = None  # the shape that the boxes index, if it is another
    fill: float = 0  # for what a sparse file leaves out
    fortran_order: bool = False  # the parts come with the first axis running fastest

    def read(self) -> np.ndarray:
        """All the values."""
        values = np.zeros(self.unfolded or self.shape, self.dtype)
        if self.fill:
            values.fill(self.fill)
        for region, part in self._decoded():
            values[region] = part
        return values.reshape(self.shape)

    def corner(self, box: tuple[slice, ...]) -> np.ndarray:
        """The values of a box at the start of the array. Decoding stops once they are all there."""
        values = np.zeros(np.broadcast_to(0, self.shape)[box].shape, self.dtype)
        left = values.size
        for region, part in self._decoded():
            target = values[region]
            target[...] = part[tuple(map(slice, target.shape))]
            if not (left := left - target.size):
                break
        return values

    def unpack(self, scratch: Path) -> RawArray:
        """Decode into an uncompressed file, from which any piece can then be read."""
        unpacked = RawArray.create(
            scratch, self.unfolded or self.shape, self.dtype, self.fortran_order
        )
        for box in boxes(unpacked.shape, self.dtype.itemsize) if self.fill else ():
            unpacked[box] = np.full([side.stop - side.start for side in box], self.fill)
        for region, part in self._decoded():
            unpacked[region] = part
        return replace(unpacked, shape=self.shape)

    def _decoded(self) -> Parts:
        with reading(self.path, self.kind):
            yield from self.parts()


def boxes(
    shape: Sequence[int], itemsize: int, chunk: Sequence[int] | None = None
) -> Iterator[tuple[slice, ...]]:
    """Boxes of modest size that cover an array in C order, each made of whole chunks."""
    sides = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        room = max(1, _PART_BYTES // (math.prod(sides) * itemsize))
        sides[axis] = min(shape[axis], sides[axis] * room)
    pairs = list(zip(shape, sides, strict=True))
    for corner in np.ndindex(*(-(-length // side) for length, side in pairs)):
        yield tuple(
            slice(at * side, min((at + 1) * side, length))
            for at, (length, side) in zip(corner, pairs, strict=True)
        )


def in_file_order(data: Any, order: Sequence[int] | None = None) -> Iterator[np.ndarray]:
    """Modest parts of an array, in memory or on disk, that follow each other in a file.

    `order` lists the array's axes from the file's slowest to its fastest.
    """
    order = list(order or range(len(data.shape)))
    for box in boxes([data.shape[axis] for axis in order], data.dtype.itemsize):
        yield data[tuple(box[order.index(axis)] for axis in range(len(order)))].transpose(order)


def stream_parts(path: Path, offset: int, shape: tuple[int, ...], stored: np.dtype) -> Parts:
    """The parts of an array that lies in C order in a file, which may be gzipped."""
    with opened(path) as file:
        file.seek(offset)
        for box in boxes(shape, stored.itemsize):
            numbers = np.empty([side.stop - side.start for side in box], stored)
            if file.readinto(numbers.reshape(-1).view(np.uint8)) != numbers.nbytes:
                raise EOFError("it is shorter than its header says")
            yield box, numbers
        file.read(1)  # Only at its end does gzip check its sum.
