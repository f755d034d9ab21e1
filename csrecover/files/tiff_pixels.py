"""The values of a TIFF series that must be decoded: whole, or a strip or tile at a time."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from csrecover.files.guards import captured_log, check_size, damaged, reading
from csrecover.files.raw import RawArray

# tifffile logs these and carries on with fewer pages, or with zeros.
_LOST_DATA = re.compile(
    r"invalid (page offset|offset to first page)|corrupted (tag list|file)|failed to reshape"
    r"|missing \d+ frames|expected \d+ segments"
)


@contextlib.contextmanager
def open_tiff(path: Path, ome: bool = True) -> Iterator[Any]:
    """A `TiffFile` for which lost data is an error. With `ome` false, its OME-XML is ignored."""
    flags: dict[str, Any] = {} if ome else {"is_ome": False, "is_mmstack": False}
    with reading(path, "TIFF"), captured_log("tifffile") as log, captured_log("imagecodecs"):
        with tifffile.TiffFile(path, **flags) as tiff:
            yield tiff
        for record in log:
            if lost := _LOST_DATA.search(record.getMessage()):
                raise damaged(path, "TIFF", lost[0])


@dataclass(frozen=True)
class PackedPixels:
    """Values still in their file. They are one series, or several of one page each."""

    path: Path
    series: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    palette: bool
    ome: bool

    def read(self) -> np.ndarray:
        """All the values."""
        values = np.zeros(self.shape, self.dtype)
        for shape, region, segment in self._segments():
            values.reshape(shape)[region] = segment
        return values

    def unpack(self, scratch: Path) -> RawArray:
        """Decode into an uncompressed file, from which any piece can then be read."""
        unpacked = RawArray.create(scratch, self.shape, self.dtype)
        for shape, region, segment in self._segments():
            replace(unpacked, shape=shape)[region] = segment
        return unpacked

    def _segments(self) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...], np.ndarray]]:
        """Each strip or tile, and its place in (page, plane, depth, row, column, sample)."""
        with open_tiff(self.path, self.ome) as tiff:
            pages = [page for index in self.series for page in tiff.series[index]]
            for number, page in enumerate(pages):
                key = page.keyframe
                check_size(self.path, key.chunks, self.dtype.itemsize, math.inf)
                shape = (len(pages), *key.shaped[:4], 3 if self.palette else key.shaped[4])
                if math.prod(shape) != math.prod(self.shape):
                    raise damaged(self.path, "TIFF", "its pages do not add up to its shape")
                colours = _palette_colours(key) if self.palette else None
                for values, start, _ in page.segments(maxworkers=1, buffersize=1 << 24):
                    if values is None:
                        continue
                    # Tiles overhang the image.
                    depth, rows, columns = np.subtract(key.shaped, start)[1:4]
                    values = values[:depth, :rows, :columns]
                    if colours is not None:
                        values = colours[values[..., 0].astype(np.intp)]
                    values = values[None, None]
                    corner = zip((number, *start), values.shape, strict=True)
                    yield shape, tuple(slice(at, at + length) for at, length in corner), values


def _palette_colours(page: Any) -> np.ndarray:
    """Rows of 8-bit red, green and blue. Palettes should count to 65535, but some count to 255."""
    colours = page.colormap.T
    return (colours if colours.max() < 256 else colours >> 8).astype(np.uint8)
