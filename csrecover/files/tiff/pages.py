"""The pages of a TIFF: which of them make up one image, and their decoding."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from csrecover.files.guards import captured_log, check_size, damaged, reading
from csrecover.files.raw import Parts

# tifffile logs these and carries on with fewer pages, or with zeros.
_LOST_DATA = re.compile(
    r"invalid (page offset|offset to first page)|corrupted (tag list|file)|failed to reshape"
    r"|missing \d+ frames|expected \d+ segments"
)


@dataclass(frozen=True)
class Stack:
    """The pages of one image."""

    pages: list[Any]
    shape: tuple[int, ...]
    axes: str
    kind: str  # tifffile's name for the convention that gave the shape
    series: int  # its number in that convention
    offset: int | None  # of the values, if they lie in one run and need no decoding

    @property
    def first(self) -> Any:
        return next(page for page in self.pages if page is not None).keyframe


@contextlib.contextmanager
def open_tiff(path: Path, ome: bool = True) -> Iterator[Any]:
    """A `TiffFile` for which lost data is an error. With `ome` false, its OME-XML is ignored."""
    # tifffile would judge all pages by four of them, and follow Micro-Manager into other files.
    flags = {"is_uniform": False, "is_mmstack": False} | ({} if ome else {"is_ome": False})
    with reading(path, "TIFF"), captured_log("tifffile") as log, captured_log("imagecodecs"):
        with tifffile.TiffFile(path, **flags) as tiff:
            yield tiff
        for record in log:
            if lost := _LOST_DATA.search(record.getMessage()):
                raise damaged(path, "TIFF", lost[0])


def stacks(tiff: Any) -> list[Stack]:
    """The images of a file, thumbnails apart."""
    series = list(enumerate(tiff.series))
    # In a camera's raw file, the full image hangs below a thumbnail.
    below = any(one.keyframe.is_subifd and not one.keyframe.is_reduced for _, one in series)
    if all(one.kind == "generic" for _, one in series) and not below:
        pages = [page.aspage() for page in tiff.pages if page.shape]
        full = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        return [_stack_of(list(run), "generic", 0) for _, run in itertools.groupby(full, _layout)]
    series = [(index, one) for index, one in series if not one.keyframe.is_reduced] or series
    index, first = series[0]
    alike = len({(one.shape, _layout(one.keyframe)) for _, one in series}) == 1
    if len(series) > 1 and alike and len(first) == 1 and not first.is_truncated and not tiff.is_ome:
        # Writing a stack page by page makes each page a series of its own.
        return [_stack_of([one.keyframe for _, one in series], first.kind, index)]
    return [
        Stack(_own_pages(one), one.shape, one.axes, one.kind, index, one.dataoffset)
        for index, one in series
    ]


def _layout(page: Any) -> tuple[Any, ...]:
    """What the pages of a stack share. Compression and palette are each page's own."""
    return page.shaped, page.dtype, page.bitspersample, page.photometric, page.extrasamples


def _stack_of(pages: list[Any], kind: str, series: int) -> Stack:
    first, start = pages[0], next(iter(pages[0].dataoffsets), 0)
    in_one_run = all(
        page.is_final and page.dataoffsets[0] == start + number * first.nbytes
        for number, page in enumerate(pages)
    )
    shape, axes = first.shape, first.axes
    if len(pages) > 1:
        shape, axes = (len(pages), *shape), "I" + axes
    return Stack(pages, shape, axes, kind, series, start if in_one_run else None)


def _own_pages(series: Any) -> list[Any]:
    """tifffile lends later pages the first one's tags. Only vendors' formats rely on that."""
    if series.dataoffset is not None and series.keyframe.colormap is None:
        return [series.keyframe]
    if series.kind not in ("shaped", "ome", "imagej"):
        return list(series)
    return [page if page is None or page.is_virtual else page.aspage() for page in series]


def decode(path: Path, number: int, shape: tuple[int, ...], palette: bool, ome: bool) -> Parts:
    """Each strip or tile of a stack, and its place in `unfolded_shape`."""
    with open_tiff(path, ome) as tiff:
        for index, page in enumerate(stacks(tiff)[number].pages):
            key = page.keyframe
            if key.shaped[:4] != shape[1:5]:
                raise damaged(path, "TIFF", "its pages differ in size")
            check_size(path, key.chunks, key.dtype.itemsize, math.inf)
            colours = _palette_colours(key) if palette else None
            for values, start, _ in page.segments(maxworkers=1, buffersize=1 << 24):
                if values is None:
                    continue
                # Tiles overhang the image.
                depth, rows, columns = np.subtract(key.shaped, start)[1:4]
                values = values[:depth, :rows, :columns]
                if colours is not None:
                    values = colours[values[..., 0].astype(np.intp)]
                values = values[None, None]
                corner = zip((index, *start), values.shape, strict=True)
                yield tuple(slice(at, at + length) for at, length in corner), values


def unfolded_shape(stack: Stack, palette: bool) -> tuple[int, ...]:
    """The stack as (page, plane, depth, row, column, sample)."""
    *sides, samples = stack.first.shaped
    return len(stack.pages), *sides, 3 if palette else samples


def _palette_colours(page: Any) -> np.ndarray:
    """Rows of 8-bit red, green and blue. Palettes should count to 65535, but some count to 255."""
    colours = page.colormap.T
    return (colours if colours.max() < 256 else colours >> 8).astype(np.uint8)
