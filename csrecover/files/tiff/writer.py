"""Writing a TIFF of the same flavour as its source: plain, ImageJ or OME."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import tifffile

from csrecover.files.calibration import report_dropped, without_pixel_sizes
from csrecover.files.picture import Metadata, Picture, Resolution, TiffDetails
from csrecover.files.raw import RawArray
from csrecover.files.tiff import ome
from csrecover.files.tiff.tags import NO_DATA_TAG, enlarged_tags

_CLASSIC_LIMIT = 2**32 - 2**26
_STRIP_BYTES = 1 << 20
_PHOTOMETRIC = {"grey": "minisblack", "negative": "miniswhite", "rgb": "rgb", "cmyk": "separated"}
_OME_AXES = "[TZC]*YXS?"
_COLOUR_SAMPLES = {"rgb": 3, "cmyk": 4}
# tifffile derives these from the shape.
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames")


def write_tiff(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write pictures that are in memory."""
    _write(file, path, pictures, empty=False)


def create_tiff(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> list[RawArray]:
    """An uncompressed TIFF of the pictures' shapes, whose values are still to be written."""
    places = _write(file, path, pictures, empty=True)
    return [
        RawArray(
            Path(file.name),
            offset,
            picture.data.shape,
            picture.data.dtype.newbyteorder("<"),
            fortran_order=picture.metadata.x_first,
        )
        for (offset, _), picture in zip(places, pictures, strict=True)
    ]


def _write(file: IO[bytes], path: Path, pictures: Sequence[Picture], empty: bool) -> list[Any]:
    pictures = [picture.x_last() for picture in pictures]
    flavour = "new ome" if all(_wants_ome(path, one) for one in pictures) else None
    if flavour is None:
        pictures = [_calibrated(picture) for picture in pictures]
        flavour = _flavour(pictures)
    size = sum(math.prod(one.data.shape) * one.data.dtype.itemsize for one in pictures)
    # ImageJ has its own way past 4 GB: one directory, followed by all the planes.
    imagej, large = flavour == "imagej", size > _CLASSIC_LIMIT
    with tifffile.TiffWriter(
        file, byteorder="<", bigtiff=large and not imagej, imagej=imagej, ome=False
    ) as writer:
        return [
            writer.write(
                None if empty else picture.data,
                shape=picture.data.shape,
                dtype=picture.data.dtype,
                returnoffset=empty,
                truncate=large and imagej,
                software="csrecover",
                **_samples(picture),
                **_storage(picture, flavour, empty or large),
                **_tags(picture.metadata),
                **_description(pictures, index, flavour),
            )
            for index, picture in enumerate(pictures)
        ]


def _calibrated(picture: Picture) -> Picture:
    """A picture from another format, with its spacing stated as ImageJ would."""
    metadata, sizes = picture.metadata, picture.metadata.spacing
    if metadata.tiff or not {"Y", "X"} <= set(sizes):
        return picture
    fields: dict[str, Any] = {"unit": "um"}
    if "Z" in sizes:
        fields["spacing"] = sizes["Z"]
    if metadata.time_step:
        fields["finterval"] = metadata.time_step
    resolution = Resolution(1 / Fraction(sizes["X"]), 1 / Fraction(sizes["Y"]), None)
    stated = replace(metadata, resolution=resolution, tiff=TiffDetails(imagej=fields), enlarged=1)
    return replace(picture, metadata=stated)


def _wants_ome(path: Path, picture: Picture) -> bool:
    """Whether a picture from another format is a microscope's or named .ome.tif, and fits OME."""
    metadata = picture.metadata
    named = (path.stem.lower().endswith(".ome") or bool(metadata.channels)) and not metadata.tiff
    dtype = picture.data.dtype
    fits = dtype.name not in ("int64", "uint64", "float16")
    return named and fits and bool(re.fullmatch(_OME_AXES, picture.axes))


def _flavour(pictures: Sequence[Picture]) -> str:
    first = pictures[0]
    details, axes = first.metadata.tiff or TiffDetails(), first.axes
    if details.ome and not any(one.metadata.axes_given for one in pictures):
        return "ome"
    if details.ome and re.fullmatch(_OME_AXES, axes):
        return "new ome"
    types = "B" if "S" in axes else "BHhf"
    fits_imagej = re.fullmatch("T?Z?C?YXS?", axes) and first.data.dtype.char in types
    return "imagej" if details.imagej and fits_imagej and len(pictures) == 1 else "plain"


def _samples(picture: Picture) -> dict[str, Any]:
    """Said in full, or tifffile would take three slices for red, green and blue."""
    metadata, axis, ndim = picture.metadata, picture.sample_axis, len(picture.axes)
    if picture.samples == 1 or ndim < 3 or axis not in (ndim - 1, ndim - 3):
        colormap = metadata.tiff.colormap if metadata.tiff else None
        if colormap is not None and picture.data.dtype.kind == "u":
            return {"photometric": "palette", "colormap": colormap}
        return {"photometric": "miniswhite" if metadata.colour == "negative" else "minisblack"}
    opacity = "assocalpha" if metadata.premultiplied else "unassalpha"
    extra = range(_COLOUR_SAMPLES.get(metadata.colour, 1), picture.samples)
    return {
        "photometric": _PHOTOMETRIC[metadata.colour],
        "planarconfig": "contig" if axis == ndim - 1 else "separate",
        "extrasamples": [opacity if i in metadata.alpha else "unspecified" for i in extra] or None,
    }


def _storage(picture: Picture, flavour: str, uncompressed: bool) -> dict[str, Any]:
    details, dtype = picture.metadata.tiff, picture.data.dtype
    if uncompressed:
        row_bytes = max(picture.data.shape[-3:]) * picture.samples * dtype.itemsize
        return {} if flavour == "imagej" else {"rowsperstrip": max(1, _STRIP_BYTES // row_bytes)}
    if picture.metadata.bits and flavour == "plain":
        return {"bitspersample": picture.metadata.bits}
    if details and details.compressed and dtype.kind != "b":
        return {"compression": "zlib", "predictor": dtype.kind in "iu" and dtype.itemsize < 8}
    return {}


def _tags(metadata: Metadata) -> dict[str, Any]:
    tags = list(metadata.tiff.tags if metadata.tiff else ())
    if metadata.enlarged > 1:
        tags = enlarged_tags(tags, metadata.enlarged)
    if metadata.no_data is not None:
        tags.append((NO_DATA_TAG, "s", 0, repr(metadata.no_data).removesuffix(".0"), True))
    if metadata.orientation != 1:
        tags.append((274, "H", 1, metadata.orientation, False))
    options: dict[str, Any] = {"extratags": tags, "iccprofile": metadata.icc}
    if resolution := metadata.resolution:
        options["resolution"] = (_rational(resolution.x), _rational(resolution.y))
        options["resolutionunit"] = {"inch": 2, "cm": 3}.get(resolution.unit or "", 1)
    return options


def _rational(value: Fraction) -> tuple[int, int]:
    largest = 2**32 - 1
    if max(value.numerator, value.denominator) > largest:
        value = value.limit_denominator(max(1, largest // math.ceil(value)))
    return min(value.numerator, largest), value.denominator


def _description(pictures: Sequence[Picture], index: int, flavour: str) -> dict[str, Any]:
    picture = pictures[index]
    details, axes = picture.metadata.tiff, {"axes": picture.axes}
    if flavour == "new ome":
        return {"description": ome.new_xml(pictures) if index == 0 else None, "metadata": None}
    if details is None:
        return {"metadata": axes}
    if details.ome and flavour == "ome":
        xml = ome.updated_xml(details.ome, pictures) if index == 0 else None
        return {"description": xml, "metadata": None}
    if details.ome:
        return {"metadata": ome.calibration(picture) | axes}
    if details.imagej:
        fields = _imagej_fields(details.imagej, picture)
        if flavour != "imagej":
            fields = {k: v for k, v in fields.items() if isinstance(v, str | int | float)}
        return {"metadata": fields | axes}
    fields = _rescaled(details.shaped or {}, picture)
    description = _rescaled({"description": details.description}, picture).get("description")
    described = details.shaped is not None or picture.metadata.axes_given
    return {
        "description": description and description.encode(),
        "metadata": fields | (axes if picture.metadata.axes_given else {}) if described else None,
    }


def _imagej_fields(source: Mapping[str, Any], picture: Picture) -> dict[str, Any]:
    stale = set(_IMAGEJ_LAYOUT)
    if picture.metadata.axes_given:
        stale |= {"LUTs", "Ranges", "mode", "hyperstack"}
    if picture.metadata.enlarged > 1:
        drawn = ["ROI", "Overlays"] + ["Labels"] * (picture.enlargement("Z") > 1)
        report_dropped(f"ImageJ's {key}" for key in drawn if key in source)
        stale.update(drawn)
    fields = {key: value for key, value in source.items() if key not in stale}
    if picture.enlargement("Z") > 1:
        fields.setdefault("spacing", 1.0)  # which ImageJ leaves out
    for key, value in fields.items():
        # The description is ASCII, in which ImageJ writes µ as \u00B5.
        if key.islower() and isinstance(value, str):
            fields[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in value)
    return _rescaled(fields, picture)


def _rescaled(source: Mapping[str, Any], picture: Picture) -> dict[str, Any]:
    """Fields for the enlarged picture. ImageJ's slice spacing and origins can be scaled."""
    if picture.metadata.enlarged == 1:
        return dict(source)
    scales = {f"{axis.lower()}origin": float(picture.enlargement(axis)) for axis in "ZYX"}
    scales["spacing"] = 1 / picture.enlargement("Z")
    scaled = {
        key: value * scales[key]
        for key, value in source.items()
        if key in scales and isinstance(value, int | float)
    }
    units = {key: value for key, value in source.items() if key in ("unit", "yunit", "zunit")}
    rest = {key: value for key, value in source.items() if key not in scaled | units}
    return scaled | units | without_pixel_sizes(rest)
