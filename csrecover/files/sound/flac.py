"""FLAC files, through soundfile. Values are int16, or lie at the top of an int32."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged, reading
from csrecover.files.picture import Metadata, Picture, Sound
from csrecover.files.raw import Deferred, Parts, Region, boxes
from csrecover.files.sound.wav import rounded

_DEPTHS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}


@dataclass(frozen=True)
class FlacArray:
    """Reads any stretch of a file."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: Region) -> np.ndarray:
        assert isinstance(region[0], slice)
        start, stop, step = region[0].indices(self.shape[0])
        stored = "int32" if self.dtype.itemsize == 4 else "int16"
        with reading(self.path, "FLAC"):
            values = soundfile.read(self.path, start=start, stop=stop, dtype=stored)[0]
        if len(values) != stop - start:
            raise damaged(self.path, "FLAC", "it is shorter than its header says")
        values = (values >> 8) + 128 if self.dtype.kind == "u" else values
        return values[::step, *region[1:]].astype(self.dtype, copy=False)

    def parts(self) -> Parts:
        return ((box, self[box]) for box in boxes(self.shape, self.dtype.itemsize))


def open_flac(source: Source) -> list[Picture]:
    with soundfile.SoundFile(source.path) as file:
        bits, rate, tags = _DEPTHS[file.subtype], file.samplerate, file.copy_metadata()
        shape = (file.frames, file.channels) if file.channels > 1 else (file.frames,)
    dtype = np.dtype(np.int32 if bits > 16 else np.int16)
    check_size(source.path, shape, dtype.itemsize, source.size_limit, whole=False)
    data = Deferred(source.path, "FLAC", shape, dtype, FlacArray(source.path, shape, dtype).parts)
    sound = Sound(rate, dtype, bits, 3 if bits > 16 else 2, tags=tuple(tags.items()))
    return [Picture(data, "XC"[: len(shape)], Metadata(time_step=1 / rate, sound=sound))]


def view_flac(path: Path, layout: Picture) -> FlacArray:
    return FlacArray(path, layout.data.shape, layout.data.dtype)


def write_flac(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    (picture,) = pictures
    values, sound = picture.data, picture.metadata.sound
    assert sound is not None
    depth = next((name for name, bits in _DEPTHS.items() if bits >= sound.bits), "PCM_24")
    if sound.bits > 24:
        doubt("FLAC holds 24 bits of the 32; write .wav to keep them all")
    if sound.chunks:
        doubt("the notes and cue points of the WAV file are left out; write .wav to keep them")
    rate, channels = sound.rate * picture.metadata.enlarged, (*values.shape, 1)[1]
    watched = _Watched(file)
    try:
        with soundfile.SoundFile(watched, "w", rate, channels, depth, format="FLAC") as encoder:
            for name, text in sound.tags:
                setattr(encoder, name, text)
            for box in boxes(values.shape, values.dtype.itemsize):
                part = values[box]
                part = (part.astype(np.int16) - 128) << 8 if part.dtype.kind == "u" else part
                encoder.write(rounded(part, _DEPTHS[depth]))
                watched.check()
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{path}: FLAC cannot hold {channels} channels at {rate} Hz; use .wav"
        ) from error
    watched.check()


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
