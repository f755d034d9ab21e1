"""Formats that hold one flat picture."""

from functools import partial

from csrecover.files.description import Capacity, Format, by_suffix
from csrecover.methods.hooks import hookimpl

_photo = partial(Format, size_limit=2.0, in_folders=True, shows_negative=True)

_FORMATS = [
    _photo(
        "PNG",
        (".png",), rb"\x89PNG\r\n\x1a\n", "photos.png:read_png", "photos.png:write_png",
        capacity=Capacity(("bool", "uint8", "uint16"), (1, 2, 3, 4), 1_000_000, least_axes=2),
    ),
    _photo(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "photos.pillow:read_photo",
        "photos.pillow:write_photo", result="photos.pillow:jpeg_result",
        capacity=Capacity(("uint8",), (1, 3), 65_500, least_axes=2),
    ),
    _photo(
        "BMP",
        (".bmp",), rb"BM.{0,13}\0", "photos.pillow:read_photo", "photos.pillow:write_photo",
        result="photos.pillow:bmp_result",
        capacity=Capacity(("bool", "uint8"), (1, 3), 2**31 - 1, least_axes=2),
    ),
    _photo(
        "WebP",
        (".webp",), rb"RIFF....WEBP", "photos.pillow:read_photo", "photos.pillow:write_photo",
        result="photos.pillow:png_result",
        capacity=Capacity(("uint8",), (1, 3, 4), 16_383, least_axes=2),
    ),
    _photo(
        "HEIC",
        (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)", "photos.heic:read_heic",
        result="photos.pillow:png_result", package="pi-heif", extra="heic",
    ),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
