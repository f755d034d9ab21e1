"""Vectors and matrices, dense or sparse, in the formats that hold bare numbers."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from csrecover.errors import InputError
from csrecover.files.columns import doubt_text_columns
from csrecover.files.formats import FORMATS, format_of_name
from csrecover.files.images import find_source, loaded, read_stored, write_images
from csrecover.files.picture import Dialect, Picture
from csrecover.files.suitability import check_image_output

ARRAY_FORMATS = tuple(kind for kind, row in FORMATS.items() if row.array)


def read_array(spec: str | Path, *, size_limit: float | None = None) -> Any:
    """A NumPy array or SciPy sparse matrix. A text file of one row or column gives a vector.

    `size_limit` is in gigabytes.
    """
    source = find_source(spec, size_limit, skip_gaps=True)
    if not FORMATS[source.kind].array:
        raise InputError(
            f"{source.path} is a {source.kind} image; give an array in .npy, .mat, .mtx or CSV"
        )
    (stored,) = read_stored(source)
    doubt_text_columns(source.path, stored.metadata.dialect)
    array = loaded(stored).data
    return array.ravel() if stored.metadata.dialect and 1 in array.shape else array


def check_array_output(path: str | Path, dtype: DTypeLike, ndim: int) -> None:
    """Refuse, before any work, a format that cannot hold such an array."""
    if format_of_name(Path(path)) not in ARRAY_FORMATS:
        suffixes = ", ".join(FORMATS[kind].suffixes[0] for kind in ARRAY_FORMATS)
        raise InputError(f"{path}: an array cannot be written under this suffix; use {suffixes}")
    check_image_output(Path(path), [Picture.unnamed(np.zeros((1,) * max(ndim, 1), dtype))])


def write_array(
    path: str | Path, array: Any, *, name: str = "x", dialect: Dialect | None = None
) -> None:
    """Write atomically, in the format of the suffix. `name` is for a format that has variables.

    Only MATLAB takes a sparse matrix.
    """
    if not (hasattr(array, "tocsc") and format_of_name(Path(path)) == "MATLAB"):
        array = np.asarray(array)
    check_array_output(path, array.dtype, array.ndim)
    write_images(Path(path), [Picture.unnamed(array, variable=name, dialect=dialect)])
