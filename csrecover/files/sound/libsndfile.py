"""FLAC, AIFF, Ogg, MP3 and compressed WAV files, through soundfile.

Integers are int16, or lie at the top of an int32. What a lossy codec gives is float32.
"""

import io
import math
import os
import shutil
import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source, format_of_name
from csrecover.files.guards import check_size, reading
from csrecover.files.picture import Metadata, Picture, Sound
from csrecover.files.raw import Deferred, Parts, Region, boxes
from csrecover.files.sound import containers
from csrecover.files.sound.wav import rounded

_DEPTHS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOAT_DEPTHS = {"FLOAT": 32, "DOUBLE": 64}
_LOSSY = ("OGG", "MP3")
# What libsndfile gives as the length of a stream that does not state one.
_UNSTATED = 2**63 - 1
_FRAMES_AT_ONCE = 2**16
# Bytes that may follow the last sample of a lossy stream: a frame or two, and tags. Chosen by hand.
_TRAILER = 2**13


class _Stream(soundfile.SoundFile):
    """Read from start to end. soundfile seeks after each read, which not every stream allows."""

    def seekable(self) -> bool:
        return False

    def parts(self, dtype: np.dtype) -> Iterator[np.ndarray]:
        while len(part := self.read(_FRAMES_AT_ONCE, dtype.name)):
            yield part


def open_sound(source: Source) -> list[Picture]:
    """The samples are decoded when they are read."""
    path, kind = source.path, source.kind
    with path.open("rb", buffering=0) as file, _opened(path, kind, file) as stream:
        sound, channels, frames = _described(stream, kind), stream.channels, stream.frames
        if frames == _UNSTATED or kind in _LOSSY:
            frames = _counted(source, stream, sound.dtype)
        unread, is_piped = path.stat().st_size - file.tell(), False
        sound = _with_chunks(path, file, sound, frames, channels)
    if kind == "MP3" and unread:
        with suppress(soundfile.LibsndfileError), _piped(path) as stream:
            if (count := _counted(source, stream, sound.dtype)) > frames:
                frames, unread, is_piped = count, 0, True
    if kind in _LOSSY and unread > _TRAILER:
        doubt(
            f"decoding {path.name} ended after {frames / sound.rate:.1f} s, with {unread:,} bytes "
            "unread; if the recording is longer, convert it to WAV with another program"
        )
    if kind == "OGG" and channels not in (1, 2, 4):
        doubt(
            f"the {channels} channels of {path.name} keep the order of Ogg, where the centre comes "
            "second; a player of WAV files will send them to other speakers"
        )
    shape = (frames, channels) if channels > 1 else (frames,)
    check_size(path, shape, sound.dtype.itemsize, source.size_limit, whole=False)
    data = Deferred(path, kind, shape, sound.dtype, partial(_decode, path, shape, sound, is_piped))
    return [Picture(data, "XC"[: len(shape)], Metadata(time_step=1 / sound.rate, sound=sound))]


def _opened(path: Path, kind: str, file: IO[bytes]) -> _Stream:
    try:
        # libsndfile may close its descriptor on failure. The copy shares the file's position.
        return _Stream(os.dup(file.fileno()))
    except soundfile.LibsndfileError as error:
        if not any(word in error.error_string.lower() for word in ("unimplemented", "unsupported")):
            raise ValueError(error.error_string) from error
        raise InputError(
            f"{path} is cut short, or is a kind of {kind} that libsndfile does not decode; copy it "
            "again, or convert it to WAV"
        ) from error


@contextmanager
def _piped(path: Path) -> Iterator[_Stream]:
    """An MP3 file that does not state its length.

    libsndfile guesses that from the file's size and its first frame, and stops there. It reads a
    pipe to the end.
    """
    outlet, inlet = os.pipe()

    def feed() -> None:
        with suppress(OSError), os.fdopen(inlet, "wb") as pipe, path.open("rb") as file:
            containers.id3_tag(file)
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, daemon=True).start()
    with _Stream(outlet) as stream:
        yield stream


