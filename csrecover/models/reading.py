"""The arrays that a function is handed, from files of any format and from folders of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files import guards, naming, pieces
from csrecover.files.arrays import read_array
from csrecover.files.formats import FORMATS
from csrecover.files.images import find_source, loaded, read_stored
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray


def read_values(spec: str, size_limit: float | None) -> Array:
    """In the stored type and order, without any alpha. A folder gives a stack of its files."""
    values = read_matrix_or_values(spec, size_limit)
    if hasattr(values, "toarray"):
        limit = size_limit or guards.SIZE_LIMIT
        guards.check_size(Path(spec), values.shape, values.dtype.itemsize, limit)
        return values.toarray()
    return values


def read_matrix_or_values(spec: str, size_limit: float | None) -> Any:
    """As `read_values`, but a sparse matrix stays sparse."""
    if not naming.is_one_input(spec):
        files = sorted(naming.inputs_of(spec, ".recovered", any_format=True), key=_by_numbers)
        return _stacked(spec, files, (read_values(file, size_limit) for file in files), size_limit)
    source = find_source(spec, size_limit)
    if FORMATS[source.kind].array and source.kind != "NumPy":
        return read_array(spec, size_limit=size_limit)
    pictures = read_stored(source)
    if len(pictures) == 1:
        return _values(pictures[0])
    # Frames that were appended one by one are separate images to a TIFF reader.
    names = [f"image {number}" for number in range(1, len(pictures) + 1)]
    return _stacked(spec, names, map(_values, pictures), size_limit)


def _values(picture: Picture) -> Array:
    """A large, uncompressed file is mapped, so that a stack of patterns need not fit in memory."""
    data = picture.data
    is_plain = type(data) is RawArray and data.stored_dtype.isnative and not picture.metadata.alpha
    if is_plain and pieces.is_large([picture]):
        order: Any = "F" if data.fortran_order else "C"
        with guards.reading(data.path, "array"):
            return np.asarray(np.memmap(data.path, data.dtype, "c", data.offset, data.shape, order))
    picture = loaded(picture)
    return picture.data if _is_stack(picture) else picture.without_alpha().data


def _is_stack(picture: Picture) -> bool:
    """tifffile labels any four planes as colours and alpha. A true alpha is last, and opaque."""
    alpha = list(picture.metadata.alpha)
    if not (alpha and picture.metadata.tiff):
        return False
    last = picture.data[..., alpha]
    return not (picture.axes.endswith("S") and (last == last.flat[0]).all())


def _stacked(spec: str, names: list[str], arrays: Any, size_limit: float | None) -> Array:
    first = next(arrays)
    shape = (len(names), *first.shape)
    guards.check_size(Path(spec), shape, first.itemsize, size_limit or guards.SIZE_LIMIT)
    stack = np.empty(shape, first.dtype)
    stack[0] = first
    for index, array in enumerate(arrays, start=1):
        if (array.shape, array.dtype) != (first.shape, first.dtype):
            kinds = [f"{guards.shape_text(one.shape)} {one.dtype}" for one in (first, array)]
            raise InputError(
                f"{spec}: {names[0]} is {kinds[0]} but {names[index]} is {kinds[1]}; "
                "keep only the arrays of one stack there"
            )
        stack[index] = array
    return stack


def _by_numbers(name: str) -> list[int | str]:
    """So that 2.png comes before 10.png."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))]
