"""Which formats can hold a picture."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files import guards
from csrecover.files.description import Capacity, Format
from csrecover.files.formats import FORMATS, format_of_name
from csrecover.files.picture import Picture

PHOTO_FORMATS = tuple(kind for kind, row in FORMATS.items() if row.capacity.samples)


def check_image_output(path: Path, pictures: Sequence[Picture]) -> Format:
    """The path's format, if it can hold the pictures. Only their shapes and types are looked at."""
    kind, ndim = format_of_name(path), len(pictures[0].data.shape)
    is_image = ndim > 1 and "?" not in pictures[0].axes
    cure = ".tif or .npy" if is_image else ".npy" if ndim > 2 else ".npy or .csv"
    cure = ".wav or .npy" if pictures[0].metadata.sound and kind != "WAV" else cure
    if kind is None:
        raise InputError(f'{path}: the suffix "{path.suffix}" is not a known format; use {cure}')
    row = FORMATS[kind]
    if not (row.writer or row.creator):
        raise InputError(f"{path}: {kind} is read but not written; use {cure}")
    guards.check_installed(path, kind)
    if len(pictures) > 1 and not row.capacity.several:
        raise InputError(f"{path}: {kind} cannot hold {len(pictures)} separate images; use .tif")
    for picture in pictures:
        if problem := _problem(kind, row.capacity, picture):
            raise InputError(f"{path}: {kind} cannot hold {problem}; use {cure}")
    return row


def _problem(kind: str, capacity: Capacity, picture: Picture) -> str | None:
    shape, dtype = picture.data.shape, picture.data.dtype
    if capacity.is_sound and not (picture.metadata.sound and picture.axes in ("X", "XC")):
        return "data that have no sample rate"
    if len(shape) == 1 < capacity.least_axes:
        return "a 1-D signal"
    if len(shape) > capacity.most_axes:
        return f"{len(shape)} axes"
    if capacity.axes and not re.fullmatch(capacity.axes, "".join(sorted(picture.axes))):
        return f"the axes {picture.axes}"
    if capacity.types and dtype.name not in capacity.types:
        return f"{dtype.name} values"
    if math.prod(shape) * dtype.itemsize > capacity.size:
        return f"over {capacity.size / 1e9:.0f} GB"
    if capacity.samples:
        return _photo_problem(kind, capacity.samples, capacity.side, picture)
    return None


def _photo_problem(
    kind: str, samples: tuple[int, ...], longest: float, picture: Picture
) -> str | None:
    metadata, shape, dtype = picture.metadata, picture.data.shape, picture.data.dtype
    if dtype.kind == "b" and picture.samples > 1:
        return f"{dtype.name} values"
    sides = [length for axis, length in zip(picture.axes, shape, strict=True) if axis in "YX"]
    if len(sides) < 2 or math.prod(sides) * picture.samples != math.prod(shape):
        return f"a stack of {guards.shape_text(shape)} (axes {picture.axes})"
    if max(sides) > longest:
        return f"a side of over {longest} pixels"
    if metadata.colour == "cmyk":
        return None if kind == "JPEG" and picture.samples == 4 else "CMYK colour"
    if metadata.alpha and (picture.samples not in samples or metadata.premultiplied):
        return "premultiplied alpha" if metadata.premultiplied else "this image's alpha"
    visible = picture.samples - len(metadata.alpha)
    if visible != (3 if metadata.colour == "rgb" else 1) and picture.axes != "YXC":
        return f"{picture.samples} channels"
    if visible not in (1, 3) or (metadata.colour == "negative" and metadata.alpha):
        return f"{picture.samples} channels"
    return None
