"""PNG through libpng, which keeps 16-bit colour, with the chunks that describe the image."""

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np
from PIL import Image

from csrecover.errors import InputError
from csrecover.files.calibration import report_dropped, speaks_of_pixels
from csrecover.files.formats import Source
from csrecover.files.guards import DEFLATE_BEST_RATIO, captured_log, check_size, damaged
from csrecover.files.photos.exif import split_exif
from csrecover.files.photos.pillow import as_displayed
from csrecover.files.picture import Metadata, Picture, Resolution

# Chunks that stay true when the pixels change.
_KEPT = {b"gAMA", b"cHRM", b"sRGB", b"cICP", b"sCAL", b"tEXt", b"zTXt", b"iTXt"}
_EMBEDDED_BLOCKS = (b"XML:", b"Raw prof")
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_HEADER_END = 33


def read_png(source: Source) -> list[Picture]:
    """Palettes become colours, transparency an alpha sample, and 2- and 4-bit grey 8-bit."""
    path, size_limit = source.path, source.size_limit
    content = path.read_bytes()
    width, height, depth, colour_type = struct.unpack_from(">IIBB", content, 16)
    check_size(path, (height, width, _SAMPLES[colour_type]), 1 + depth // 16, size_limit)
    if width * height * depth / 8 > DEFLATE_BEST_RATIO * len(content):
        raise damaged(path, "PNG", f"too short for the {height}x{width} pixels it claims")
    chunks = [(kind, body) for kind, body in _chunks(content) if kind != b"IDAT"]
    found = dict(chunks)
    if b"acTL" in found:
        raise InputError(f"{path} is an animation; save its frames as separate files or as a TIFF")
    with captured_log("imagecodecs"):
        data = imagecodecs.png_decode(content)
    if depth == 1 and data.ndim == 2:
        data = data > 0
    samples = data.shape[2] if data.ndim == 3 else 1
    exif, orientation = split_exif(found.get(b"eXIf"))
    metadata = Metadata(
        colour="rgb" if samples >= 3 else "grey",
        alpha=(samples - 1,) if samples in (2, 4) else (),
        resolution=_resolution(found.get(b"pHYs")),
        orientation=orientation,
        icc=_profile(found.get(b"iCCP")),
        exif=exif,
        # Text blocks of XMP or EXIF would repeat an orientation that has now been applied.
        png_chunks=tuple(
            (kind, body)
            for kind, body in chunks
            if kind in _KEPT and (orientation == 1 or not body.startswith(_EMBEDDED_BLOCKS))
        ),
    )
    return [Picture(data, "YXS"[: data.ndim], metadata).upright()]


def write_png(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write rows, columns and up to four samples of bool, uint8 or uint16."""
    data, metadata = as_displayed(pictures[0])
    if data.dtype == bool:
        buffer = io.BytesIO()
        Image.fromarray(data).save(buffer, "PNG")
        content = buffer.getvalue()
    else:
        content = imagecodecs.png_encode(np.ascontiguousarray(data), level=3)
    file.write(content[:_HEADER_END])
    for kind, body in _describing_chunks(metadata):
        file.write(struct.pack(">I", len(body)) + kind + body)
        file.write(struct.pack(">I", zlib.crc32(kind + body)))
    file.write(memoryview(content)[_HEADER_END:])


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, kind = 8, b""
    while kind != b"IEND":
        if position + 12 > len(content):
            raise ValueError("it ends before the image does")
        length, kind = struct.unpack_from(">I4s", content, position)
        yield kind, content[position + 8 : position + 8 + length]
        position += length + 12


def _resolution(body: bytes | None) -> Resolution | None:
    if body is None or len(body) != 9:
        return None
    x, y, per_metre = struct.unpack(">IIB", body)
    if not x or not y:
        return None
    scale = 100 if per_metre else 1
    return Resolution(Fraction(x, scale), Fraction(y, scale), "cm" if per_metre else None)


def _profile(body: bytes | None) -> bytes | None:
    if body is None:
        return None
    try:
        return zlib.decompressobj().decompress(body.partition(b"\0")[2][1:], 1 << 26)
    except zlib.error:
        return None  # Viewers ignore a broken profile too.


def _describing_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if resolution := metadata.resolution:
        scale = {"cm": 100, "inch": 100 / 2.54}.get(resolution.unit or "", 1)
        x, y = round(resolution.x * scale), round(resolution.y * scale)
        if min(x, y) > 0 and max(x, y) < 2**31:
            yield b"pHYs", struct.pack(">IIB", x, y, resolution.unit is not None)
    if metadata.exif:
        yield b"eXIf", metadata.exif.removeprefix(b"Exif\0\0")
    for kind, body in metadata.png_chunks:
        if kind == b"sCAL" and metadata.enlarged > 1:
            sizes = (float(size) / metadata.enlarged for size in body[1:].split(b"\0"))
            body = body[:1] + "\0".join(map(repr, sizes)).encode()
        elif metadata.enlarged > 1 and _counts_pixels(body):
            keyword = body.partition(b"\0")[0].decode("latin1")
            report_dropped([f'the text "{keyword}"'])
            continue
        yield kind, body


def _counts_pixels(text: bytes) -> bool:
    return text.startswith(_EMBEDDED_BLOCKS) or speaks_of_pixels(text.decode("latin1"))
