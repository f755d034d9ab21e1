"""Reading and writing images, stacks and signals in any format, with their metadata."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files import guards
from csrecover.files.atomic import atomic_file, atomic_folder
from csrecover.files.columns import with_likely_axes
from csrecover.files.formats import FORMATS, Source, function
from csrecover.files.naming import split_spec
from csrecover.files.picture import AXIS_LETTERS, Picture
from csrecover.files.suitability import check_image_output


def read_image(
    spec: str | Path, *, axes: str | None = None, size_limit: float | None = None
) -> Picture:
    """The one image of a file, or of `file.mat:name`. `size_limit` is in gigabytes.

    The values keep the file's type and include any alpha; see `Picture.without_alpha`.
    """
    return loaded(only_image(spec, open_images(spec, axes=axes, size_limit=size_limit)))


def only_image(spec: str | Path, pictures: Sequence[Picture]) -> Picture:
    """The picture of a file that must hold just one."""
    if len(pictures) > 1:
        raise InputError(f"{spec} holds {len(pictures)} separate images; save the one you mean")
    return pictures[0]


def open_images(
    spec: str | Path, *, axes: str | None = None, size_limit: float | None = None
) -> list[Picture]:
    """Every image of a file. Where the format allows, values stay on disk until `loaded`."""
    pictures = open_unnamed(spec, size_limit)
    if axes is not None:
        try:
            pictures = [picture.with_axes(axes) for picture in pictures]
        except InputError as error:
            raise InputError(f"{spec}: {error}") from error
    else:
        pictures = [
            one.with_axes("SYX") if one.metadata.may_be_colours else one for one in pictures
        ]
    for picture in pictures:
        if "?" in picture.axes:
            raise InputError(
                f"{spec} does not say what its axes ({guards.shape_text(picture.data.shape)}) are; "
                f"name them with --axes ({AXIS_LETTERS})"
            )
        sizes = zip(picture.axes, picture.data.shape, strict=True)
        if len(picture.axes) > 1:
            frames = math.prod(size for axis, size in sizes if axis not in "YXS")
            guards.check_frames(Path(spec), frames, size_limit or guards.SIZE_LIMIT)
    return pictures


def open_unnamed(spec: str | Path, size_limit: float | None) -> list[Picture]:
    """As `open_images`, but an axis of unknown meaning is left as "?"."""
    source = find_source(spec, size_limit)
    pictures = read_stored(source)
    return [_array_picture(source, pictures[0])] if FORMATS[source.kind].array else pictures


def find_source(spec: str | Path, size_limit: float | None, skip_gaps: bool = False) -> Source:
    """The existing file that `spec` names, with its format and that format's size limit."""
    path, variable = split_spec(spec)
    kind = guards.format_of_file(path)
    guards.check_installed(path, kind)
    return Source(path, kind, variable, size_limit or FORMATS[kind].size_limit, skip_gaps)


def read_stored(source: Source) -> list[Picture]:
    """What the format's reader finds, in the shape it was stored in, and perhaps sparse."""
    with guards.reading(source.path, source.kind):
        pictures = function(FORMATS[source.kind].reader)(source)
        return [replace(one, data=_validated(source.path, one.data)) for one in pictures]


def _validated(path: Path, data: Any) -> Any:
    if any(length < 1 for length in data.shape):
        raise InputError(f"{path} holds an empty array; check how it was saved")
    if data.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of type {data.dtype}; save a numeric array")
    if hasattr(data, "check_format"):
        # SciPy's sparse products trust their indices.
        data.check_format(full_check=True)
    return data if data.dtype.isnative else data.astype(data.dtype.newbyteorder("="))


def _array_picture(source: Source, stored: Picture) -> Picture:
    data = stored.data
    if not data.shape:
        raise InputError(f"{source.path} holds a single number; give an image or a signal")
    if hasattr(data, "toarray"):
        guards.check_size(source.path, data.shape, data.dtype.itemsize, source.size_limit)
        stored = replace(stored, data=data.toarray())
    return with_likely_axes(stored, FORMATS[source.kind].vectors)


def loaded(picture: Picture) -> Picture:
    """The picture with its values in memory."""
    data = picture.data
    if not hasattr(data, "read"):
        return picture
    guards.check_size(data.path, data.shape, data.dtype.itemsize, math.inf)
    return replace(picture, data=data.read())


def write_image(path: str | Path, image: Picture | np.ndarray, *, axes: str | None = None) -> None:
    """Write atomically, in the format of the suffix, without converting the values.

    `axes` is for a bare array; by default a last axis of length 3 is colour.
    To write new values with a source's metadata, pass `source.with_data(values)`.
    """
    picture = image if isinstance(image, Picture) else Picture.of_array(np.asarray(image), axes)
    write_images(Path(path), [picture])


def write_images(path: Path, pictures: Sequence[Picture]) -> None:
    """As `write_image`, for a format that holds more than one."""
    row = check_image_output(path, pictures)
    if pictures[0].metadata.colour == "negative" and not (row.array or row.shows_negative):
        doubt(
            f"the input shows zero as white, which {path.name} cannot state, so viewers will show "
            "its negative; the values are unchanged, and .tif keeps both them and the look"
        )
    if row.writer:
        with atomic_file(path) as file:
            function(row.writer)(file, path, pictures)
        return
    with atomic_folder(path) as folder:
        arrays = function(str(row.creator))(folder, path, pictures)
        for array, picture in zip(arrays, pictures, strict=True):
            array[()] = picture.data
        function(str(row.finisher))(folder, pictures)
