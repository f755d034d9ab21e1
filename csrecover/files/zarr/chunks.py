"""An array of a Zarr store, of which any process can read or write any box."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from csrecover.files.guards import reading, without_warnings
from csrecover.files.raw import Region

LOCK_SUFFIX = ".lock"
# Rewriting a chunk takes milliseconds, so a lock that stands for this many seconds has no owner.
_ABANDONED_AFTER = 60.0


def open_node(path: Path) -> Any:
    """The group or array of a folder, to read."""
    with without_warnings("zarr"):
        node = zarr.open(path, mode="r")
        # OME-Zarr 0.2 and 0.3 nest their chunks in folders without saying so in .zarray.
        is_flat = getattr(node.metadata, "dimension_separator", None) == "."
        if is_flat and node.ndim > 1 and _has_nested_chunks(path):
            metadata = node.metadata.to_dict() | {"dimension_separator": "/"}
            return zarr.Array.from_dict(node.store_path, metadata)
        return node


def _has_nested_chunks(path: Path) -> bool:
    """The first chunk tells, which spares listing them all."""
    with os.scandir(path) as entries:
        names = (entry.name for entry in entries)
        first = next((n for n in names if n[0].isdigit() and not n.endswith(LOCK_SUFFIX)), None)
    return first is not None and (path / first).is_dir()


@dataclass(frozen=True)
class ZarrArray:
    """Holds no open file, so threads and the workers of a cluster can all use it.

    `order` lists this array's axes in the order in which the store has them.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    order: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, array: Any) -> "ZarrArray":
        """The `zarr.Array` in that folder, with its axes as they are stored."""
        dtype = np.dtype(array.dtype).newbyteorder("=")
        return cls(path.resolve(), tuple(array.shape), dtype, tuple(range(array.ndim)))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def read(self) -> np.ndarray:
        """All the values."""
        return self[()]

    def __getitem__(self, region: Region) -> np.ndarray:
        box = self._box(region)
        with reading(self.path, "Zarr"):
            values = np.asarray(open_node(self.path)[*(box[axis] for axis in self.order)])
        values = values.transpose(np.argsort(self.order)).astype(self.dtype, copy=False)
        return values[*(slice(None) if isinstance(part, slice) else 0 for part in region), ...]

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        """Chunk by chunk. One that the box only partly covers is rewritten under a lock."""
        box = self._box(region)
        values = np.reshape(values, [span.stop - span.start for span in box]).transpose(self.order)
        box = [box[axis] for axis in self.order]
        array = zarr.open_array(self.path, mode="r+")
        starts, stops = (np.array([getattr(s, end) for s in box]) for end in ("start", "stop"))
        sides = np.array(array.chunks)
        for index in itertools.product(*map(range, starts // sides, -(-stops // sides))):
            first, last = sides * index, np.minimum(sides * index + sides, array.shape)
            low, high = np.maximum(first, starts), np.minimum(last, stops)
            is_shared = (low > first).any() or (high < last).any()
            lock = self.path / f"{'.'.join(map(str, index))}{LOCK_SUFFIX}"
            with _locked(lock) if is_shared else contextlib.nullcontext():
                part = values[*map(slice, low - starts, high - starts)]
                array[*map(slice, low.tolist(), high.tolist())] = part
                _commit(self.path / array.metadata.encode_chunk_key(index))

    def _box(self, region: Region) -> list[slice]:
        """A slice within its bounds for every axis."""
        box = []
        for length, part in zip(self.shape, (*region, *[slice(None)] * self.ndim), strict=False):
            span = range(length)[part]
            span = range(span, span + 1) if isinstance(span, int) else span
            box.append(slice(span.start, span.stop, span.step))
        return box


def _commit(chunk: Path) -> None:
    """A chunk that is all zeros has no file."""
    with contextlib.suppress(FileNotFoundError), chunk.open("rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Making a folder is atomic on every shared file system, which `flock` is not."""
    holder, since = None, time.monotonic()
    while True:
        with contextlib.suppress(FileExistsError):
            lock.mkdir()
            break
        with contextlib.suppress(FileNotFoundError):
            # By this machine's own clock, since those of a cluster differ.
            if (made := lock.stat().st_mtime_ns) != holder:
                holder, since = made, time.monotonic()
            elif time.monotonic() - since > _ABANDONED_AFTER:
                lock.rmdir()
        time.sleep(0.005)
    try:
        yield
    finally:
        lock.rmdir()
