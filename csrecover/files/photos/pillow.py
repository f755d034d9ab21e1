"""JPEG, BMP and WebP through Pillow."""

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, WebPImagePlugin
from PIL.JpegImagePlugin import JpegImageFile

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import report_dropped
from csrecover.files.formats import Source, format_of_name
from csrecover.files.guards import check_size, damaged
from csrecover.files.photos.exif import enlarged_exif, split_exif
from csrecover.files.picture import Metadata, Picture, Resolution
from csrecover.recovery.compression import BLOCK, Compression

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
_JPEG_LONGEST_EXIF = 2**16 - 3
_MOST_DPI = {"JPEG": 2**16 - 1, "BMP": 2**31 * 0.0254, "WebP": math.inf}
# By EXIF orientation: whether the upright picture's rows, and its columns, run backwards.
_BACKWARDS = {2: (0, 1), 3: (1, 1), 4: (1, 0), 6: (0, 1), 7: (1, 1), 8: (1, 0)}


def _mode(path: Path, kind: str) -> str:
    """Pillow's name for the samples of a file, from its header."""
    with _OPENERS[kind](path) as image:
        return image.mode


def jpeg_result(path: Path) -> str:
    """PNG, unless the picture is in inks."""
    return ".tif" if _mode(path, "JPEG") == "CMYK" else ".png"


def bmp_result(path: Path) -> str:
    """BMP, unless the picture has alpha, which few programs read from it."""
    return ".png" if _mode(path, "BMP") == "RGBA" else ".bmp"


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
        if kind == "BMP" and image.mode in ("1", "L"):
            data = _grey_bmp(path, image.mode)
        else:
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
    return [Picture(data, "YXS"[: data.ndim], metadata).upright()]


def _grey_bmp(path: Path, mode: str) -> np.ndarray:
    """Pillow assumes 1 bit a pixel for a palette of black and white, and 8 for a ramp of greys.

    With the palette spoilt it reads the indices as they are, and they are the values.
    """
    content = bytearray(path.read_bytes())
    palette = 14 + int.from_bytes(content[14:18], "little")
    content[palette] ^= 1
    with BmpImagePlugin.BmpImageFile(io.BytesIO(content)) as image:
        indices = np.asarray(image)
    return indices > 0 if mode == "1" else indices


def write_photo(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write uint8 values. WebP is lossless, and JPEG of quality 95."""
    kind, (data, metadata) = str(format_of_name(path)), as_displayed(pictures[0])
    if metadata.colour == "cmyk":
        image = Image.frombytes("CMYK", data.shape[1::-1], data.tobytes())
    else:
        image = Image.fromarray(data)
    dpi = metadata.resolution and metadata.resolution.per_inch()
    described = {"dpi": dpi, "icc_profile": metadata.icc, "exif": metadata.exif}
    if kind == "JPEG" and len(metadata.exif or b"") > _JPEG_LONGEST_EXIF:
        doubt(f"{path} lacks the EXIF block, which is too long for JPEG; use .png to keep it")
        del described["exif"]
    if dpi and max(dpi) > _MOST_DPI[kind]:
        doubt(f"{path} lacks the resolution, which is too fine for {kind}; use .tif to keep it")
        del described["dpi"]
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
    metadata = picture.metadata
    if metadata.exif and metadata.enlarged > 1:
        metadata = replace(metadata, exif=enlarged_exif(metadata.exif, metadata.enlarged))
        report_dropped([] if metadata.exif else ["the EXIF block"])
    return data, metadata


def _resolution(dpi: tuple[float, float] | None) -> Resolution | None:
    if not dpi or not all(0 < value < 1e9 for value in dpi):
        return None
    x, y = (Fraction(float(value)).limit_denominator(10_000) for value in dpi)
    return Resolution(x, y, "inch")


def read_compression(image: JpegImageFile, orientation: int) -> Compression | None:
    """For the picture once it is turned upright. None unless it is stored as grey or YCbCr."""
    names = bytes(layer[0] for layer in image.layer)
    is_rgb = len(names) == 3 and (names == b"RGB" or image.info.get("adobe_transform") == 0)
    tables = [image.quantization.get(layer[3], ()) for layer in image.layer]
    if is_rgb or len(tables) not in (1, 3) or any(len(t) != BLOCK**2 or 0 in t for t in tables):
        return None
    brightness, *colours = ((layer[2], layer[1]) for layer in image.layer)
    if len(set(colours)) > 1 or not np.all([brightness, *colours]):
        return None
    subsampling, remainder = np.divmod(brightness, colours[0] if colours else brightness)
    if remainder.any():
        return None
    steps, sides = np.reshape(tables, (-1, BLOCK, BLOCK)), np.array(image.size[::-1])
    if orientation in range(5, 9):
        steps, sides, subsampling = steps.swapaxes(1, 2), sides[::-1], subsampling[::-1]
    row, column = (sides * _BACKWARDS.get(orientation, (0, 0)) % (BLOCK * subsampling)).tolist()
    return Compression(
        tuple(tuple(table.ravel().tolist()) for table in steps),
        (int(subsampling[0]), int(subsampling[1])),
        (row, column),
    )