def _described(stream: _Stream, kind: str) -> Sound:
    if stream.subtype in _FLOAT_DEPTHS or kind in _LOSSY or stream.subtype.startswith("MPEG"):
        bits = _FLOAT_DEPTHS.get(stream.subtype, 32)
        dtype = np.dtype(f"f{bits // 8}")
    else:
        # Telephone and ADPCM codecs decode to 16 bits.
        bits = {**_DEPTHS, "PCM_U8": 8, "DWVW_24": 24}.get(stream.subtype, 16)
        dtype = np.dtype(np.int32 if bits > 16 else np.int16)
    tags = tuple(stream.copy_metadata().items())
    container = "WAV" if kind in _LOSSY else kind
    return Sound(stream.samplerate, dtype, bits, max(bits // 8, 2), container, tags=tags)


def _counted(source: Source, stream: _Stream, dtype: np.dtype) -> int:
    """A lossy file may give only an estimate of its length."""
    frames = 0
    for part in stream.parts(dtype):
        frames += len(part)
        shape = frames, stream.channels
        check_size(source.path, shape, dtype.itemsize, source.size_limit, whole=False)
    return frames


def _with_chunks(path: Path, file: IO[bytes], sound: Sound, frames: int, channels: int) -> Sound:
    if sound.container == "FLAC":
        blocks = containers.flac_blocks(file)
        return replace(sound, chunks=tuple(blocks), speakers=containers.flac_speakers(blocks))
    if sound.container == "AIFF":
        chunks, stated = containers.aiff_chunks(file)
        # A program that writes to a pipe states a size near 2 GB.
        is_placeholder = stated * channels * sound.width > 2**30
        if frames < stated and not is_placeholder:
            doubt(f"{path.name} ends after {frames:,} of the {stated:,} samples that it states")
        return replace(sound, chunks=tuple(chunks))
    tag = containers.id3_tag(file)
    return replace(sound, chunks=((b"id3 ", tag),)) if tag else sound


def _decode(path: Path, shape: tuple[int, ...], sound: Sound, is_piped: bool) -> Parts:
    start = 0
    with _piped(path) if is_piped else _Stream(path) as stream:
        for part in stream.parts(sound.dtype):
            yield (slice(start, start + len(part)), *(slice(0, n) for n in shape[1:])), part
            start += len(part)
    if start < shape[0]:
        raise EOFError("it is shorter than its header says")


@dataclass(frozen=True)
class _Written:
    """Reads any stretch of a result, in the type and the units of its `layout`."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    sound: Sound

    def __getitem__(self, region: Region) -> np.ndarray:
        assert isinstance(region[0], slice)
        start, stop, step = region[0].indices(self.shape[0])
        with reading(self.path, "sound"):
            values = soundfile.read(self.path, start=start, stop=stop)[0]
        values = values[::step, *region[1:]] * self.sound.unit + self.sound.zero
        return values.astype(self.dtype, copy=False)


def view_sound(path: Path, layout: Picture) -> _Written:
    assert layout.metadata.sound is not None
    return _Written(path, layout.data.shape, layout.data.dtype, layout.metadata.sound)


def write_sound(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """As FLAC or AIFF, whichever the name says."""
    (picture,) = pictures
    values, sound, enlarged = picture.data, picture.metadata.sound, picture.metadata.enlarged
    assert sound is not None
    kind, channels = str(format_of_name(path)), math.prod(values.shape[1:])
    sound = containers.moved_to(kind, sound, channels, enlarged)
    rate, depth, watched = sound.rate * enlarged, _depth(kind, sound, values.dtype), _Watched(file)
    try:
        with soundfile.SoundFile(watched, "w", rate, channels, depth, format=kind) as encoder:
            if kind == "FLAC":
                # libsndfile writes only the common tags, so this one keeps room for all the blocks.
                encoder.comment = "-" * containers.flac_room(sound.chunks)
            for name, text in sound.tags:
                setattr(encoder, name, text)
            for box in boxes(values.shape, values.dtype.itemsize):
                encoder.write(_encoded(values[box], sound, depth))
                watched.check()
    except soundfile.LibsndfileError as error:
        watched.check()
        raise InputError(
            f"{path}: {kind} cannot hold {channels} channels at {rate} Hz; use .wav"
        ) from error
    watched.check()
    if kind == "FLAC":
        containers.replace_flac_blocks(file, sound.chunks)
    else:
        _append_aiff_chunks(file, sound.chunks)


def _depth(kind: str, sound: Sound, dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "DOUBLE" if dtype.itemsize == 8 and sound.width > 3 else "FLOAT"
    if kind == "FLAC" and sound.bits > 24:
        doubt("FLAC holds 24 bits of the 32; write .wav to keep them all")
        return "PCM_24"
    return next(name for name, bits in _DEPTHS.items() if bits >= sound.bits)


def _encoded(part: np.ndarray, sound: Sound, depth: str) -> np.ndarray:
    if depth in _FLOAT_DEPTHS:
        return (part - sound.zero) / sound.unit
    signed = (part.astype(np.int16) - 128) << 8 if part.dtype.kind == "u" else part
    return rounded(signed, _DEPTHS[depth])


def _append_aiff_chunks(file: IO[bytes], chunks: Sequence[containers.Chunk]) -> None:
    file.write(bytes(file.seek(0, io.SEEK_END) % 2) + containers.packed(chunks, ">"))
    size = file.tell() - 8
    file.seek(4)
    file.write(struct.pack(">I", size))


class _Watched:
    """A file whose errors are kept for later, since libsndfile's callbacks would swallow them."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.tell = file, file.tell
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        try:
            self._file.write(data)
        except OSError as error:
            self._error = error
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        try:
            self._file.seek(offset, whence)
        except OSError as error:
            self._error = error

    def check(self) -> None:
        if self._error:
            raise self._error
