"""What a TIFF holds: its images, their axes and their calibration. No pixel is decoded here."""

import math
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from csrecover.errors import InputError
from csrecover.files import ome, spacing
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged
from csrecover.files.no_data import as_no_data
from csrecover.files.picture import Metadata, Picture, Resolution, TiffDetails
from csrecover.files.raw import RawArray
from csrecover.files.tiff_pixels import PackedPixels, open_tiff

# Document name, make, model, page name, date, artist and copyright.
_TEXT_TAGS = (269, 271, 272, 285, 306, 315, 33432)
GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
NO_DATA_TAG = 42113
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "negative",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}


def open_tiff_images(source: Source) -> list[Picture]:
    """Each image of the file, thumbnails apart, with its values left on disk."""
    path, size_limit = source.path, source.size_limit
    with open_tiff(path) as tiff:
        if not (tiff.is_ome and ome.spans_files(tiff.ome_metadata)):
            return _pictures(path, tiff, size_limit, use_ome=True)
    warnings.warn(
        f"{path} is one part of an OME set of several files; its pages are read as a plain stack, "
        "without the OME metadata",
        stacklevel=2,
    )
    with open_tiff(path, ome=False) as tiff:
        return _pictures(path, tiff, size_limit, use_ome=False)


def _pictures(path: Path, tiff: Any, size_limit: float, use_ome: bool) -> list[Picture]:
    series = tiff.series
    full = [index for index, one in enumerate(series) if not one.keyframe.is_reduced]
    full = full or list(range(len(series)))
    if not full:
        raise damaged(path, "TIFF", "it holds no image")
    kinds = {(series[i].shape, series[i].dtype, series[i].keyframe.photometric) for i in full}
    # Writing a stack page by page makes each page a series of its own.
    one_stack = len(kinds) == 1 and all(len(series[i]) == 1 for i in full) and not tiff.is_ome
    groups = [tuple(full)] if one_stack else [(index,) for index in full]
    return [_picture(path, tiff, group, size_limit, use_ome) for group in groups]


def _picture(
    path: Path, tiff: Any, group: tuple[int, ...], size_limit: float, use_ome: bool
) -> Picture:
    series = tiff.series[group[0]]
    page, shape, axes, dtype = series.keyframe, series.shape, series.axes, series.dtype
    if page.dtype is None:
        raise InputError(f"{path} has samples of an unusual type; save it as 16-bit or float TIFF")
    if len(group) > 1:
        shape, axes = (len(group), *shape), "I" + axes
    # In microscopy a palette only tints the display, and the indices are the intensities.
    palette = page.photometric == PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_ome)
    if palette and page.samplesperpixel > 1:
        raise InputError(f"{path} has a palette and further samples; save it as an RGB TIFF")
    if palette:
        shape, axes, dtype = (*shape, 3), axes + "S", np.dtype(np.uint8)
    check_size(path, shape, dtype.itemsize, size_limit, whole=False)
    for index in group:
        _check_complete(path, tiff.series[index], tiff.filehandle.size)
    data: RawArray | PackedPixels
    if series.dataoffset is not None and len(group) == 1 and not palette:
        data = RawArray(
            path.resolve(), series.dataoffset, shape, dtype.newbyteorder(tiff.byteorder)
        )
    else:
        data = PackedPixels(path, group, shape, dtype, palette, use_ome)
    return Picture(data, _named_axes(axes, shape), _metadata(path, tiff, group, palette))


def _check_complete(path: Path, series: Any, file_size: int) -> None:
    if series.dataoffset is not None:
        complete = series.dataoffset + series.nbytes <= file_size
    else:
        complete = all(page is not None and _page_complete(page, file_size) for page in series)
    if not complete or not series.size:
        raise damaged(path, "TIFF", "it is shorter than its header says")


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


def _metadata(path: Path, tiff: Any, group: tuple[int, ...], palette: bool) -> Metadata:
    page = tiff.series[group[0]].keyframe
    first_extra = page.samplesperpixel - len(page.extrasamples)
    packed = page.dtype.kind == "u" and not palette and isinstance(page.bitspersample, int)
    details, resolution = _details(tiff, group, palette), _resolution(page)
    return Metadata(
        colour="rgb" if palette else _colour(path, page),
        alpha=tuple(first_extra + i for i, kind in enumerate(page.extrasamples) if kind in (1, 2)),
        premultiplied=1 in page.extrasamples,
        bits=page.bitspersample
        if packed and page.bitspersample % (8 * page.dtype.itemsize)
        else None,
        no_data=None if palette else as_no_data(page.tags.valueof(NO_DATA_TAG), page.dtype),
        resolution=resolution,
        spacing=_spacing(details, group[0], resolution),
        orientation=int(page.tags.valueof("Orientation", 1)),
        icc=page.tags.valueof("InterColorProfile"),
        tiff=details,
    )


def _spacing(details: TiffDetails, index: int, resolution: Resolution | None) -> dict[str, float]:
    if details.ome:
        return spacing.of_ome(ome.pixel_attributes(details.ome, index))
    return spacing.of_imagej(details.imagej or details.shaped or {}, resolution)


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
    unit = {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit", 2))
    return (
        None
        if unit is None and x == y == (1, 1) and not page.is_imagej
        else Resolution(Fraction(*x), Fraction(*y), unit)
    )


def _details(tiff: Any, group: tuple[int, ...], palette: bool) -> TiffDetails:
    series = tiff.series[group[0]]
    page = series.keyframe
    shaped = tiff.shaped_metadata[group[0]] if series.kind == "shaped" else None
    if shaped is not None:
        dropped = (
            ("shape", "truncated", "axes") if len(group) > 1 or palette else ("shape", "truncated")
        )
        shaped = {key: value for key, value in shaped.items() if key not in dropped}
    if not set(series.axes) <= set("IQYXS") and len(group) == 1 and not palette:
        # Volume tiles and vendors' formats name their axes in ways that are not written back.
        shaped = (shaped or {}) | {"axes": series.axes}
    is_ome = tiff.is_ome and series.kind in ("ome", "mmstack")
    structured = is_ome or tiff.is_imagej or (page.is_shaped and not page.description1)
    return TiffDetails(
        imagej=tiff.imagej_metadata if tiff.is_imagej and not is_ome else None,
        ome=tiff.ome_metadata if is_ome else None,
        shaped=shaped,
        description=None if structured or page.is_ome else page.description or None,
        tags=tuple(_kept_tags(page)),
        colormap=page.colormap if page.photometric == PHOTOMETRIC.PALETTE and not palette else None,
        compressed=page.compression != 1,
    )


def _kept_tags(page: Any) -> Iterator[tuple[Any, ...]]:
    """Tags in the form that tifffile writes them from."""
    for code in _TEXT_TAGS + GEOTIFF_TAGS:
        tag = page.tags.get(code)
        if tag and isinstance(tag.value, str):
            yield code, "s", 0, tag.value.encode(), True
        elif tag and code in GEOTIFF_TAGS:
            yield code, tag.dtype, tag.count, np.ravel(tag.value).tolist(), True
