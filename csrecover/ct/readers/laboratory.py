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
from csrecover.files.guards import reading
from csrecover.inputs import declare_input

# Such files take a few kilobytes. Another program's log may be huge.
_MOST_BYTES = 2**16
# Pixels that are further from square than this share would visibly distort a cone.
_SQUARE = 0.01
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
    return replace(
        scan,
        flat=settings.size("WhiteLevel"),
        angles=-turned,
        spacing=(1000 * pixel, 1000 * pixel),
        source_distance=distance / pixel,
        middle_row=(scan.views.detector[0] - 1) / 2,
    )


def _skyscan(settings: _Settings, mark: str, size_limit: float | None) -> StoredScan:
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
        middle_row=rows - 0.5 - settings.number("Optical Axis (line)", rows / 2),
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
