"""What a TIFF holds: its images, their axes and their calibration. No pixel is decoded here."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged, too_short
from csrecover.files.picture import Metadata, Picture, Resolution, TiffDetails
from csrecover.files.raw import Deferred, RawArray
from csrecover.files.tiff import ome, tags
from csrecover.files.tiff.pages import Stack, decode, open_tiff, stacks, unfolded_shape
from csrecover.files.values import as_no_data

# Document name, make, model, page name, date, artist and copyright.
_TEXT_TAGS = (269, 271, 272, 285, 306, 315, 33432)
# Centimetres, and the millimetres and micrometres that some programs add.
_PER_CM = {3: 1, 4: 10, 5: 10_000}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "negative",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}


def open_tiff_images(source: Source) -> list[Picture]:
    """Each image of the file, thumbnails apart, with its values left on disk."""
    with open_tiff(source.path) as tiff:
        obstacle = _ome_obstacle(source.path, tiff)
        if obstacle is None:
            return _pictures(source, tiff, use_ome=True)
    doubt(f"{source.path} {obstacle}; its pages are read as a plain stack, without OME metadata")
    with open_tiff(source.path, ome=False) as tiff:
        return _pictures(source, tiff, use_ome=False)


def _ome_obstacle(path: Path, tiff: Any) -> str | None:
    if not tiff.is_ome:
        return None
    if obstacle := ome.obstacle(tiff.ome_metadata, path.name):
        return obstacle
    described = ["ome"] * len(ome.stored_pixels(tiff.ome_metadata))
    matches = [series.kind for series in tiff.series] == described
    return None if matches else "has OME-XML that does not match its pages"


def _pictures(source: Source, tiff: Any, use_ome: bool) -> list[Picture]:
    found = stacks(tiff)
    if not found:
        raise damaged(source.path, "TIFF", "it holds no image")
    if any(one.keyframe.is_mask for one in tiff.series):
        doubt(f"{source.path} has a page that masks the image, which is neither used nor kept")
    return [_picture(source, tiff, stack, number, use_ome) for number, stack in enumerate(found)]


def _picture(source: Source, tiff: Any, stack: Stack, number: int, use_ome: bool) -> Picture:
    path, page = source.path, stack.first
    shape, axes, dtype = stack.shape, stack.axes, page.dtype
    if dtype is None:
        raise InputError(f"{path} has samples of an unusual type; save it as 16-bit or float TIFF")
    # In microscopy a palette only tints the display, and the indices are the intensities.
    palette = page.photometric == PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_ome)
    if palette and page.samplesperpixel > 1:
        raise InputError(f"{path} has a palette and further samples; save it as an RGB TIFF")
    if palette:
        shape, axes, dtype = (*shape, 3), axes + "S", np.dtype(np.uint8)
    check_size(path, shape, dtype.itemsize, source.size_limit, whole=False)
    _check_complete(path, stack, tiff.filehandle.size)
    metadata = _metadata(path, tiff, stack, palette)
    data: RawArray | Deferred
    if stack.offset is not None and not palette:
        data = RawArray(path.resolve(), stack.offset, shape, dtype.newbyteorder(tiff.byteorder))
    else:
        unfolded = unfolded_shape(stack, palette)
        if math.prod(unfolded) != math.prod(shape):
            raise damaged(path, "TIFF", "its pages do not add up to its shape")
        parts = partial(decode, path, number, unfolded, palette, use_ome)
        data = Deferred(path, "TIFF", shape, dtype, parts, unfolded, metadata.no_data or 0)
    # An axis that OME calls "other" is known not to be depth.
    return Picture(data, axes if stack.kind == "ome" else _named_axes(axes, shape), metadata)


def _check_complete(path: Path, stack: Stack, file_size: int) -> None:
    size = math.prod(stack.shape)
    if stack.offset is not None:
        complete = stack.offset + size * stack.first.dtype.itemsize <= file_size
    else:
        complete = all(page is not None and _page_complete(page, file_size) for page in stack.pages)
    if not complete or not size:
        raise too_short(path, "TIFF")


def _page_complete(page: Any, file_size: int) -> bool:
    key, counts = page.keyframe, page.databytecounts
    if len(page.dataoffsets) < math.prod(key.chunked) or not any(counts):
        return False
    if (
        key.compression == 1
        and all(counts)
        and key.size * np.min(key.bitspersample) > 8 * file_size
    ):
        return False
    return all(start + n <= file_size for start, n in zip(page.dataoffsets, counts, strict=False))


def _named_axes(axes: str, shape: tuple[int, ...]) -> str:
    """Pages of no stated meaning are depth, unless that leaves a doubt, which "?" marks."""
    axes = axes.upper() if set(axes.upper()) & set("ZYX") else "Q" * len(axes)
    unknown = [i for i, letter in enumerate(axes) if letter in "IQ" and shape[i] > 1]
    if len(unknown) == 1 and "Z" not in axes:
        axes = axes[: unknown[0]] + "Z" + axes[unknown[0] + 1 :]
    return "".join("?" if i in unknown and c != "Z" else c for i, c in enumerate(axes))


def _metadata(path: Path, tiff: Any, stack: Stack, palette: bool) -> Metadata:
    page = stack.first
    first_extra = page.samplesperpixel - len(page.extrasamples)
    packed = page.dtype.kind == "u" and not palette and isinstance(page.bitspersample, int)
    details, resolution = _details(tiff, stack, palette), _resolution(page)
    no_data = as_no_data(page.tags.valueof(tags.NO_DATA_TAG), page.dtype)
    metadata = Metadata(
        colour="rgb" if palette else _colour(path, page),
        alpha=tuple(first_extra + i for i, kind in enumerate(page.extrasamples) if kind in (1, 2)),
        premultiplied=1 in page.extrasamples,
        bits=page.bitspersample
        if packed and page.bitspersample % (8 * page.dtype.itemsize)
        else None,
        no_data=None if palette else no_data,
        resolution=resolution,
        spacing=_spacing(details, resolution),
        time_step=tags.imagej_time_step(details.imagej or {}),
        orientation=int(page.tags.valueof("Orientation", 1)),
        icc=page.tags.valueof("InterColorProfile"),
        tiff=details,
    )
    return replace(metadata, **ome.described(details.ome, details.series) if details.ome else {})


def _spacing(details: TiffDetails, resolution: Resolution | None) -> dict[str, float]:
    if details.ome:
        return tags.spacing_of_ome(ome.stored_pixels(details.ome)[details.series].attrib)
    return tags.spacing_of_imagej(details.imagej or details.shaped or {}, resolution)


def _colour(path: Path, page: Any) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        return "rgb"
    if page.photometric == PHOTOMETRIC.PALETTE or "PhotometricInterpretation" not in page.tags:
        return "grey"
    if page.photometric not in _COLOURS:
        model = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"{path} has the colour model {model}; save it as grey, RGB or CMYK")
    return _COLOURS[page.photometric]


def _resolution(page: Any) -> Resolution | None:
    x, y = (page.tags.valueof(f"{axis}Resolution") for axis in "XY")
    if not all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in (x, y)):
        return None
    code = page.tags.valueof("ResolutionUnit", 2)
    unit = "inch" if code == 2 else "cm" if code in _PER_CM else None
    if unit is None and x == y == (1, 1) and not page.is_imagej:
        return None
    scale = _PER_CM.get(code, 1)
    return Resolution(Fraction(*x) * scale, Fraction(*y) * scale, unit)


def _details(tiff: Any, stack: Stack, palette: bool) -> TiffDetails:
    page, is_ome = stack.first, stack.kind == "ome"
    same_axes = not stack.axes.startswith("I") and not palette
    shaped = tiff.shaped_metadata[stack.series] if stack.kind == "shaped" else None
    if shaped is not None:
        dropped = ("shape", "truncated") if same_axes else ("shape", "truncated", "axes")
        shaped = {key: value for key, value in shaped.items() if key not in dropped}
    if not set(stack.axes) <= set("IQYXS") and same_axes:
        # Volume tiles and vendors' formats name their axes in ways that are not written back.
        shaped = (shaped or {}) | {"axes": stack.axes}
    structured = is_ome or tiff.is_imagej or (page.is_shaped and not page.description1)
    return TiffDetails(
        imagej=tiff.imagej_metadata if tiff.is_imagej and not is_ome else None,
        ome=tiff.ome_metadata if is_ome else None,
        shaped=shaped,
        series=stack.series,
        description=None if structured or page.is_ome else page.description or None,
        tags=tuple(_kept_tags(page)),
        colormap=page.colormap if page.photometric == PHOTOMETRIC.PALETTE and not palette else None,
        compressed=any(one.keyframe.compression != 1 for one in stack.pages),
    )


def _kept_tags(page: Any) -> Iterator[tuple[Any, ...]]:
    """Tags in the form that tifffile writes them from."""
    for code in _TEXT_TAGS + tags.TEXT_TAGS + tags.NUMERIC_TAGS:
        tag = page.tags.get(code)
        if tag and isinstance(tag.value, str):
            yield code, "s", 0, tag.value.encode(), True
        elif tag and code in tags.NUMERIC_TAGS:
            yield code, tag.dtype, tag.count, np.ravel(tag.value).tolist(), True
