"""A laboratory scanner's folder: projections, with a Nikon .xtekct or a SkyScan .log beside them.

The senses of rotation and of the rows are those of TIGRE's loaders, and for Nikon also of CIL's.
"""

import codecs
import math
import re
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from csrecover.ct.readers.folders import LEAST_FRAMES, name_left_out, scan_of, series_of
from csrecover.ct.readers.scan import StoredScan
from csrecover.ct.readers.stacks import frames_in
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import micrometres
from csrecover.files.guards import reading
from csrecover.inputs import declare_input

# Such files take a few kilobytes. Another program's log may be huge.
_MOST_BYTES = 2**16
# Pixels that are further from square than this share would visibly distort a cone.
_SQUARE = 0.01
# Pixels. A misalignment that moves the detector's corner by more is named. Chosen by hand.
_VISIBLE = 1.0
# Degrees. Under a larger tilt or roll of the axis, a reconstruction is useless. Chosen by hand.
_MOST_LEAN = 5.0
# What SkyScan's programs leave beside the views: previews, slices and the like.
_BY_PRODUCT = re.compile(r"_(arc|rec|spr|pp|ar|oog)(?![a-z])", re.IGNORECASE)


class _Settings(NamedTuple):
    """The lines "key=value" of a file, with keys in lower case."""

    path: Path
    values: dict[str, str]

    def text(self, key: str) -> str:
        return self.values.get(key.lower(), "")

    def number(self, key: str, default: float | None = None, least: float = -math.inf) -> float:
        if default is not None and not self.text(key):
            return default
        try:
            number = float(self.text(key).replace(",", "."))
        except ValueError:
            number = math.nan
        if not least < number < math.inf:
            raise InputError(f"{self.path} has no usable {key}; copy the scanner's own file")
        return number

    def size(self, key: str, default: float | None = None) -> float:
        return self.number(key, default, least=0)


def find_settings(source: Path) -> _Settings | None:
    """In a folder or a file. Reconstructions add copies with longer names than the scan's own."""
    with reading(source, "folder") if source.is_dir() else nullcontext():
        files = source.iterdir() if source.is_dir() else [source]
        files = [one for one in files if one.suffix.lower() in _READERS]
    for path in sorted(files, key=lambda one: (len(one.name), one.name)):
        if path.name[0] == "." or not path.is_file():
            continue
        with reading(path, "text"), path.open("rb") as file:
            head = file.read(_MOST_BYTES)
        is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = head.decode("utf-16" if is_wide else "latin-1", "replace").splitlines()
        pairs = (line.partition("=") for line in reversed(lines))
        settings = _Settings(path, {key.strip().lower(): text.strip() for key, _, text in pairs})
        if path.suffix.lower() == ".xtekct" or settings.text("Object to Source (mm)"):
            declare_input(path)
            return settings
    return None


def open_laboratory_scan(source: Path, mark: str, size_limit: float | None) -> StoredScan | None:
    """None unless this is a scanner's file of settings, or a folder with one."""
    settings = find_settings(source)
    return settings and _READERS[settings.path.suffix.lower()](settings, mark, size_limit)


def _nikon(settings: _Settings, mark: str, size_limit: float | None) -> StoredScan:
    inner = settings.path.parent / settings.text("InputFolderName")
    folder = (
        inner if inner.is_dir() and inner.parent == settings.path.parent else settings.path.parent
    )
    scan = _views(settings, frames_in(folder, mark), settings.text("Name"), size_limit)
    _check_count(settings, "Projections", scan)
    width = settings.size("DetectorPixelSizeX")
    if abs(settings.size("DetectorPixelSizeY", width) / width - 1) > _SQUARE:
        doubt(
            f"the pixels in {settings.path.name} are not square, but were taken so; resample them"
        )
    distance = settings.size("SrcToObject")
    pixel = width * distance / settings.size("SrcToDetector")
    turned = settings.number("InitialAngle", 0) + settings.number("AngularStep") * _places(scan)
    voxel = micrometres(pixel, settings.text("Units") or "mm")
    rows, columns = scan.views.detector
    for key, count in (("DetectorPixelsX", columns), ("DetectorPixelsY", rows)):
        if (stated := settings.number(key, count)) != count:
            doubt(
                f"{settings.path.name} has {key}={stated:g}, but the frames have {count}; if they "
                "were binned or cropped since, give --source-distance and --central-row"
            )
    _check_alignment(settings, scan, distance / pixel)
    # Seen from the axis, a tilt towards the source only moves the source along it.
    shifts = {
        "DetectorOffsetY": -settings.number("DetectorOffsetY", 0) / width,
        "ObjectTilt": distance / pixel * math.tan(math.radians(settings.number("ObjectTilt", 0))),
    }
    central_row = (rows - 1) / 2 + sum(shifts.values())
    if abs(central_row) > rows + distance / pixel:
        raise InputError(
            f"{settings.path} has no usable DetectorOffsetY; copy the scanner's own file"
        )
    moved_by = " and ".join(key for key, shift in shifts.items() if abs(shift) > _VISIBLE)
    row_doubt = (
        f"{moved_by} in {settings.path.name} put the central row at {central_row:.1f}, by a sign "
        "that has not been checked on a real scan"
    )
    return replace(
        scan,
        flat=settings.size("WhiteLevel"),
        angles=-turned,
        spacing=(voxel, voxel) if voxel else None,
        source_distance=distance / pixel,
        central_row=central_row,
        row_doubt=row_doubt if moved_by else None,
        notes=(*scan.notes, *_unapplied_corrections(settings)),
    )


