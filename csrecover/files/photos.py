"""JPEG, BMP and WebP through Pillow."""

import struct
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, WebPImagePlugin

from csrecover.errors import InputError
from csrecover.files.formats import Source, format_of_name
from csrecover.files.guards import check_size, damaged
from csrecover.files.jpeg_tables import read_compression
from csrecover.files.picture import Metadata, Picture, Resolution

# Opening by class skips Pillow's own process-wide pixel limit; ours is checked instead.
_OPENERS: dict[str, Any] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "BMP": {},
    "WebP": {"lossless": True, "exact": True},
}
# A JPEG spends at least a bit on each block of 64 pixels; libjpeg would fill in the rest with grey.
_JPEG_PIXELS_PER_BYTE = 2048


def photo_mode(path: Path, kind: str) -> str:
    """Pillow's name for the samples of a file, from its header."""
    with _OPENERS[kind](path) as image:
        return image.mode


def jpeg_result(path: Path) -> str:
    """PNG, unless the picture is in inks."""
    return ".tif" if photo_mode(path, "JPEG") == "CMYK" else ".png"


def bmp_result(path: Path) -> str:
    """BMP, unless the picture has alpha, which few programs read from it."""
    return ".png" if photo_mode(path, "BMP") == "RGBA" else ".bmp"


def png_result(path: Path) -> str:
    """PNG, which holds all that the format can."""
    return ".png"


def read_photo(source: Source) -> list[Picture]:
    """The picture as a viewer shows it, upright."""
    path, kind = source.path, source.kind
    with _OPENERS[kind](path) as image:
        width, height = image.size
        check_size(path, (height, width, len(image.getbands())), 1, source.size_limit)
        if kind == "JPEG" and width * height > _JPEG_PIXELS_PER_BYTE * path.stat().st_size:
            raise damaged(path, kind, f"too short for the {height}x{width} pixels it claims")
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(
                f"{path} is an animation; save its frames as separate files or as a TIFF"
            )
        data = np.asarray(image.convert("RGB") if image.mode == "P" else image)
        exif, orientation = split_exif(image.info.get("exif"))
        metadata = Metadata(
            colour="cmyk" if image.mode == "CMYK" else "rgb" if data.ndim == 3 else "grey",
            alpha=(3,) if image.mode == "RGBA" else (),
            resolution=_resolution(image.info.get("dpi")),
            orientation=orientation,
            icc=image.info.get("icc_profile"),
            exif=exif,
            compression=read_compression(image, orientation) if kind == "JPEG" else None,
        )
    # Pillow's booleans are stored as 0 and 255, which NumPy does not expect.
    data = data.view(np.uint8) > 0 if data.dtype == bool else data
    return [Picture(data, "YXS"[: data.ndim], metadata).upright()]


def write_photo(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write uint8 values. WebP is lossless, and JPEG of quality 95."""
    kind, (data, metadata) = str(format_of_name(path)), as_displayed(pictures[0])
    if metadata.colour == "cmyk":
        image = Image.frombytes("CMYK", data.shape[1::-1], data.tobytes())
    else:
        image = Image.fromarray(data)
    dpi = metadata.resolution and metadata.resolution.per_inch()
    described = {"dpi": dpi, "icc_profile": metadata.icc, "exif": metadata.exif}
    options = _SAVE_OPTIONS[kind] | {key: value for key, value in described.items() if value}
    image.save(file, kind, **options)


def as_displayed(picture: Picture) -> tuple[np.ndarray, Metadata]:
    """Rows, columns and samples, upright and with zero as black, as the photo formats have them."""
    picture = picture.upright()
    order = [picture.axes.index("Y"), picture.axes.index("X")]
    data = np.moveaxis(picture.data, order, (0, 1))
    data = data.reshape(data.shape[:2] + ((picture.samples,) if picture.samples > 1 else ()))
    if picture.metadata.colour == "negative":
        bits = picture.metadata.bits
        data = 2**bits - 1 - data if bits else ~data
    return data, picture.metadata


def split_exif(block: bytes | None) -> tuple[bytes | None, int]:
    """An EXIF block that says "upright", and the orientation that it said before."""
    if not block:
        return None, 1
    # Changed in place: writing the block anew would break the offsets in a maker's notes.
    body = bytearray(block.removeprefix(b"Exif\0\0"))
    order = "<" if body.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(f"{order}I", body, 4)
        (count,) = struct.unpack_from(f"{order}H", body, directory)
        for entry in range(directory + 2, directory + 2 + 12 * count, 12):
            tag, field_type = struct.unpack_from(f"{order}HH", body, entry)
            if tag == ExifTags.Base.Orientation:
                layout = order + ("H" if field_type == 3 else "I")
                (orientation,) = struct.unpack_from(layout, body, entry + 8)
                struct.pack_into(layout, body, entry + 8, 1)
                return b"Exif\0\0" + bytes(body), orientation
    except struct.error:
        return None, 1  # Viewers ignore a broken block too.
    return b"Exif\0\0" + bytes(body), 1


def _resolution(dpi: tuple[float, float] | None) -> Resolution | None:
    if not dpi or not all(0 < value < 1e9 for value in dpi):
        return None
    x, y = (Fraction(float(value)).limit_denominator(10_000) for value in dpi)
    return Resolution(x, y, "inch")
