"""Nikon's ND2, through the package nd2."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from csrecover.doubts import doubt
from csrecover.files.calibration import positive, time_step
from csrecover.files.formats import Source
from csrecover.files.guards import check_length, damaged, without_warnings
from csrecover.files.microscopes.acquisition import Acquisition, Place, Planes, pictures_of, places
from csrecover.files.picture import ChannelSettings, Metadata, Picture

_FRAME_AXES = "C", "Y", "X", "S"
# The times of at most so many frames are read, since each costs a record of metadata.
_TIMED_FRAMES = 32


def open_nd2(source: Source) -> list[Picture]:
    """A picture for each position of the stage, with its values left on disk."""
    with _open(source.path) as file, without_warnings("nd2"):
        if not file.is_legacy and file.attributes.compressionType is None:
            stored = file.attributes.sequenceCount * file.attributes.heightPx
            check_length(source.path, "ND2", stored * (file.attributes.widthBytes or 0))
        if absent := _absent_frames(file):
            doubt(f"{source.path} lacks {absent} of its frames, as a stopped run does; they are 0")
        planes = partial(_planes, source.path)
        acquisition = Acquisition(
            dict(file.sizes), file.dtype, planes, _metadata(source.path, file)
        )
    return pictures_of(source, [acquisition])


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    with path.open("rb") as handle, nd2.ND2File(handle) as file:
        yield file


def _absent_frames(file: Any) -> int:
    """The library reads them as zeros, and only its table of the file's chunks tells."""
    chunks = getattr(getattr(file, "_rdr", None), "chunkmap", None)
    if file.is_legacy or not chunks:
        return 0
    planned = math.prod(size for label, size in file.sizes.items() if label not in _FRAME_AXES)
    return max(0, planned - sum(name.startswith(b"ImageDataSeq|") for name in chunks))


def _metadata(path: Path, file: Any) -> Metadata:
    bits = file.attributes.bitsPerComponentSignificant
    bits = bits if file.dtype.kind == "u" and 0 < bits < 8 * file.dtype.itemsize else None
    # Files from before 2008 are JPEG 2000, and have little else that the library can interpret.
    channels = getattr(file.metadata, "channels", None)
    if not channels:
        return Metadata(bits=bits)
    volume, microscope = channels[0].volume, channels[0].microscope
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return Metadata(
        bits=bits,
        spacing={axis: size for axis, size, is_known in sizes if is_known and positive(size)},
        time_step=_time_step(path, file),
        channels=tuple(_channel(one.channel) for one in channels),
        aperture=positive(microscope.objectiveNumericalAperture),
        immersion_index=positive(microscope.immersionRefractiveIndex),
    )


def _channel(stated: Any) -> ChannelSettings:
    tint = "{:02X}{:02X}{:02X}".format(*stated.color[:3])
    emission, excitation = map(positive, (stated.emissionLambdaNm, stated.excitationLambdaNm))
    return ChannelSettings(stated.name or None, emission, excitation, tint)


def _time_step(path: Path, file: Any) -> float | None:
    """From the frames' own times, since a run "as fast as possible" states an interval of 0."""
    loops = {label: size for label, size in file.sizes.items() if label not in _FRAME_AXES}
    if "T" not in loops:
        return None
    frames = np.unique(np.linspace(0, loops["T"] - 1, _TIMED_FRAMES).astype(int))
    corners = [frames if label == "T" else 0 * frames for label in loops]
    numbers = np.ravel_multi_index(corners, list(loops.values())).tolist()
    with contextlib.suppress(IndexError, AttributeError):  # The run was stopped early.
        times = [file.frame_metadata(n).channels[0].time.relativeTimeMs / 1000 for n in numbers]
        return time_step(path, times, frames)
    return None


def _planes(path: Path, fixed: Place) -> Planes:
    with _open(path) as file:
        sizes = dict(file.sizes)
        loops = [label for label in sizes if label not in _FRAME_AXES]
        shape = [size for label, size in sizes.items() if label in _FRAME_AXES]
        for place in places(sizes, fixed, _FRAME_AXES):
            number = 0
            for label in loops:
                number = number * sizes[label] + place[label]
            # A copy, since the library hands out a view of its memory map.
            with without_warnings("nd2"):
                frame = np.array(file.read_frame(number))
            if frame.size != math.prod(shape):
                raise damaged(path, "ND2", "its frames do not have the size that it states")
            values = frame.reshape(shape)
            # Colours are stored blue first, but in the JPEG 2000 of old files.
            yield place, values[..., ::-1] if "S" in sizes and not file.is_legacy else values
