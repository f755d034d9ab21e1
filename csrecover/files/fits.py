"""The images of a FITS file, through astropy, written back among its other header-data units."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from csrecover.doubts import doubt
from csrecover.files.calibration import report_dropped
from csrecover.files.formats import FORMATS, Source, known_suffix
from csrecover.files.guards import (
    check_length,
    check_size,
    choose_variable,
    is_gzipped,
    opened,
    packing,
    reading,
    too_short,
    without_warnings,
)
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Deferred, Parts, RawArray, boxes, in_file_order
from csrecover.files.values import Scaling, as_no_data, is_no_data

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_AXIS_TYPES = {"T": r"TIME|UTC|TAI|TT|TDB|MJD", "C": r"STOKES|RGB|COMPLEX"}
_BLOCK = 2880
_WIDER = {"bool": "uint8", "float16": "float32"}
_ABOUT_VALUES = ("CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
# Tables of distortion, plate solutions, sections of the detector, and sizes of or in pixels.
_ABOUT_PIXELS = re.compile(
    r"(CPDIS|CPERR|CQDIS|DP\d|DQ\d|D2IM|LT[VM]\d|PPO\d|AMD[XY]|CNPIX|FWHM|PLTSCALE).*"
    r"|(DATA|TRIM|BIAS|CCD|DET|AMP)SEC|(?!CRPIX|BITPIX).*PIX.*|SCALE"
)


@dataclass(frozen=True)
class HduSpan:
    """Where a header-data unit (HDU) lies in the file, once that is unpacked."""

    name: str
    start: int
    stop: int
    has_data: bool


@dataclass(frozen=True)
class FitsDetails:
    """An image's header and its number among the HDUs of its file, which a result repeats."""

    header: Any
    number: int
    path: Path
    spans: tuple[HduSpan, ...]


def open_fits(source: Source) -> list[Picture]:
    """The science images, or the one that is asked for, with their values left on disk."""
    with _open(source.path) as hdus, without_warnings("astropy"):
        spans = tuple(_span(hdu, number) for number, hdu in enumerate(hdus))
        _check_complete(source.path, spans[-1], hdus[-1])
        return [_picture(source, hdus[n], n, spans) for n in _chosen(source, hdus)]


def fits_result(path: Path) -> str:
    """A result is not tile-compressed, which would round floats, so it is not called .fz."""
    suffix = known_suffix(path).lower().removesuffix(".fz")
    return suffix if suffix in FORMATS["FITS"].suffixes else ".fits"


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


def _span(hdu: Any, number: int) -> HduSpan:
    place = hdu.fileinfo()
    stop = place["datLoc"] + place["datSpan"]
    return HduSpan(hdu.name or f"extension {number}", place["hdrLoc"], stop, place["datSpan"] > 0)


def _check_complete(path: Path, last: HduSpan, hdu: Any) -> None:
    """astropy only warns of a cut file. Many programs leave out the padding at the end."""
    padded = isinstance(hdu, fits.CompImageHDU)
    end = last.stop - _BLOCK + 1 if padded else hdu.fileinfo()["datLoc"] + hdu.size
    check_length(path, "FITS", end)
    with opened(path) as file:
        file.seek(end - 1)
        whole = file.read(1)
        file.seek(last.stop)
        if not whole or file.read(8) == b"XTENSION":
            raise too_short(path, "FITS")


def _chosen(source: Source, hdus: Any) -> list[int]:
    """The HDUs named SCI, or else those named like the first image. That leaves out masks."""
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


def _picture(source: Source, hdu: Any, number: int, spans: tuple[HduSpan, ...]) -> Picture:
    path, header, shape = source.path, _valid_header(source.path, hdu.header), tuple(hdu.shape)
    scaling = scaling_of(header)
    check_size(path, shape, scaling.dtype.itemsize, source.size_limit, whole=False)
    data: RawArray | Deferred
    if scaling.is_identity and not (is_gzipped(path) or isinstance(hdu, fits.CompImageHDU)):
        data = RawArray(path.resolve(), hdu.fileinfo()["datLoc"], shape, scaling.stored)
    else:
        data = Deferred(path, "FITS", shape, scaling.dtype, partial(_parts, path, number, scaling))
    if number and "SIMPLE" in header:
        header = _as_extension(header)
    metadata = Metadata(
        no_data=_no_data(scaling),
        may_be_colours=_may_be_colours(header, shape),
        native=FitsDetails(header, number, path.resolve(), spans),
    )
    return Picture(data, _axes(header, shape), metadata)


def _as_extension(header: Any) -> Any:
    """fpack moves a primary image into an extension, but keeps its header as it was."""
    for key in ("SIMPLE", "EXTEND", "BLOCKED"):
        header.remove(key, ignore_missing=True)
    header.insert(0, ("XTENSION", "IMAGE", "Image extension"))
    header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
    header.set("GCOUNT", 1, after="PCOUNT")
    return header


def _valid_header(path: Path, header: Any) -> Any:
    """A copy with its cards corrected, since many cameras write some that astropy will not."""
    valid = fits.Header()
    for card in header.copy().cards:
        try:
            card.verify("silentfix+ignore")
            valid.append(fits.Card.fromstring(card.image), end=True)
        except (ValueError, fits.VerifyError):
            doubt(f"{path}: the header card {card.keyword!r} cannot be read, and is left out")
    return valid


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


def _may_be_colours(header: Any, shape: tuple[int, ...]) -> bool:
    """Stacking programs store colour as three planes, and mostly do not say so."""
    meaning = str(header.get("CTYPE3") or header.get("CUNIT3") or "").strip().upper()
    return len(shape) == 3 == shape[0] and bool(re.fullmatch(r"|RGB.*|COLOU?R.*", meaning))