def _check_alignment(settings: _Settings, scan: StoredScan, distance: float) -> None:
    """Names what a shift of the rows and of the centre, which is found, cannot make up for.

    A detector that slants by α to the axis's own frame displaces its edge by about r²α / D, for a
    half width r and the source's `distance` D. One that is rolled by α displaces it by rα.
    """
    tilt, roll = (settings.number(key, 0) for key in ("ObjectTilt", "ObjectRoll"))
    for key, degrees in (("ObjectTilt", tilt), ("ObjectRoll", roll)):
        if abs(degrees) > _MOST_LEAN:
            raise InputError(
                f"{settings.path} has {key}={degrees:g}, as in laminography, which is not handled; "
                "use a program that models a leaning axis, such as CIL"
            )
    rows, columns = scan.views.detector
    keystone, length = max(rows, columns) ** 2 / 4 / distance, settings.size("SrcToObject")
    top, bottom = (settings.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom"))
    stated_roll = (top - bottom) / (rows * settings.size("DetectorPixelSizeX"))
    stated_slant = (top + bottom) / 2 / settings.size("SrcToDetector")
    displacements = {
        "ObjectTilt": keystone * math.radians(tilt),
        "ObjectRoll": columns / 2 * math.radians(roll),
        "ObjectOffsetX": keystone * settings.number("ObjectOffsetX", 0) / length,
        "ObjectOffsetY": columns / 2 * settings.number("ObjectOffsetY", 0) / length,
        "CentreOfRotationTop and Bottom": math.hypot(
            columns / 2 * stated_roll, keystone * stated_slant
        ),
    }
    if named := [key for key, pixels in displacements.items() if abs(pixels) > _VISIBLE]:
        doubt(
            f"the misalignment that {settings.path.name} states ({', '.join(named)}) is corrected "
            f"only in part, and may blur the rim by {max(map(abs, displacements.values())):.0f} "
            "pixels; rectify the frames first, or use --bin"
        )


def _unapplied_corrections(settings: _Settings) -> list[str]:
    """Those that Nikon's own reconstruction would make. The frames do not depend on them."""
    neutral = {"Scattering": 0, **{f"CoefX{power}": int(power == 1) for power in range(5)}}
    named = [key for key, value in neutral.items() if settings.number(key, value) != value]
    return [f"the corrections {', '.join(named)} were not applied"] if named else []


def _skyscan(settings: _Settings, mark: str, size_limit: float | None) -> StoredScan:
    if (orbit := settings.text("Scanning Trajectory")).upper() not in ("", "ROUND"):
        raise InputError(
            f"{settings.path} has Scanning Trajectory={orbit}, and only a round one is handled; "
            "use the scanner's own program"
        )
    if settings.text("Flat Field Correction").upper() == "OFF":
        doubt(f"{settings.path.name} has Flat Field Correction=OFF; give --flat, or expect rings")
    prefix = settings.text("Filename Prefix")
    files = frames_in(settings.path.parent, mark)
    files = [one for one in files if not _BY_PRODUCT.search(f"_{one.stem.removeprefix(prefix)}")]
    scan = _views(settings, files, prefix, size_limit)
    _check_count(settings, "Number of Files", scan)
    pixel, rows = settings.size("Image Pixel Size (um)"), scan.views.detector[0]
    sense = -1 if settings.text("Rotation Direction").upper() == "CW" else 1
    return replace(
        scan,
        flat=settings.size("Reference Intensity", 2 ** min(settings.size("Depth (bits)", 16), 32)),
        angles=sense * settings.number("Rotation Step (deg)") * _places(scan),
        spacing=(pixel, pixel),
        source_distance=1000 * settings.size("Object to Source (mm)") / pixel,
        # Lines are counted from the bottom edge.
        central_row=rows - 0.5 - settings.number("Optical Axis (line)", rows / 2),
    )


_READERS = {".xtekct": _nikon, ".log": _skyscan}


def _views(
    settings: _Settings, files: list[Path], prefix: str, size_limit: float | None
) -> StoredScan:
    """Those that are named by the prefix and a number; or, if it was changed, the most alike."""
    by_start: dict[str, list[Path]] = {}
    for one in files:
        by_start.setdefault(one.stem.rstrip("0123456789"), []).append(one)
    named = [one for one in files if re.fullmatch(rf"{re.escape(prefix)}\D?\d+", one.stem)]
    chosen = named or max(by_start.values(), key=len, default=[])
    if len(chosen) < LEAST_FRAMES:
        raise InputError(f"{settings.path} has no projections beside it; copy the whole folder")
    views = series_of(chosen)
    if others := sorted(set(files) - set(chosen)):
        name_left_out(others, views)
    note = f"the geometry is that of {settings.path.name}"
    return replace(scan_of(views, size_limit), notes=(note,))


def _places(scan: StoredScan) -> np.ndarray:
    return np.arange(scan.views.count) if scan.places is None else scan.places


def _check_count(settings: _Settings, key: str, scan: StoredScan) -> None:
    """Scanners differ by one, over whether a last view that repeats the first is counted."""
    found = _places(scan)[-1] + 1
    if (stated := settings.number(key, found)) > found + 1:
        doubt(
            f"{settings.path.name} counts {stated:.0f} projections, but only {found} are there; "
            "copy the missing ones"
        )
