"""Pictures of any size as arrays on disk, which Dask reads and writes piece by piece."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.files.atomic import atomic_write, checked_file, scratch_file, writing
from csrecover.files.formats import function
from csrecover.files.images import write_images
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray
from csrecover.files.suitability import check_image_output

# Above this many bytes a file is never held in memory, where its format allows that.
LARGE = 64 * 2**20
_CHUNK_SIDE = {1: 2**20, 2: 1024, 3: 128}


def is_large(pictures: Sequence[Picture]) -> bool:
    """Whether the pictures are worth keeping out of memory."""
    return sum(math.prod(one.data.shape) * one.data.dtype.itemsize for one in pictures) > LARGE


@contextmanager
def on_disk(picture: Picture, beside: Path) -> Iterator[Picture]:
    """The picture over a `RawArray`: its own file if uncompressed, or else a scratch file."""
    if isinstance(picture.data, RawArray):
        yield picture
        return
    with scratch_file(beside) as scratch:
        with writing(beside):
            if hasattr(picture.data, "unpack"):
                raw = picture.data.unpack(scratch)
            else:
                raw = RawArray.create(scratch, picture.data.shape, picture.data.dtype)
                if isinstance(picture.data, np.ndarray):
                    raw[()] = picture.data
                else:
                    picture.data.rechunk("8MiB").store(raw, lock=False)
        yield replace(picture, data=raw)


def lazy_array(picture: Picture) -> Any:
    """The values of a picture that is `on_disk`, as a Dask array."""
    import dask.array

    side = _CHUNK_SIDE[max(1, sum(axis in "ZYX" for axis in picture.axes))]
    chunks = [
        side if axis in "ZYX" else -1 if index == picture.sample_axis else 1
        for index, axis in enumerate(picture.axes)
    ]
    meta = np.empty((0,) * len(chunks), picture.data.dtype)
    return dask.array.from_array(picture.data, tuple(chunks), name=False, fancy=False, meta=meta)


@contextmanager
def filled_in_pieces(path: Path, layouts: Sequence[Picture]) -> Iterator[list[RawArray]]:
    """Yield an array to fill for each layout; they become the file if the block succeeds."""
    creator = check_image_output(path, layouts).creator
    # A small file is better written whole: it may then be compressed, or packed into bits.
    if creator and is_large(layouts) and all(one.data.dtype != bool for one in layouts):
        with atomic_write(path) as partial:
            with checked_file(partial) as file:
                arrays = function(creator)(file, path, layouts)
            yield arrays
        return
    with ExitStack() as stack, writing(path):
        arrays = [
            RawArray.create(stack.enter_context(scratch_file(path)), one.data.shape, one.data.dtype)
            for one in layouts
        ]
        yield arrays
        pairs = zip(layouts, arrays, strict=True)
        write_images(path, [replace(layout, data=array.read()) for layout, array in pairs])
