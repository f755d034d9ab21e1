"""The noise alone of a file's signals: a stretch of that file, or a recording of its own."""

import math
import os
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.naming import split_spec
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane
from csrecover.imaging.arguments import as_noise_sample
from csrecover.imaging.windows import Windows

_BOUND = r"\s*(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*"


@dataclass(frozen=True)
class Stretch:
    """In seconds for sound, and otherwise in samples. As in a slice, −1 counts from the end."""

    start: float | None
    stop: float | None

    def of(self, signal: Picture, plane: Plane, windows: Windows) -> Array:
        """Floats of shape (channels, samples), for the channels of one plane."""
        _check_is_signal(signal)
        sound, length = signal.metadata.sound, windows.shape[1]
        rate, unit = (sound.rate, "seconds") if sound else (1, "samples")
        if not sound and any(bound % 1 for bound in (self.start, self.stop) if bound):
            raise InputError(f"--noise-sample {self}: with no sample rate, give whole samples")
        start, stop = (
            default if bound is None else round(bound * rate) + length * (bound < 0)
            for bound, default in ((self.start, 0), (self.stop, length))
        )
        if not 0 <= start < stop <= length:
            raise InputError(
                f"--noise-sample {self} is no stretch of the input, which has {length / rate:g} "
                f"{unit}; give START:STOP in {unit}, where there is only noise"
            )
        values = windows[:, start:stop]
        if not np.isfinite(values).all():
            raise InputError(f"--noise-sample {self} has missing values; give a whole stretch")
        return values

    def __str__(self) -> str:
        return ":".join("" if bound is None else f"{bound:g}" for bound in (self.start, self.stop))


@dataclass(frozen=True, eq=False)
class Recorded:
    """`rows` are in the signal's units: one for each of its channels, or one for all."""

    rows: Array

    @classmethod
    def of_array(cls, values: Array, signal: Picture) -> "Recorded":
        """With one axis, or with its channels where the signal has them."""
        _check_is_signal(signal)
        return cls(as_noise_sample(values, len(_channels(signal)), signal.channel_axis))

    @classmethod
    def of_file(cls, name: str, sample: Picture, signal: Picture) -> "Recorded":
        """Sound is matched at full scale, so the two files may differ in depth."""
        _check_is_signal(signal)
        if sample.axes not in ("X", "XC", "CX"):
            raise InputError(f"the noise sample {name} is an image; give a signal")
        rows = np.atleast_2d(sample.data.T if sample.axes == "XC" else sample.data)
        rows, channels = rows[_channels(sample)], len(_channels(signal))
        if len(rows) not in (1, channels):
            raise InputError(
                f"the noise sample {name} has {len(rows)} channels, and the input {channels}; give "
                "it as many, or one for all"
            )
        theirs, ours = sample.metadata.sound, signal.metadata.sound
        if theirs and ours:
            if theirs.rate != ours.rate:
                raise InputError(
                    f"the noise sample {name} is at {theirs.rate} Hz, and the input at {ours.rate} "
                    "Hz; record or resample it at the input's rate"
                )
            rows = (rows - theirs.zero) * (ours.unit / theirs.unit) + ours.zero
        return cls(as_noise_sample(rows, channels, 0))

    def of(self, signal: Picture, plane: Plane, windows: Windows) -> Array:
        """Floats of shape (channels or 1, samples), for the channels of one plane."""
        if len(self.rows) == 1 or signal.channel_axis is None:
            return self.rows
        own = np.arange(signal.length("C"))[plane.index[signal.channel_axis]]
        return self.rows[np.isin(_channels(signal), own)]


NoiseSample: TypeAlias = Stretch | Recorded


def as_stretch(given: Any) -> Stretch | None:
    """From "START:STOP", a slice or a pair. A file that has that very name wins."""
    if isinstance(given, str | os.PathLike) and not split_spec(os.fspath(given))[0].exists():
        if not (match := re.fullmatch(f"{_BOUND}:{_BOUND}", os.fspath(given))):
            raise InputError(
                f"--noise-sample {os.fspath(given)}: no such file; name one, or give a stretch of "
                "the input as START:STOP, such as 0:0.5"
            )
        given = tuple(None if text is None else float(text) for text in match.groups())
    bounds = (given.start, given.stop) if isinstance(given, slice) else given
    if not (isinstance(bounds, tuple) and len(bounds) == 2):
        return None
    if not all(one is None or (isinstance(one, Real) and math.isfinite(one)) for one in bounds):
        raise InputError(f"the stretch of a noise sample needs two finite numbers, not {given!r}")
    return Stretch(*bounds)


def _channels(picture: Picture) -> list[int]:
    """The places along C that hold signals."""
    copied = {*picture.metadata.coordinates, *picture.metadata.error_bars}
    return [place for place in range(picture.length("C")) if place not in copied]


def _check_is_signal(picture: Picture) -> None:
    if len(picture.spatial_axes) > 1:
        raise InputError(
            "a noise sample is for signals of one axis; an image's noise is read from the image, "
            "so leave it out"
        )
