"""The instrument behind `csrecover ct`: files of raw scans and of sinograms."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.ct import stacks
from csrecover.ct.beamline import open_beamline_scan
from csrecover.ct.recording import ScanRecording
from csrecover.ct.scan import Frames, Scan
from csrecover.ct.sinograms import as_angles, check_centre, check_shape
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.arrays import read_array
from csrecover.files.guards import shape_text
from csrecover.files.images import find_source
from csrecover.files.naming import split_spec
from csrecover.instrument import Instrument


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFiles(Instrument):
    """Angles come from `angle_file`, or `span` the first to the last view, or are the file's own.

    A flat or a dark is in its file, or is a level for every pixel.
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
    every: int = 1

    @classmethod
    def asked(
        cls, *, angles: str | None, flat: str | None, dark: str | None, **others: Any
    ) -> "ScanFiles":
        """From the command's text: FILE or FIRST:LAST for the angles, FILE or a number for both."""
        if others.get("every", 1) < 1:
            raise InputError(f"--every must be 1 or more, not {others['every']}")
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
        return super().is_one_input(name) or stacks.holds_projections(Path(name), self.mark)

    def suffix_for(self, source: str) -> str:
        """Slices are floats, which most image formats do not hold."""
        return ".npy" if split_spec(source)[0].suffix.lower() in (".npy", ".npz") else ".tif"

    def open(self, source: str, output: Path) -> ScanRecording:
        listed = None
        if self.angle_file is not None:
            listed = read_array(self.angle_file, size_limit=self.size_limit)
        try:
            scan = self._with_fields(self._open_scan(source, listed))
            views = scan.views
            *rows, columns = views.detector or (0,)
            check_shape((*rows, columns, views.count), views.picture.data.dtype)
            check_centre(self.centre, columns)
            if self.span is not None:
                listed = np.linspace(*self.span, views.count)
            given = scan.angles if listed is None else listed
            angles = as_angles(given, views.count, columns if views.axis == -1 else None)
            if self.every >= views.count:
                raise InputError(
                    f"--every {self.every} leaves one of {views.count} views; lower it"
                )
        except InputError as error:
            named = split_spec(source)[0].name in str(error)
            raise InputError(str(error) if named else f"{source}: {error}") from error
        return ScanRecording(self.options, scan, angles, self.centre, self.every)

    def _open_scan(self, source: str, angles: Vector | None) -> Scan:
        if not super().is_one_input(source):
            others = {Path(name).resolve() for name in self.companions.values()}
            files = stacks.frames_in(Path(source), self.mark)
            return stacks.open_folder(
                [f for f in files if f.resolve() not in others], self.size_limit
            )
        found = find_source(source, self.size_limit)
        if found.kind == "HDF5" and (scan := open_beamline_scan(found)):
            return scan
        is_raw = self.flat_file is not None or self.flat_level is not None
        views = None if angles is None else angles.size
        return stacks.open_stack(source, self.size_limit, is_raw, views)

    def _with_fields(self, scan: Scan) -> Scan:
        """The flat and the dark that the user gives replace the file's own."""
        for name in ("flat", "dark"):
            file, field = getattr(self, f"{name}_file"), getattr(self, f"{name}_level")
            if file is not None:
                field = stacks.open_field(file, scan.views, self.size_limit)
            changes: dict[str, Any] = {} if field is None else {name: field}
            scan = replace(scan, **changes)
            field = getattr(scan, name)
            if isinstance(field, Frames) and field.detector != scan.views.detector:
                raise InputError(
                    f"the {name} is {shape_text(field.picture.data.shape)} but the detector is "
                    f"{shape_text(scan.views.detector)}; give --{name} exposures of that size"
                )
        if scan.flat is None and scan.dark:
            raise InputError(
                "there is a dark but no flat; give --flat, a file or the open beam's counts"
            )
        return scan


def _numbers(text: str | None) -> list[float]:
    """Those that colons separate, unless the text is anything else or names a file."""
    if text is None or split_spec(text)[0].exists():
        return []
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        return []
    return numbers if np.isfinite(numbers).all() else []
