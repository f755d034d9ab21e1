"""WAV files of integers or floats. Every chunk besides the samples is carried over as it is.

Values are as SciPy reads them: 8 bits are unsigned, and 24 lie at the top of an int32.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged
from csrecover.files.picture import Metadata, Picture, Sound
from csrecover.files.raw import RawArray, Region, boxes

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# What follows the code in the identifier of an extensible format.
_IDENTIFIER = bytes.fromhex("000000001000800000aa00389b71")
_TYPES = {
    (_INTEGER, 1): "u1", (_INTEGER, 2): "<i2", (_INTEGER, 3): "<i4", (_INTEGER, 4): "<i4",
    (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8",
}  # fmt: skip
# These describe the samples or are padding, so they are written anew or not at all.
_NOT_CARRIED = {b"fmt ", b"data", b"fact", b"ds64", b"PEAK", b"levl", b"MD5 ", b"JUNK", b"PAD "}
_LARGEST_CHUNK, _UNSTATED = 2**25, 2**32 - 1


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


def open_wav(source: Source) -> list[Picture]:
    """The samples stay on disk."""
    path = source.path
    with path.open("rb") as file:
        header, offset, size, others = _chunks(path, file)
    code, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", header)
    speakers = None
    if code == _EXTENSIBLE:
        valid, speakers, code = struct.unpack_from("<HIH", header, 18)
        bits = valid or bits
    if not (channels and rate and block) or block % channels or bits > 8 * block // channels:
        raise damaged(path, "WAV", "its channels, rate and depth do not agree")
    width = block // channels
    if (code, width) not in _TYPES:
        raise InputError(
            f"{path} is a compressed WAV file (format {code:#x}, {bits} bits); convert it to PCM"
        )
    dtype, frames = np.dtype(_TYPES[code, width]), size // block
    shape = (frames, channels) if channels > 1 else (frames,)
    check_size(path, shape, dtype.itemsize, source.size_limit, whole=False)
    sound = Sound(rate, dtype, bits or 8 * width, width, speakers, tuple(others))
    data = WavArray(path, offset, shape, dtype, is_packed=width == 3)
    return [Picture(data, "XC"[: len(shape)], Metadata(time_step=1 / rate, sound=sound))]


def _chunks(path: Path, file: IO[bytes]) -> tuple[bytes, int, int, list[tuple[bytes, bytes]]]:
    """The format's chunk, where the samples start, their size, and the other chunks."""
    end, place = path.stat().st_size, 12
    header, samples, others, long_size = None, None, [], None
    while place + 8 <= end:
        file.seek(place)
        name, size = struct.unpack("<4sI", file.read(8))
        place += 8
        if name == b"data" and samples is None:
            if size in (0, _UNSTATED):
                # A recorder that writes to a pipe cannot go back to state the length.
                size = long_size or end - place
            if place + size > end:
                raise damaged(path, "WAV", "it is shorter than its header says")
            samples = place, size
        elif place + size > end or not name.strip(b"\0"):
            break
        elif name == b"fmt ":
            header = file.read(min(size, 40))
        elif name == b"ds64":
            long_size = struct.unpack("<8xQ", file.read(16))[0]
        elif name not in _NOT_CARRIED and size <= _LARGEST_CHUNK:
            others.append((name, file.read(size)))
        elif name not in _NOT_CARRIED:
            doubt(f"a chunk of {size / 1e6:.0f} MB in {path.name} is left out of the result")
        place += size + size % 2
    if header is None or samples is None:
        raise damaged(path, "WAV", "it has no format or no samples")
    return header, *samples, others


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
        if dtype.kind == "f" and sound.dtype.kind != "f":
            unit = 2.0 ** (8 * sound.dtype.itemsize - 1)
            array = replace(array, unit=unit, zero=unit * (sound.dtype.kind == "u"))
    channels, rate = (*shape, 1)[1], sound.rate * picture.metadata.enlarged
    code, block, bits = _FLOAT if dtype.kind == "f" else _INTEGER, channels * width, 8 * width
    tag = code if sound.speakers is None else _EXTENSIBLE
    header = struct.pack("<HHIIHH", tag, channels, rate, rate * block, block, bits)
    if sound.speakers is not None:
        header += struct.pack("<HHIH", 22, bits, sound.speakers, code) + _IDENTIFIER
    chunks = [(b"fmt ", header + b"\0\0" * (tag == _FLOAT))]
    chunks += [(b"fact", struct.pack("<I", min(shape[0], _UNSTATED)))] * (code == _FLOAT)
    chunks += _carried(sound, picture.metadata.enlarged)
    size = shape[0] * block
    start = _start(b"".join(_chunk(*one) for one in chunks), size, shape[0])
    file.write(start)
    file.truncate(len(start) + size + size % 2)
    return [replace(array, offset=len(start))]


def _carried(sound: Sound, enlarged: int) -> list[tuple[bytes, bytes]]:
    is_in_samples = [name in (b"cue ", b"smpl", b"bext") for name, _ in sound.chunks]
    if enlarged > 1 and any(is_in_samples):
        doubt("cue points, loops and time codes count samples, so the new rate leaves them out")
    if sound.tags:
        doubt("the tags of the FLAC file are left out of a WAV file; write .flac to keep them")
    pairs = zip(sound.chunks, is_in_samples, strict=True)
    return [chunk for chunk, counts in pairs if enlarged == 1 or not counts]


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + b"\0" * (len(body) % 2)


def _start(chunks: bytes, size: int, frames: int) -> bytes:
    """All that precedes the samples. Past 4 GB the sizes move to RF64's own chunk."""
    total = 4 + len(chunks) + 8 + size + size % 2
    if total < _UNSTATED:
        return struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + chunks + _chunk_head(size)
    sizes = _chunk(b"ds64", struct.pack("<QQQI", total + 36, size, frames, 0))
    riff = struct.pack("<4sI4s", b"RF64", _UNSTATED, b"WAVE")
    return riff + sizes + chunks + _chunk_head(_UNSTATED)


def _chunk_head(size: int) -> bytes:
    return struct.pack("<4sI", b"data", size)
