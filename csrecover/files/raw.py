"""An uncompressed array in a file, read and written piece by piece.

A memory map would count the whole file against an address-space limit, and would end the process
with a signal when the disk fills. Plain reads and writes do neither.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from csrecover.files.guards import damaged, reading

Region = tuple[slice | int, ...]


@dataclass(frozen=True)
class RawArray:
    """Holds no open file, so threads and the workers of a cluster can all use it."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    stored_dtype: np.dtype
    fortran_order: bool = False

    @classmethod
    def create(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> "RawArray":
        """A new file of zeros and nothing else."""
        with path.open("wb") as file:
            file.truncate(math.prod(shape) * dtype.itemsize)
        return cls(path, 0, shape, dtype)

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
