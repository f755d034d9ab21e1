"""Writing FITS images among the other units of their source, with true world coordinates."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from csrecover.doubts import doubt
from csrecover.files.deferred import boxes
from csrecover.files.enlarging import report_dropped
from csrecover.files.fits import STORED_TYPES, FitsDetails, Unit, scaling_of
from csrecover.files.guards import reading, without_warnings
from csrecover.files.gzipped import opened, packing
from csrecover.files.no_data import is_no_data
from csrecover.files.picture import Picture

_BLOCK = 2880
_WIDER = {"bool": "uint8", "float16": "float32"}
_ABOUT_VALUES = ("CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
# Tables of distortion, plate solutions, sections of the detector, and sizes of or in pixels.
_ABOUT_PIXELS = re.compile(
    r"(CPDIS|CPERR|CQDIS|DP\d|DQ\d|D2IM|LT[VM]\d|PPO\d|AMD[XY]|CNPIX|FWHM|PLTSCALE).*"
    r"|(DATA|TRIM|BIAS|CCD|DET|AMP)SEC|(?!CRPIX|BITPIX).*PIX.*|SCALE"
)


def write_fits(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write uncompressed images. Tables, masks and the like are copied byte for byte."""
    first = pictures[0].metadata
    with packing(file, path) as stream:
        if not isinstance(first.native, FitsDetails):
            for number, picture in enumerate(pictures):
                empty = fits.ImageHDU() if number else fits.PrimaryHDU()
                _write_image(stream, picture.x_last(), empty.header)
            return
        restored = {picture.metadata.native.number: picture for picture in pictures}
        dropped = []
        for number, unit in enumerate(first.native.units):
            if number in restored:
                _write_image(
                    stream, restored[number], restored[number].metadata.native.header.copy()
                )
            elif first.enlarged == 1 or not unit.has_data:
                _copy(stream, first.native.path, unit)
            else:
                dropped.append(unit.name)
                if number == 0:
                    stream.write(fits.PrimaryHDU().header.tostring().encode())
        report_dropped(dropped)


def _copy(stream: IO[bytes], source: Path, unit: Unit) -> None:
    with reading(source, "FITS"):
        file = opened(source)
    with file:
        file.seek(unit.start)
        for (box,) in boxes([unit.stop - unit.start], 1):
            length = box.stop - box.start
            stream.write(file.read(length).ljust(length, b"\0"))


def _write_image(stream: IO[bytes], picture: Picture, header: Any) -> None:
    with without_warnings("astropy"):
        numbers = _stored_numbers(picture, header)
        header["NAXIS"] = numbers.ndim
        for axis, length in enumerate(numbers.shape[::-1], start=1):
            header.set(f"NAXIS{axis}", length, after=f"NAXIS{axis - 1 or ''}")
        for key in _ABOUT_VALUES:
            header.remove(key, ignore_missing=True)
        details = picture.metadata.native
        if picture.metadata.enlarged > 1 and isinstance(details, FitsDetails):
            with reading(details.path, "FITS"):  # A coordinate may turn out to be no number.
                _enlarge(header, [picture.enlargement(axis) for axis in picture.axes[::-1]])
        stream.write(header.tostring().encode("ascii", "replace"))
    for box in boxes(numbers.shape, numbers.itemsize):
        stream.write(numbers[box].astype(STORED_TYPES[header["BITPIX"]]).tobytes())
    stream.write(bytes(-numbers.nbytes % _BLOCK))


def _stored_numbers(picture: Picture, header: Any) -> np.ndarray:
    """Under the source's scaling if the values still fit it; otherwise the header is changed."""
    data, no_data = picture.data, picture.metadata.no_data
    numbers = scaling_of(header).numbers(data) if header["NAXIS"] else None
    if numbers is not None:
        return numbers
    data = data.astype(_WIDER.get(data.dtype.name, data.dtype), copy=False)
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    bits = 8 * data.itemsize
    if data.dtype.kind == "f":
        header["BITPIX"] = -bits
        return data if no_data is None else np.where(is_no_data(data, no_data), np.nan, data)
    header["BITPIX"] = bits
    zero = int(np.iinfo(data.dtype).min) - int(np.iinfo(STORED_TYPES[bits]).min)
    if zero:
        header.update(BSCALE=1, BZERO=zero)
    if no_data is not None:
        header["BLANK"] = int(no_data) - zero
    return np.asarray(scaling_of(header).numbers(data))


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
