"""Values that stay in their file until they are needed, and must then be decoded part by part."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from csrecover.files.guards import reading
from csrecover.files.raw import RawArray, Region

Parts = Iterator[tuple[Region, np.ndarray]]

_PART_BYTES = 1 << 24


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
        unpacked = RawArray.create(scratch, self.unfolded or self.shape, self.dtype)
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
