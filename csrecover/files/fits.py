"""The images of a FITS file, through astropy."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from csrecover.doubts import doubt
from csrecover.files.deferred import Deferred, Parts, boxes
from csrecover.files.formats import Source
from csrecover.files.guards import check_length, check_size, too_short, without_warnings
from csrecover.files.gzipped import is_gzipped, opened
from csrecover.files.no_data import as_no_data
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import RawArray
from csrecover.files.scaling import Scaling
from csrecover.files.variables import choose_variable

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_AXIS_TYPES = {"T": r"TIME|UTC|TAI|TT|TDB|MJD", "C": r"STOKES|RGB|COMPLEX"}


@dataclass(frozen=True)
class Unit:
    """Where one header and its data lie in the file, once that is unpacked."""

    name: str
    start: int
    stop: int
    has_data: bool


@dataclass(frozen=True)
class FitsDetails:
    """An image's header and its number among the units of its file, which a result repeats."""

    header: Any
    number: int
    path: Path
    units: tuple[Unit, ...]


def open_fits(source: Source) -> list[Picture]:
    """The science images, or the one that is asked for, with their values left on disk."""
    with _open(source.path) as hdus, without_warnings("astropy"):
        units = tuple(_unit(hdu, number) for number, hdu in enumerate(hdus))
        _check_complete(source.path, units[-1], hdus[-1])
        return [_picture(source, hdus[n], n, units) for n in _chosen(source, hdus)]


def scaling_of(header: Any) -> Scaling:
    """From BITPIX, BSCALE, BZERO and BLANK."""
    stored = np.dtype(STORED_TYPES[header["BITPIX"]])
    blank = as_no_data(header.get("BLANK"), stored) if stored.kind != "f" else None
    slope, intercept = header.get("BSCALE") or 1, header.get("BZERO") or 0
    return Scaling(stored, slope, intercept, None if blank is None else int(blank))


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    with opened(path) as file:
        with without_warnings("astropy"):
            hdus = fits.open(file, memmap=False, lazy_load_hdus=False, do_not_scale_image_data=True)
        with hdus:
            yield hdus


def _unit(hdu: Any, number: int) -> Unit:
    place = hdu.fileinfo()
    stop = place["datLoc"] + place["datSpan"]
    return Unit(hdu.name or f"extension {number}", place["hdrLoc"], stop, place["datSpan"] > 0)


def _check_complete(path: Path, last: Unit, hdu: Any) -> None:
    """astropy only warns of a cut file. Many programs leave out the padding at the end."""
    padded = isinstance(hdu, fits.CompImageHDU)
    end = last.stop - 2879 if padded else hdu.fileinfo()["datLoc"] + hdu.size
    check_length(path, "FITS", end)
    with opened(path) as file:
        file.seek(end - 1)
        whole = file.read(1)
        file.seek(last.stop)
        if not whole or file.read(8) == b"XTENSION":
            raise too_short(path, "FITS")


def _chosen(source: Source, hdus: Any) -> list[int]:
    """Errors, masks and weights have other names than the first image, or than SCI."""
    images = {
        number: hdu
        for number, hdu in enumerate(hdus)
        if hdu.is_image and not isinstance(hdu, fits.GroupsHDU) and hdu.shape and all(hdu.shape)
    }
    if source.variable or not images:
        wanted = (source.variable or "").upper()
        named = [n for n, hdu in images.items() if wanted in (hdu.name, f"{hdu.name},{hdu.ver}")]
        shapes = {str(number): hdu.shape for number, hdu in images.items()}
        return named or [int(choose_variable(source.path, shapes, source.variable))]
    families = {n: re.sub(r"PRIMARY|[\W\d_]", "", hdu.name) for n, hdu in images.items()}
    first = min(images, key=lambda number: families[number] != "SCI")
    return [first] if first == 0 else [n for n in images if families[n] == families[first]]


def _picture(source: Source, hdu: Any, number: int, units: tuple[Unit, ...]) -> Picture:
    path, header, shape = source.path, _mended(source.path, hdu.header), tuple(hdu.shape)
    scaling = scaling_of(header)
    check_size(path, shape, scaling.dtype.itemsize, source.size_limit, whole=False)
    data: RawArray | Deferred
    if scaling.is_identity and not (is_gzipped(path) or isinstance(hdu, fits.CompImageHDU)):
        data = RawArray(path.resolve(), hdu.fileinfo()["datLoc"], shape, scaling.stored)
    else:
        data = Deferred(path, "FITS", shape, scaling.dtype, partial(_parts, path, number, scaling))
    details = FitsDetails(header, number, path.resolve(), units)
    return Picture(data, _axes(header, shape), Metadata(no_data=_no_data(scaling), native=details))


def _mended(path: Path, header: Any) -> Any:
    """A copy that can be written: cameras' programs bend the rules for cards."""
    mended = fits.Header()
    for card in header.copy().cards:
        try:
            card.verify("silentfix+ignore")
            mended.append(fits.Card.fromstring(card.image), end=True)
        except (ValueError, fits.VerifyError):
            doubt(f"{path}: the header card {card.keyword!r} cannot be read, and is left out")
    return mended


def _no_data(scaling: Scaling) -> float | None:
    if scaling.blank is None:
        return math.nan if scaling.stored.kind == "f" else None
    return scaling.values(np.array([scaling.blank], scaling.stored)).item()


def _axes(header: Any, shape: tuple[int, ...]) -> str:
    """Past columns and rows: what CTYPE says, or else depth, as the frequencies of a cube are."""
    axes = "XY"[: len(shape)]
    for number in range(3, len(shape) + 1):
        stated = str(header.get(f"CTYPE{number}", "")).upper()
        letters = [letter for letter, names in _AXIS_TYPES.items() if re.match(names, stated)]
        free = [*(letters or "Z"), *("CTZ" if shape[-number] == 1 else "")]
        axes += next((letter for letter in free if letter not in axes), "?")
    return axes[::-1]


def _parts(path: Path, number: int, scaling: Scaling) -> Parts:
    with _open(path) as hdus:
        hdu = hdus[number]
        for box in boxes(hdu.shape, scaling.dtype.itemsize):
            with without_warnings("astropy"):
                numbers = np.asarray(hdu.section[box])
            yield box, scaling.values(numbers)
