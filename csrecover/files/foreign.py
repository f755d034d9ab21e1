"""Files that a plugin's function reads."""

from pathlib import Path

import numpy as np

from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, Source, registered
from csrecover.files.guards import check_size
from csrecover.files.images import open_unnamed
from csrecover.files.picture import AXIS_LETTERS, Picture


def read_foreign(source: Source) -> list[Picture]:
    """The reader returns an array, or an array and the letters of its axes."""
    read, path = FORMATS[source.kind].plugin_reader, source.path
    assert read
    culprit = f"{path}: the reader of plugin {registered()[source.kind].package}"
    try:
        values, letters = read(path), None
    except SystemExit as error:
        raise InputError(f"{culprit} gave up ({error}); check the file") from error
    if isinstance(values, tuple | list) and len(values) == 2 and isinstance(values[1], str | None):
        values, letters = values
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"{culprit} returned {type(values).__name__}; it must return an array of numbers, "
            "or an array and the letters of its axes"
        )
    check_size(path, array.shape, array.itemsize, source.size_limit)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    picture = Picture.unnamed(array)
    try:
        return [picture.with_axes(letters) if letters else picture]
    except InputError as error:
        raise InputError(
            f"{culprit} named the {array.ndim} axes {letters!r}; it must give each a letter of "
            f"its own ({AXIS_LETTERS})"
        ) from error


def foreign_result(path: Path) -> str:
    """TIFF keeps any type and the letters of the axes, but it cannot hold a signal."""
    axes = open_unnamed(path, None)[0].axes
    return ".tif" if "?" in axes or set("YX") <= set(axes) else ".npy"
