"""The instrument behind `csrecover ct`: files of raw scans and of sinograms."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct import checks
from csrecover.ct.readers import folders, laboratory, stacks, tilt_series
from csrecover.ct.readers.beamline import open_beamline_scan
from csrecover.ct.readers.scan import Binned, FrameStack, StoredScan
from csrecover.ct.recording import ScanRecording
from csrecover.ct.sinograms import geometry_of
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.arrays import read_array
from csrecover.files.guards import shape_text
from csrecover.files.images import find_source
from csrecover.files.naming import split_spec
from csrecover.instrument import Instrument

# Other names for the axes: view, detector, and slice.
_SYNONYMS = str.maketrans("VDZ", "AXY")


class _Angles(NamedTuple):
    """Degrees as a file lists them."""

    path: str
    degrees: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFiles(Instrument):
    """Angles come from `angle_file`, or `span` the first to the last view, or are the file's own.

    A flat or a dark is in its file, or is a level for every pixel. `centre`, `source_distance`,
    `central_row` and `rows` count the detector's own pixels, before any `binning`.
    """

    mark = ".slices"
    before_title = "filtered back-projection"
    companion_fields = ("angle_file", "flat_file", "dark_file")

    angle_file: str | None = None
    span: tuple[float, float] | None = None
    flat_file: str | None = None
    flat_level: float | None = None
    dark_file: str | None = None
    dark_level: float | None = None
    centre: float | None = None
    source_distance: float | None = None
    central_row: float | None = None
    size: int | None = None
    rows: slice | None = None
    binning: int = 1
    skipped: tuple[range, ...] = ()
    every: int = 1
    axes: str | None = None

    def __post_init__(self) -> None:
        for flag, count in (("--every", self.every), ("--bin", self.binning)):
            if count < 1:
                raise InputError(f"{flag} must be 1 or more, not {count}")
        checks.check_width(self.size)

    @classmethod
    def asked(
        cls,
        *,
        angles: str | None,
        flat: str | None,
        dark: str | None,
        rows: str | None,
        skip: str | None,
        axes: str | None,
        **others: Any,
    ) -> "ScanFiles":
        """From the command's text: FILE or FIRST:LAST for the angles, FILE or a number for both."""
        others |= {"rows": _rows(rows), "skipped": _views(skip), "axes": _axes(axes)}
        for name, text in (("flat", flat), ("dark", dark)):
            match _numbers(text):
                case [level]:
                    others[f"{name}_level"] = level
                case _:
                    others[f"{name}_file"] = text
        match _numbers(angles):
            case [first, last]:
                return cls(span=(first, last), **others)
            case _ if angles is not None and not split_spec(angles)[0].exists():
                raise InputError(
                    f"--angles {angles}: no such file; name a file of degrees, or give those of "
                    "the first and the last view, as in 0:179"
                )
        return cls(angle_file=angles, **others)

    def is_one_input(self, name: str) -> bool:
        return (
            super().is_one_input(name)
            or folders.holds_projections(Path(name), self.mark)
            or laboratory.find_settings(Path(name)) is not None
        )

    def suffix_for(self, source: str) -> str:
        """Slices are floats, which most image formats do not hold."""
        return ".npy" if split_spec(source)[0].suffix.lower() in (".npy", ".npz") else ".tif"

    def open(self, source: str, output: Path) -> ScanRecording:
        try:
            listed = self._listed_angles(source)
            scan = self._open_scan(source, None if listed is None else listed.degrees.size)
            return self._recording(self._with_fields(scan), listed)
        except InputError as error:
            named = split_spec(source)[0].name in str(error)
            raise InputError(str(error) if named else f"{source}: {error}") from error

    def _is_tilt_series(self, source: str) -> bool:
        return super().is_one_input(source) and find_source(source, self.size_limit).kind == "MRC"

    def _listed_angles(self, source: str) -> _Angles | None:
        path = self.angle_file
        if path is None and self.span is None and self._is_tilt_series(source):
            beside = tilt_series.angle_file_of(split_spec(source)[0])
            path = None if beside is None else str(beside)
        return None if path is None else _Angles(path, read_array(path, size_limit=self.size_limit))

    def _open_scan(self, source: str, angle_count: int | None) -> StoredScan:
        path, limit = Path(source), self.size_limit
        if scan := laboratory.open_laboratory_scan(path, self.mark, limit):
            return scan
        if not super().is_one_input(source):
            others = {Path(name).resolve() for name in self.companions.values()}
            files = [
                one for one in stacks.frames_in(path, self.mark) if one.resolve() not in others
            ]
            return folders.open_folder(files, limit, angle_count)
        if self._is_tilt_series(source):
            scan = tilt_series.open_tilt_series(source, limit, finds_side=self.axes is None)
            if scan.angles is None and angle_count is None and self.span is None:
                raise InputError(
                    "no .tlt or .rawtlt file of its name lies beside it; give --angles, as a file "
                    "or as in --angles=-60:60"
                )
            return scan
        found = find_source(source, limit)
        if found.kind == "HDF5" and (scan := open_beamline_scan(found)):
            return scan
        is_raw = self.flat_file is not None or self.flat_level is not None
        return stacks.open_stack(source, limit, is_raw, angle_count)

    def _with_fields(self, scan: StoredScan) -> StoredScan:
        """The axes, the flat and the dark that the user gives replace the file's own."""
        if self.axes is not None:
            scan = _with_axes(scan, self.axes)
        stored = replace(scan.views, is_turned=False)
        for name in ("flat", "dark"):
            file, field = getattr(self, f"{name}_file"), getattr(self, f"{name}_level")
            if file is not None:
                field = stacks.open_field(file, stored, self.size_limit)
                field = replace(field, is_turned=scan.views.is_turned)
            changes: dict[str, Any] = {} if field is None else {name: field}
            scan = replace(scan, **changes)
            field = getattr(scan, name)
            if isinstance(field, FrameStack) and field.detector != scan.views.detector:
                raise InputError(
                    f"the {name} is {shape_text(field.picture.data.shape)} but the detector is "
                    f"{shape_text(stored.detector)}; give --{name} exposures of that size"
                )
        if scan.flat is None and scan.dark:
            raise InputError(
                "there is a dark but no flat; give --flat, a file or the open beam's counts"
            )
        return scan

    def _recording(self, scan: StoredScan, listed: _Angles | None) -> ScanRecording:
        views, binned = scan.views, Binned(scan, self.binning)
        *stack, columns = views.detector or (0,)
        checks.check_shape((*stack, columns, views.count), views.picture.data.dtype)
        if binned.detector[-1] < checks.LEAST_COLUMNS:
            raise InputError(f"--bin {self.binning} leaves too few of {columns} columns; lower it")
        checks.check_centre(self.centre, columns)
        distance = scan.source_distance if self.source_distance is None else self.source_distance
        checks.check_source_distance(distance, columns)
        angles, usable = self._angles(scan, listed), self._usable(views.count)
        central_row = self._central_row(scan, math.prod(stack), distance)
        distance = distance and distance / self.binning
        return ScanRecording(
            options=self.options,
            binned=binned,
            geometry=geometry_of(angles, binned.detector, distance, binned.place(central_row)),
            centre=self.centre and max(binned.place(self.centre), 0),
            size=self.size,
            wanted=self._wanted(binned),
            usable=usable,
            every=self.every,
            knows_axes=self.axes is not None,
            may_reverse=scan.source_distance is not None and not (listed or self.span),
        )

    def _central_row(self, scan: StoredScan, rows: int, distance: float | None) -> float:
        """As given, or else as the file says, or else the middle one."""
        checks.check_central_row(self.central_row, rows, distance)
        if self.central_row is not None:
            return self.central_row
        if scan.row_doubt:
            doubt(f"{scan.row_doubt}; if the slices are blurred or skewed, give --central-row")
        return rows // 2 if scan.central_row is None else scan.central_row

    def _angles(self, scan: StoredScan, listed: _Angles | None) -> Array:
        """Frames that are missing had angles too."""
        views = scan.views
        places = np.arange(views.count) if scan.places is None else scan.places
        planned, given = int(places[-1]) + 1, scan.angles
        if listed is not None:
            lists_missing = listed.degrees.size == planned > views.count
            given = listed.degrees.ravel()[places] if lists_missing else listed.degrees
        elif self.span is not None:
            given = np.linspace(*self.span, planned)[places]
        elif given is None:
            given = checks.as_angles(None, planned)[places]
        try:
            is_sinogram = views.axis == -1 and self.axes is None
            return checks.as_angles(given, views.count, views.detector[-1] if is_sinogram else None)
        except InputError as error:
            raise InputError(f"{listed.path}: {error}" if listed else str(error)) from error

    def _usable(self, count: int) -> Array:
        usable = np.ones(count, bool)
        for views in self.skipped:
            if views.stop > count:
                raise InputError(
                    f"--skip names view {views[-1]}, but the {count} views count from 0"
                )
            usable[views.start : views.stop] = False
        if usable.sum() < 2:
            raise InputError(f"--skip leaves under two of {count} views; name fewer")
        if usable[:: self.every].sum() < 2:
            raise InputError(f"--every {self.every} leaves one of {count} views; lower it")
        return usable

    def _wanted(self, binned: Binned) -> Array:
        """The binned rows that hold the rows asked for."""
        stack = binned.detector[:-1]
        slices = np.arange(math.prod(stack)).reshape(stack)
        if self.rows is None:
            return slices
        height, factor = math.prod(binned.scan.views.detector[-2:-1]), binned.row_factor
        first, stop = self.rows.start, self.rows.stop or height
        if not first < stop <= height:
            raise InputError(f"--rows must lie within 0:{height}, the detector's rows")
        return (
            slices[..., min(first // factor, stack[-1] - 1) : -(-stop // factor)]
            if stack
            else slices
        )


def _with_axes(scan: StoredScan, axes: str) -> StoredScan:
    views, shape = scan.views, scan.views.picture.data.shape
    if len(axes) != len(shape):
        raise InputError(
            f"--axes names {len(axes)} axes, but the shape is {shape_text(shape)}; give one letter "
            "for each"
        )
    axis = axes.index("A")
    if axis != views.axis % len(shape):
        if views.chosen is not None:
            raise InputError("the frames of an NXtomo scan come first; give --axes AYX or AXY")
        spacing = stacks.spacing_of(views.picture) if axis == 0 and len(shape) == 3 else None
        scan = replace(scan, views=replace(views, axis=axis), spacing=spacing, places=None)
    return scan.turned() if axes.replace("A", "").endswith("XY") else scan


def _axes(text: str | None) -> str | None:
    if text is None:
        return None
    axes = text.upper().translate(_SYNONYMS)
    # Beamlines call the angle theta.
    axes = axes if "A" in axes else axes.replace("T", "A")
    if axes.count("A") != 1 or axes.replace("A", "") not in ("X", "YX", "XY", "TYX", "TXY"):
        raise InputError(
            f"--axes is {text!r}; give A for the angle, X across the axis of rotation, and any Y "
            "along it, in the stored order, as in AX or AYX"
        )
    return axes


def _rows(text: str | None) -> slice | None:
    if text is None:
        return None
    if match := re.fullmatch(r"(\d{0,9})(?::(\d{0,9}))?", text):
        first = int(match[1] or 0)
        stop = first + 1 if match[2] is None else int(match[2]) if match[2] else None
        if text and (stop is None or first < stop):
            return slice(first, stop)
    raise InputError(f"--rows is {text!r}; give FIRST:STOP, counted from 0, as in 500:502")


def _views(text: str | None) -> tuple[range, ...]:
    """As in "3,10-19", where 10:20 means the same as 10-19."""
    spans = []
    for part in [] if text is None else text.split(","):
        match = re.fullmatch(r"(\d{1,9})(?:([-:])(\d{1,9}))?", part.strip())
        span = match and range(int(match[1]), int(match[3] or match[1]) + (match[2] != ":"))
        if not span:
            raise InputError(f"--skip is {text!r}; give views counted from 0, as in 3,10-19")
        spans.append(span)
    return tuple(spans)


def _numbers(text: str | None) -> list[float]:
    """Those that colons separate, unless the text is anything else or names a file."""
    if text is None or split_spec(text)[0].exists():
        return []
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        return []
    return numbers if np.isfinite(numbers).all() else []
