"""Which frames of which DICOM files make up a series, in what order, and where they lie."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import members, reading, without_warnings

# Frames closer than this many millimetres lie at one place.
_SAME_PLACE = 1e-3
# Steps that differ by less than this share are even, but for the rounding of their positions.
_EVEN = 0.05
_COUNTERS = ("TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber", "InstanceNumber")
# Milliseconds after the heartbeat, or since the start of the scan.
_DELAYS = ("NominalCardiacTriggerDelayTime", "TriggerTime", "FrameReferenceTime")
# What orders the frames of one place, the most telling first. Scanners number their files in any
# order, and store the frames of one file in any order.
_ORDER_IN_TIME = (
    "TemporalPositionIdentifier",
    "TemporalPositionIndex",
    "EchoNumbers",
    "EffectiveEchoTime",
    *_DELAYS,
    "FrameAcquisitionDateTime",
    "AcquisitionDateTime",
    "AcquisitionDate",
    "AcquisitionTime",
    "AcquisitionNumber",
)


@dataclass(frozen=True)
class Frame:
    """One flat image of a file."""

    path: Path
    header: Any
    number: int

    def get(self, keyword: str, default: Any = None) -> Any:
        """A value from the frame's own functional groups, the shared ones, or else the file."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.header.get("SharedFunctionalGroupsSequence") or []
        groups = [*own[self.number : self.number + 1], *shared]
        inner = [one.value[0] for group in groups for one in group if one.VR == "SQ" and one.value]
        values = (dataset.get(keyword) for dataset in [*inner, self.header])
        return next((value for value in values if value not in (None, "")), default)

    def directions(self) -> np.ndarray | None:
        """Unit vectors along the columns' numbers, the rows' numbers, and the normal."""
        cosines = np.array(self.get("ImageOrientationPatient", ()), float)
        if cosines.shape != (6,) or not (normal := np.cross(cosines[:3], cosines[3:])).any():
            return None
        return np.array([cosines[:3], cosines[3:], normal])

    def position(self) -> np.ndarray | None:
        """The centre of the first pixel, in millimetres to the left, back and head."""
        corner, directions = (
            np.array(self.get("ImagePositionPatient", ()), float),
            self.directions(),
        )
        if corner.shape != (3,) or directions is None:
            return None
        if self.number == 0 or "PerFrameFunctionalGroupsSequence" in self.header:
            return corner
        offsets = self.get("GridFrameOffsetVector")
        return offsets and corner + (offsets[self.number] - offsets[0]) * directions[2]


def read_header(path: Path) -> Any:
    """All but the pixels. Old files lack the preamble."""
    with reading(path, "DICOM"), without_warnings("pydicom"):
        return pydicom.dcmread(path, stop_before_pixels=True, force=True)


def frame_count(header: Any) -> int:
    """The number of flat images in a file."""
    return int(header.get("NumberOfFrames") or 1)


def find_series(folder: Path) -> dict[str, dict[Path, Any]]:
    """The headers of a folder's images, by series. A series is called by its number."""
    by_identifier: dict[Any, dict[Path, Any]] = {}
    for path in members(folder, "DICOM"):
        header = read_header(path)
        if "Rows" in header:
            by_identifier.setdefault(header.get("SeriesInstanceUID"), {})[path] = header
        elif not _is_document(header):
            raise InputError(f"{path} is truncated or holds no image; copy it again, or remove it")
    series, seen = {}, Counter[str]()
    for headers in by_identifier.values():
        name = str(next(iter(headers.values())).get("SeriesNumber") or 0)
        seen[name] += 1
        series[name if seen[name] == 1 else f"{name}-{seen[name]}"] = headers
    return series


def _is_document(header: Any) -> bool:
    """Reports, plans and indexes lie among the images. A slice that was cut short is none."""
    stated = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    return bool(stated) and "Image Storage" not in stated.name


def series_in(name: str) -> list[str]:
    """An input for each series of a folder."""
    try:
        series = find_series(Path(name))
    except InputError:
        return [name]  # A bad file is reported when its turn comes.
    if len(series) == 1:
        return [name]
    return [
        f"{Path(name)}:{number}" if len(files) > 1 else str(*files)
        for number, files in series.items()
    ]


