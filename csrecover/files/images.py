"""Reading and writing images, stacks and signals in any format, with their metadata."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files import arrays, guards
from csrecover.files.atomic import atomic_write
from csrecover.files.numpy_files import open_npy
from csrecover.files.photos import read_photo, write_photo
from csrecover.files.picture import AXIS_LETTERS, Metadata, Picture, guess_axes
from csrecover.files.png import read_png, write_png
from csrecover.files.suitability import PHOTO_FORMATS, check_image_output
from csrecover.files.tiff_reader import open_tiff_images
from csrecover.files.tiff_writer import write_tiff


def read_image(
    spec: str | Path, *, axes: str | None = None, size_limit: float | None = None
) -> Picture:
    """The one image of a file, or of `file.mat:name`. `size_limit` is in gigabytes.

    The values keep the file's type and include any alpha; see `Picture.without_alpha`.
    """
    pictures = open_images(spec, axes=axes, size_limit=size_limit)
    if len(pictures) > 1:
        raise InputError(f"{spec} holds {len(pictures)} separate images; save the one you mean")
    return loaded(pictures[0])


def open_images(
    spec: str | Path, *, axes: str | None = None, size_limit: float | None = None
) -> list[Picture]:
    """Every image of a file. Those of TIFF and .npy stay on disk until `loaded`."""
    pictures = open_unnamed(spec, size_limit)
    if axes is not None:
        try:
            return [picture.with_axes(axes) for picture in pictures]
        except InputError as error:
            raise InputError(f"{spec}: {error}") from error
    for picture in pictures:
        if "?" in picture.axes:
            raise InputError(
                f"{spec} does not say what its axes ({guards.shape_text(picture.data.shape)}) are; "
                f"name them with --axes ({AXIS_LETTERS})"
            )
    return pictures


def open_unnamed(spec: str | Path, size_limit: float | None) -> list[Picture]:
    """As `open_images`, but an axis of unknown meaning is left as "?"."""
    path, name = arrays.split_spec(spec)
    kind = guards.format_of_file(path)
    limit = size_limit or (guards.PHOTO_SIZE_LIMIT if kind in PHOTO_FORMATS else guards.SIZE_LIMIT)
    with guards.reading(path, kind):
        if kind == "TIFF":
            return open_tiff_images(path, limit)
        if kind in PHOTO_FORMATS:
            return [read_png(path, limit) if kind == "PNG" else read_photo(path, kind, limit)]
        if kind == "NumPy":
            return [_array_picture(path, open_npy(path, limit), Metadata(), vectors=False)]
        array, variable, dialect = arrays.read_stored(path, kind, name, limit)
        if not isinstance(array, np.ndarray):
            guards.check_size(path, array.shape, array.dtype.itemsize, limit)
            array = array.toarray()
        metadata = Metadata(variable=variable, dialect=dialect)
        return [_array_picture(path, array, metadata, vectors=kind != "NumPy archive")]


def _array_picture(path: Path, data: Any, metadata: Metadata, vectors: bool) -> Picture:
    """`vectors` says that the format stores a signal as a matrix of one row or column."""
    shape, dialect = data.shape, metadata.dialect
    if not shape or not math.prod(shape):
        content = "an empty array" if shape else "a single number"
        raise InputError(f"{path} holds {content}; give an image or a signal")
    axes = guess_axes(shape)
    if dialect and 1 in shape:
        data, axes = data.ravel(), "X"
    elif vectors and len(shape) == 2 and 1 in shape:
        axes = "CX" if shape[0] == 1 else "XC"
    elif dialect and shape[0] > shape[1] and (shape[1] <= 3 or len(dialect.header) == shape[1]):
        # Named or very few columns are signals side by side, not a picture.
        axes = "XC"
    return Picture(data, axes, replace(metadata, colour="rgb" if "S" in axes else "grey"))


def loaded(picture: Picture) -> Picture:
    """The picture with its values in memory."""
    data = picture.data
    if isinstance(data, np.ndarray):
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
    """As `write_image`. Only a TIFF holds more than one."""
    check_image_output(path, pictures)
    kind, first = guards.format_of_name(path), pictures[0]
    if kind in arrays.ARRAY_FORMATS:
        metadata = first.metadata
        arrays.write_array(path, first.data, name=metadata.variable, dialect=metadata.dialect)
        return
    with atomic_write(path) as partial:
        if kind == "TIFF":
            write_tiff(partial, pictures)
        elif kind == "PNG":
            write_png(partial, *_as_displayed(first))
        else:
            write_photo(partial, str(kind), *_as_displayed(first))


def _as_displayed(picture: Picture) -> tuple[np.ndarray, Metadata]:
    """Rows, columns and samples, upright and with zero as black, as the photo formats have them."""
    picture = picture.upright()
    order = [picture.axes.index("Y"), picture.axes.index("X")]
    data = np.moveaxis(picture.data, order, (0, 1))
    data = data.reshape(data.shape[:2] + ((picture.samples,) if picture.samples > 1 else ()))
    if picture.metadata.colour == "negative":
        bits = picture.metadata.bits
        data = 2**bits - 1 - data if bits else ~data
    return data, picture.metadata
