"""Pictures of any size as arrays on disk, which Dask reads and writes piece by piece."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.atomic import (
    atomic_folder,
    atomic_write,
    checked_file,
    free_room,
    scratch_file,
    writing,
)
from csrecover.files.description import Format
from csrecover.files.formats import function
from csrecover.files.images import write_images
from csrecover.files.picture import Picture
from csrecover.files.raw import Deferred, RawArray
from csrecover.files.suitability import check_image_output
from csrecover.recovery.threads import get_in_threads

# Above this many bytes a file is never held in memory, where its format allows that.
# Chosen by hand: restoring takes some tens of times the input's size.
LARGE = 64 * 2**20
# The side of a Dask chunk, by the number of spatial axes: one or two million values.
_CHUNK_SIDE = {1: 2**20, 2: 1024, 3: 128}


def is_large(pictures: Sequence[Picture]) -> bool:
    """Whether the pictures are worth keeping out of memory."""
    return _byte_count(pictures) > LARGE


def _byte_count(pictures: Sequence[Picture]) -> int:
    return sum(math.prod(one.data.shape) * one.data.dtype.itemsize for one in pictures)


@contextmanager
def on_disk(picture: Picture, beside: Path) -> Iterator[Picture]:
    """The picture over an array that is read a box at a time: its own, or else a scratch file."""
    if hasattr(picture.data, "path") and not isinstance(picture.data, Deferred):
        yield picture
        return
    _check_room(beside, [picture], "the unpacked input")
    with scratch_file(beside) as scratch:
        with writing(beside):
            if hasattr(picture.data, "unpack"):
                raw = picture.data.unpack(scratch)
            else:
                raw = RawArray.create(scratch, picture.data.shape, picture.data.dtype)
                if isinstance(picture.data, np.ndarray):
                    raw[()] = picture.data
                else:
                    picture.data.rechunk("8MiB").store(raw, lock=False, scheduler=get_in_threads)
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


def write_filled(
    path: Path,
    layouts: Sequence[Picture],
    fill: Callable[[list[Any]], None],
    in_memory: bool,
    job: str | None = None,
) -> list[Any]:
    """Have an array filled for each layout, write them, and return arrays of what was written.

    Unless they are `in_memory`, other processes can fill them. The disk never holds a result twice.
    A format that is a folder is always filled in place; see `atomic_folder` for its `job`.
    """
    row = check_image_output(path, layouts)
    if row.markers:
        return _fill_folder(path, layouts, fill, row, job)
    if in_memory:
        _check_room_when_compressed(path, layouts)
    else:
        _check_room(path, layouts, "the result")
        # A small file is better written whole: it may then be compressed, or packed into bits.
        if row.viewer and is_large(layouts):
            return _stream_from_scratch(path, layouts[0], fill, function(row.viewer))
        if is_large(layouts) and all(_fits_creator(row, path, one) for one in layouts):
            return _fill_in_place(path, layouts, fill, row)
    arrays = filled(path, layouts, fill, in_memory)
    write_images(path, [replace(one, data=a) for one, a in zip(layouts, arrays, strict=True)])
    return arrays


def _fits_creator(row: Format, path: Path, layout: Picture) -> bool:
    if row.fits_creator and not function(row.fits_creator)(path, layout):
        return False
    return bool(row.creator) and layout.data.dtype != bool


def _fill_folder(
    path: Path,
    layouts: Sequence[Picture],
    fill: Callable[[list[Any]], None],
    row: Format,
    job: str | None,
) -> list[Any]:
    """The disk's room is not checked: the chunks are compressed, so their size is not known."""
    with atomic_folder(path, job) as folder:
        arrays = function(str(row.creator))(folder, path, layouts)
        fill(arrays)
        function(str(row.finisher))(folder, layouts)
    return [replace(one, path=path.resolve() / one.path.relative_to(folder)) for one in arrays]


def _fill_in_place(
    path: Path, layouts: Sequence[Picture], fill: Callable[[list[Any]], None], row: Format
) -> list[RawArray]:
    with atomic_write(path) as partial:
        with checked_file(partial) as file:
            arrays = function(str(row.creator))(file, path, layouts)
        fill(arrays)
        if row.finisher:
            pictures = [replace(one, data=a) for one, a in zip(layouts, arrays, strict=True)]
            function(row.finisher)(partial, pictures)
    return [replace(array, path=path.resolve()) for array in arrays]


def filled(
    path: Path, layouts: Sequence[Picture], fill: Callable[[list[Any]], None], in_memory: bool
) -> list[np.ndarray]:
    """Have an array filled for each layout: in memory, or else in scratch files beside `path`."""
    if in_memory:
        values = [np.zeros(one.data.shape, one.data.dtype) for one in layouts]
        fill(values)
        return values
    with ExitStack() as stack, writing(path):
        arrays = [
            RawArray.create(stack.enter_context(scratch_file(path)), one.data.shape, one.data.dtype)
            for one in layouts
        ]
        fill(arrays)
        return [array.read() for array in arrays]


def _stream_from_scratch(
    path: Path, layout: Picture, fill: Callable[[list[Any]], None], view: Any
) -> list[Any]:
    with scratch_file(path) as scratch, writing(path):
        array = RawArray.create(scratch, layout.data.shape, layout.data.dtype)
        fill([array])
        write_images(path, [replace(layout, data=array)])
    return [view(path, layout)]


def _check_room(path: Path, pictures: Sequence[Picture], what: str) -> None:
    if (needed := _byte_count(pictures)) > (free := free_room(path)):
        raise InputError(
            f"{path} cannot be written: {what} needs {needed / 1e6:,.2f} MB and its disk has "
            f"{free / 1e6:,.2f} MB free; make room, or choose another place"
        )


def _check_room_when_compressed(path: Path, layouts: Sequence[Picture]) -> None:
    """Zeros compress best, so if a file of them does not fit, the result will not."""
    if _byte_count(layouts) <= free_room(path):
        return
    zeros = [replace(one, data=np.zeros(one.data.shape, one.data.dtype)) for one in layouts]
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=path.resolve().parent) as trial:
            write_images(Path(trial, path.name), zeros)
    except (InputError, OSError):
        _check_room(path, layouts, "the result")
    warnings.warn(
        f"{path} will fit its disk only if it compresses well; make room while the work goes on",
        RuntimeWarning,
        stacklevel=1,
    )
