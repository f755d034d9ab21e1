"""WAV files of integers or floats. Every chunk besides the samples is carried over as it is.

Values are as SciPy reads them: 8 bits are unsigned, and 24 lie at the top of an int32.
"""

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged
from csrecover.files.picture import Metadata, Picture, Sound
from csrecover.files.raw import RawArray, Region, boxes
from csrecover.files.sound.containers import Chunk, is_chunk_name, kept_chunk, moved_to, packed

# The codes of formats.
_INTEGER = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
# What follows the code in an extensible format's SubFormat: as usual, and for ambisonic B-format.
_USUAL = bytes.fromhex("000000001000800000aa00389b71")
_AMBISONIC = bytes.fromhex("00002107d3118644c8c1ca000000")
_TYPES = {
    (_INTEGER, 1): "u1", (_INTEGER, 2): "<i2", (_INTEGER, 3): "<i4", (_INTEGER, 4): "<i4",
    (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8",
}  # fmt: skip
# The size that RF64 leaves in place of those that its own chunk gives.
_UNSTATED = 2**32 - 1
# A program that writes to a pipe cannot go back to state the size of the samples. It leaves zero,
# or a size near 2 or 4 GB: 0x7FFFF000 (SoX), 0x80000000 (arecord) or 0xFFFFFFFF (FFmpeg).
_LEAST_PLACEHOLDER = 0x7F000000
_APPENDED_TAGS = (b"TAG", b"ID3", b"APETAGEX")


@dataclass(frozen=True)
class WavArray(RawArray):
    """Samples that may be packed in three bytes, or be floats stored as (value − zero) / unit."""

    is_packed: bool = False
    zero: float = 0.0
    unit: float = 1.0

    def __getitem__(self, region: Region) -> np.ndarray:
        if not self.is_packed:
            values = super().__getitem__(region)
            return values if self.unit == 1 else values * self.unit + self.zero
        triples = self._bytes[region]
        padding = [(0, 0)] * (triples.ndim - 1) + [(1, 0)]
        return np.pad(triples, padding).view("<i4")[..., 0].astype(self.dtype, copy=False)

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        (self._bytes if self.is_packed else self._plain)[region] = self.encoded(values)

    def encoded(self, values: np.ndarray) -> np.ndarray:
        if self.is_packed:
            return np.ascontiguousarray(rounded(values, 24)[..., None], "<i4").view("u1")[..., 1:]
        values = values if self.unit == 1 else (values - self.zero) / self.unit
        return values.astype(self.stored_dtype, copy=False)

    @property
    def _plain(self) -> RawArray:
        return RawArray(self.path, self.offset, self.shape, self.stored_dtype)

    @property
    def _bytes(self) -> RawArray:
        return RawArray(self.path, self.offset, (*self.shape, 3), np.dtype("u1"))


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Signed integers, to the nearest that their top `bits` can hold."""
    spare = 8 * values.itemsize - bits
    if spare <= 0:
        return values
    half = 1 << (spare - 1)
    return (np.minimum(values, np.iinfo(values.dtype).max - half) + half) >> spare << spare


class _Contents(NamedTuple):
    """The format's chunk, where the samples start, their size, and the other chunks."""

    header: bytes
    offset: int
    size: int
    chunks: list[Chunk]


def open_wav(source: Source) -> list[Picture]:
    """Plain samples stay on disk."""
    path = source.path
    with path.open("rb") as file:
        if file.read(4) == b"RIFX":
            return _decoded(source, [], f"{path} is a big-endian WAV file")
        header, offset, size, chunks = _contents(path, file)
    code, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", header)
    speakers, family = None, _USUAL
    if code == _EXTENSIBLE:
        valid, speakers, code, family = struct.unpack_from("<HIH14s", header, 18)
        bits = valid or bits
    if code not in (_INTEGER, _FLOAT) or family not in (_USUAL, _AMBISONIC):
        problem = f"{path} is a compressed WAV file (format {code:#x}, {bits} bits)"
        return _decoded(source, chunks, problem)
    width, spare = divmod(block, channels or 1)
    if not (channels and rate) or spare or bits > 8 * width or (code, width) not in _TYPES:
        problem = f"{path} is a WAV file whose channels, rate and depth do not agree"
        return _decoded(source, chunks, problem)
    dtype, frames = np.dtype(_TYPES[code, width]), size // block
    shape = (frames, channels) if channels > 1 else (frames,)
    check_size(path, shape, dtype.itemsize, source.size_limit, whole=False)
    is_ambisonic = family == _AMBISONIC
    sound = Sound(rate, dtype, bits or 8 * width, width, "WAV", speakers, is_ambisonic, (*chunks,))
    data = WavArray(path, offset, shape, dtype, is_packed=width == 3)
    return [Picture(data, "XC"[: len(shape)], Metadata(time_step=1 / rate, sound=sound))]


def _decoded(source: Source, chunks: list[Chunk], problem: str) -> list[Picture]:
    """libsndfile reads more kinds of WAV, and puts up with more faults in a header."""
    try:
        from csrecover.files.sound.libsndfile import open_sound

        (picture,) = open_sound(source)
    except ImportError as error:
        raise InputError(f"{problem}; run pip install soundfile, or convert it to PCM") from error
    except ValueError as error:
        raise InputError(f"{problem}; convert it to PCM") from error
    sound = picture.metadata.sound
    assert sound is not None
    sound = replace(sound, chunks=tuple(chunks), tags=()) if chunks else sound
    return [replace(picture, metadata=replace(picture.metadata, sound=sound))]


def _contents(path: Path, file: IO[bytes]) -> _Contents:
    end, place = path.stat().st_size, 12
    header, samples, chunks, long_size = None, None, [], None
    while file.seek(place) + 8 <= end:
        name, size = struct.unpack("<4sI", file.read(8))
        place += 8
        if name == b"data" and samples is None:
            stated = long_size if long_size and size in (0, _UNSTATED) else size
            size = _size_of_samples(path, file, place, stated)
            samples = place, size
        elif place + size > end or not name.strip(b"\0"):
            break
        elif name == b"fmt ":
            header = file.read(min(size, 40))
        elif name == b"ds64":
            long_size = struct.unpack("<8xQ", file.read(16))[0]
        elif name == b"data":
            doubt(f"{path.name} has a second chunk of samples, which is left out; save it again")
        else:
            chunks += kept_chunk(file, name, size)
        # Some programs forget the byte that pads a chunk to an even size.
        place += size + (size % 2 and not _starts_a_chunk(file, place + size))
    if header is None or samples is None:
        raise damaged(path, "WAV", "it has no format or no samples")
    return _Contents(header, *samples, chunks)


def _size_of_samples(path: Path, file: IO[bytes], start: int, stated: int) -> int:
    """In bytes. A recorder that was cut off leaves a size that is too large or too small."""
    present = file.seek(0, io.SEEK_END) - start
    if stated <= present and not _has_more_sound(file, start + stated):
        return stated
    is_placeholder = stated == 0 or _LEAST_PLACEHOLDER <= stated <= _UNSTATED
    if not is_placeholder:
        doubt(
            f"{path.name} is {'longer' if present > stated else 'shorter'} than its header says, "
            f"with {present:,} bytes of sound for {stated:,}; all were read, so check how it ends"
        )
    return present


def _has_more_sound(file: IO[bytes], place: int) -> bool:
    """Whether what follows is no chunk, no tag and no padding."""
    if _starts_a_chunk(file, place) or _starts_a_chunk(file, place + 1):
        return False
    file.seek(place + place % 2)
    head = file.read(8)
    if len(head) < 8 or head.startswith(_APPENDED_TAGS):
        return False
    return any(head) or any(part.strip(b"\0") for part in iter(lambda: file.read(2**20), b""))


def _starts_a_chunk(file: IO[bytes], place: int) -> bool:
    """Four letters are not enough, since samples may spell them. The size must fit too."""
    end = file.seek(0, io.SEEK_END)
    file.seek(place)
    name, size = file.read(4), int.from_bytes(file.read(4), "little")
    return is_chunk_name(name) and (place + 8 + size <= end + 1 or name == b"LIST")


def lossless_suffix(path: Path) -> str:
    """WAV holds a lossy codec's floats. Results of take.mp3 and take.wav must not share a name."""
    namesakes = {path.with_suffix(end) for end in (".wav", ".mp3", ".ogg", ".opus")} - {path}
    return f"{path.suffix.lower()}.wav" if any(map(Path.exists, namesakes)) else ".wav"


def write_wav(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    values = pictures[0].data
    (array,) = create_wav(file, path, pictures)
    file.seek(array.offset)
    for box in boxes(values.shape, values.dtype.itemsize):
        file.write(array.encoded(values[box]).tobytes())


def create_wav(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> list[WavArray]:
    """Floats that were made of integers are scaled so that full scale is 1, as players expect."""
    (picture,) = pictures
    sound, shape, dtype = picture.metadata.sound, picture.data.shape, picture.data.dtype
    assert sound is not None
    array = WavArray(Path(file.name), 0, shape, dtype.newbyteorder("<"))
    if dtype == sound.dtype:
        array, width = replace(array, is_packed=sound.width == 3), sound.width
    else:
        # Single precision holds 24 bits, and more programs can play it.
        is_narrow = dtype.kind == "f" and sound.width <= 3
        array = replace(array, stored_dtype=np.dtype("<f4")) if is_narrow else array
        width = array.stored_dtype.itemsize
        if dtype.kind == "f":
            array = replace(array, unit=sound.unit, zero=sound.zero)
    channels, rate = (*shape, 1)[1], sound.rate * picture.metadata.enlarged
    code, block, bits = _FLOAT if dtype.kind == "f" else _INTEGER, channels * width, 8 * width
    tag = code if sound.speakers is None else _EXTENSIBLE
    header = struct.pack("<HHIIHH", tag, channels, rate, rate * block, block, bits)
    if sound.speakers is not None:
        family = _AMBISONIC if sound.is_ambisonic else _USUAL
        header += struct.pack("<HHIH", 22, bits, sound.speakers, code) + family
    chunks = [(b"fmt ", header + b"\0\0" * (tag == _FLOAT))]
    chunks += [(b"fact", struct.pack("<I", min(shape[0], _UNSTATED)))] * (code == _FLOAT)
    chunks += moved_to("WAV", sound, channels, picture.metadata.enlarged).chunks
    size = shape[0] * block
    start = _start(packed(chunks), size, shape[0])
    file.write(start)
    file.truncate(len(start) + size + size % 2)
    return [replace(array, offset=len(start))]


def _start(chunks: bytes, size: int, frames: int) -> bytes:
    """All that precedes the samples. Past 4 GB the sizes move to RF64's own chunk."""
    total = 4 + len(chunks) + 8 + size + size % 2
    if total < _UNSTATED:
        return struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + chunks + _chunk_head(size)
    sizes = packed([(b"ds64", struct.pack("<QQQI", total + 36, size, frames, 0))])
    riff = struct.pack("<4sI4s", b"RF64", _UNSTATED, b"WAVE")
    return riff + sizes + chunks + _chunk_head(_UNSTATED)


def _chunk_head(size: int) -> bytes:
    return struct.pack("<4sI", b"data", size)