def arranged(path: Path, headers: dict[Path, Any]) -> list[list[Frame]]:
    """The frames by time and then by depth, whatever the files are called."""
    frames = [
        Frame(file, header, number)
        for file, header in _without_copies(headers).items()
        for number in range(frame_count(header))
    ]
    frames = _sorted_by(frames, _COUNTERS)
    _check_alike(path, frames)
    directions, positions = frames[0].directions(), [frame.position() for frame in frames]
    if directions is None or any(position is None for position in positions):
        is_film = frames[0].get("FrameTime") or frames[0].get("FrameTimeVector")
        return [[frame] for frame in frames] if is_film else _without_positions(frames)
    depths = np.array(positions) @ directions[2]
    levels = np.sort(depths)
    levels = levels[np.diff(levels, prepend=-np.inf) > _SAME_PLACE]
    slices: list[list[Frame]] = [[] for _ in levels]
    for frame, depth in zip(frames, depths, strict=True):
        slices[np.searchsorted(levels, depth, "right") - 1].append(frame)
    if len(set(map(len, slices))) > 1:
        raise InputError(
            f"{path} has more images at some places than at others; "
            "check that the series is complete, and holds nothing else"
        )
    slices = [_sorted_by(one, _ORDER_IN_TIME) for one in slices]
    return [list(volume) for volume in zip(*slices, strict=True)]


def _without_positions(frames: list[Frame]) -> list[list[Frame]]:
    """One stack. Old files state only how far along it each slice lies."""
    places = {frame.get("SliceLocation") for frame in frames} - {None}
    return [_sorted_by(frames, ["SliceLocation"]) if len(places) == len(frames) else frames]


def _sorted_by(frames: list[Frame], keywords: Sequence[str]) -> list[Frame]:
    """By those of the keywords that every frame states. Ties keep their order."""
    if len(frames) == 1:
        return frames
    columns = [column for key in keywords if (column := _numbers(frames, key)) is not None]
    return [frames[i] for i in np.lexsort(columns[::-1])] if columns else frames


def _numbers(frames: list[Frame], keyword: str) -> np.ndarray | None:
    """A value of each frame, or None if one lacks it. A date or a time counts by its digits."""
    numbers = []
    for frame in frames:
        text = str(np.ravel(frame.get(keyword, ""))[0]).replace(":", "")
        if not (found := re.match(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", text)):
            return None
        numbers.append(float(found[0]))
    return np.array(numbers)


def time_step(frames: list[Frame]) -> float | None:
    """The seconds between the frames of one place, if they are stated and even."""
    for keyword in _DELAYS if len(frames) > 1 else ():
        delays = _numbers(frames, keyword)
        if delays is not None and np.ptp(steps := np.diff(delays)) < _EVEN * steps.min():
            return float(steps.mean()) / 1000
    return float(frames[0].get("FrameTime", 0)) / 1000 or None


def _without_copies(headers: dict[Path, Any]) -> dict[Path, Any]:
    """One image may have been saved under two names."""
    first: dict[str, Path] = {}
    for path, header in headers.items():
        marks = [header.get(key) for key in ("ImagePositionPatient", *_COUNTERS)]
        first.setdefault(f"{header.get('SOPInstanceUID') or path} {marks}", path)
    return {path: headers[path] for path in first.values()}


def _check_alike(path: Path, frames: list[Frame]) -> None:
    def layout(frame: Frame) -> list[float]:
        sizes = [frame.get(key, 1) for key in ("Rows", "Columns", "SamplesPerPixel")]
        return [*sizes, *frame.get("PixelSpacing", ()), *frame.get("ImageOrientationPatient", ())]

    for (_, a), (frame, b) in itertools.pairwise((frame, layout(frame)) for frame in frames):
        if len(a) != len(b) or not np.allclose(a, b, rtol=0, atol=1e-3):
            raise InputError(
                f"{path} is not one stack: {frame.path.name} differs in size or direction; "
                "name the files one by one, or move that one away"
            )


def slice_step(path: Path, volume: list[Frame]) -> np.ndarray | None:
    """The move from one slice to the next, which a tilted gantry makes slanted."""
    positions = [position for frame in volume if (position := frame.position()) is not None]
    if len(positions) < max(2, len(volume)):
        return None
    steps = np.diff(positions, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    if np.ptp(lengths) > _EVEN * lengths.min():
        doubt(
            f"{path}: the slices are {lengths.min():.3g} to {lengths.max():.3g} mm apart, but the "
            "result states one spacing; check that no file is missing"
        )
    return steps.mean(axis=0)