def _parts(path: Path, number: int, scaling: Scaling) -> Parts:
    with _open(path) as hdus:
        hdu = hdus[number]
        for box in boxes(hdu.shape, scaling.dtype.itemsize):
            with without_warnings("astropy"):
                numbers = np.asarray(hdu.section[box])
            yield box, scaling.values(numbers)


def write_fits(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write uncompressed images. Tables, masks and the like are copied byte for byte."""
    first = pictures[0].metadata
    with packing(file, path) as stream:
        if not isinstance(first.native, FitsDetails):
            for number, picture in enumerate(pictures):
                empty = fits.ImageHDU() if number else fits.PrimaryHDU()
                _write_image(stream, _in_planes(picture.x_last()), empty.header)
            return
        restored = {picture.metadata.native.number: picture for picture in pictures}
        dropped = []
        for number, span in enumerate(first.native.spans):
            if number in restored:
                _write_image(
                    stream, restored[number], restored[number].metadata.native.header.copy()
                )
            elif first.enlarged == 1 or not span.has_data:
                _copy(stream, first.native.path, span)
            else:
                dropped.append(span.name)
                if number == 0:
                    stream.write(fits.PrimaryHDU().header.tostring().encode())
        report_dropped(dropped)


def _in_planes(picture: Picture) -> Picture:
    """Colours one after the other, since FITS viewers take the fastest axes for the image."""
    if not picture.axes.endswith("YXS"):
        return picture
    return Picture(np.moveaxis(picture.data, -1, -3), picture.axes[:-3] + "SYX", picture.metadata)


def _copy(stream: IO[bytes], source: Path, span: HduSpan) -> None:
    with reading(source, "FITS"):
        file = opened(source)
    with file:
        file.seek(span.start)
        for (box,) in boxes([span.stop - span.start], 1):
            length = box.stop - box.start
            stream.write(file.read(length).ljust(length, b"\0"))


def _write_image(stream: IO[bytes], picture: Picture, header: Any) -> None:
    with without_warnings("astropy"):
        data, no_data = picture.data, picture.metadata.no_data
        if not (header["NAXIS"] and scaling_of(header).holds(data)):
            _set_type(header, data.dtype, no_data)
        header["NAXIS"] = data.ndim
        for axis, length in enumerate(data.shape[::-1], start=1):
            header.set(f"NAXIS{axis}", length, after=f"NAXIS{axis - 1 or ''}")
        for key in _ABOUT_VALUES:
            header.remove(key, ignore_missing=True)
        details = picture.metadata.native
        if picture.metadata.enlarged > 1 and isinstance(details, FitsDetails):
            with reading(details.path, "FITS"):  # A coordinate may turn out to be no number.
                _enlarge(header, [picture.enlargement(axis) for axis in picture.axes[::-1]])
        stream.write(header.tostring().encode("ascii", "replace"))
    scaling = scaling_of(header)
    for part in in_file_order(data):
        if no_data is not None and data.dtype.kind == "f":
            part = np.where(is_no_data(part, no_data), np.nan, part)
        stream.write(scaling.numbers(part).tobytes())
    stream.write(bytes(-data.size * scaling.stored.itemsize % _BLOCK))


def _set_type(header: Any, dtype: np.dtype, no_data: float | None) -> None:
    """Have the header store values as they are. Only an offset can make integers unsigned."""
    dtype = np.dtype(_WIDER.get(dtype.name, dtype))
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    bits = 8 * dtype.itemsize
    header["BITPIX"] = -bits if dtype.kind == "f" else bits
    if dtype.kind == "f":
        return
    zero = int(np.iinfo(dtype).min) - int(np.iinfo(STORED_TYPES[bits]).min)
    if zero:
        header.update(BSCALE=1, BZERO=zero)
    if no_data is not None:
        header["BLANK"] = int(no_data) - zero


def _enlarge(header: Any, factors: list[int]) -> None:
    """Each place on the sky stays on the same part of the picture."""
    stale = sorted({key.partition(".")[0] for key in header if _ABOUT_PIXELS.fullmatch(key)})
    for key in stale:
        header.remove(key, ignore_missing=True, remove_all=True)
    report_dropped(stale)
    if "pix" in str(header.get("BUNIT", "")).lower():
        doubt(f"the enlarged values are in {header['BUNIT']} of the input's pixels, not their own")
    systems = {
        found[2] for key in header if (found := re.fullmatch(r"C(TYPE|RPIX|RVAL)\d(.?)", key))
    }
    for system in sorted(systems):
        for axis, factor in enumerate(factors, start=1):
            if factor > 1:
                _enlarge_axis(header, axis, system, factor)
    for key in list(header):
        # The polynomials of the SIP convention take pixels to pixels.
        if term := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):
            header[key] *= float(factors[0]) ** (1 - int(term[1]) - int(term[2]))
        elif key in ("A_DMAX", "B_DMAX"):
            header[key] *= factors[0]


def _enlarge_axis(header: Any, axis: int, system: str, factor: int) -> None:
    reference, step = f"CRPIX{axis}{system}", f"CDELT{axis}{system}"
    # The first pixel's centre is 1, so its edge is 0.5.
    header[reference] = (header.get(reference, 0) - 0.5) * factor + 0.5
    column = [key for key in header if re.fullmatch(rf"CD\d_{axis}{system}", key)]
    for key in column:
        header[key] /= factor
    if step in header or not column:
        header[step] = header.get(step, 1) / factor
