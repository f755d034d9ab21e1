"""MRC2014 and CCP4, the format of electron microscopy, through mrcfile.

The axes are the stored ones: sections, rows and columns. Rows are not turned upside down, although
IMOD and others show the first row at the bottom.
"""

import contextlib
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from mrcfile import dtypes, utils
from mrcfile.mrcinterpreter import MrcInterpreter

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import report_dropped
from csrecover.files.formats import Source, known_suffix
from csrecover.files.guards import (
    check_length,
    check_size,
    damaged,
    is_gzipped,
    opened,
    packing,
    without_warnings,
)
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Deferred, RawArray, in_file_order, stream_parts

_HEADER_BYTES = dtypes.HEADER_DTYPE.itemsize
_LENGTH_AT = dtypes.HEADER_DTYPE.fields["nsymbt"][1]
_VERSION = 20141
_ANGSTROMS = 1e4  # in a micrometre
# Space groups. Those from 401 up are stacks of volumes.
_IMAGE_STACK, _VOLUME, _VOLUME_STACK = 0, 1, 401
# IMOD's own fields, which lie in the room that the standard leaves free.
_IMOD = np.dtype(
    {
        "names": ["nint", "nreal", "stamp", "flags"],
        "formats": ["i2", "i2", "i4", "i4"],
        "offsets": [128, 130, 152, 156],
        "itemsize": _HEADER_BYTES,
    }
)
_IMOD_STAMP, _SIGNED_BYTES = 1146047817, 1
# The bytes that each of SerialEM's flags adds to a section's record, by IMOD's mrc_format.txt.
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
_OTHER_MODES = {3: "complex integers", 16: "colours", 101: "4-bit values"}
_STORED_AS = {"bool": "int8", "uint8": "uint16", "complex128": "complex64"}


@dataclass(frozen=True)
class MrcDetails:
    """The header and the extended header, byte for byte, and the order of their bytes."""

    header: bytes
    extended: bytes
    byte_order: str

    def fields(self, layout: np.dtype = dtypes.HEADER_DTYPE) -> Any:
        """A copy of the header whose fields are attributes."""
        dtype = layout.newbyteorder(self.byte_order)  # type: ignore[arg-type]
        return np.frombuffer(bytearray(self.header), dtype).reshape(()).view(np.recarray)


def open_mrc(source: Source) -> list[Picture]:
    """The image, stack or volume, with its values left on disk."""
    path, details = source.path, _read_details(source.path)
    header, stored = details.fields(), _stored_type(path, details)
    shape, axes = _layout(path, header)
    offset = _HEADER_BYTES + len(details.extended)
    check_size(path, shape, stored.itemsize, source.size_limit, whole=False)
    check_length(path, "MRC", offset + math.prod(shape) * stored.itemsize)
    data: RawArray | Deferred = RawArray(path.resolve(), offset, shape, stored)
    if is_gzipped(path):
        parts = partial(stream_parts, path, offset, shape, stored)
        data = Deferred(path, "MRC", shape, data.dtype, parts)
    elif path.stat().st_size > offset + math.prod(shape) * stored.itemsize + _HEADER_BYTES:
        doubt(f"{path} is longer than its header says, and the rest is not read; check its sizes")
    sizes = {axis: size for axis, size in _spacing(header).items() if axis in axes}
    return [Picture(data, axes, Metadata(spacing=sizes, native=details))]


def _read_details(path: Path) -> MrcDetails:
    with opened(path) as file, without_warnings("mrcfile"):
        content = file.read(_HEADER_BYTES)
        # mrcfile finds the byte order, even of old files that state none. It would also make room
        # for an extended header of any claimed length, so that is hidden from it.
        shown = io.BytesIO(content[:_LENGTH_AT] + bytes(4) + content[_LENGTH_AT + 4 :])
        mode = MrcInterpreter(shown, permissive=True, header_only=True).header.mode
        details = MrcDetails(content, b"", utils.normalise_byte_order(mode.dtype.byteorder))
        header = details.fields()
        if header.nsymbt < 0 or min(header.nx, header.ny, header.nz) < 1:
            raise damaged(path, "MRC", "its header has impossible sizes")
        check_length(path, "MRC", _HEADER_BYTES + int(header.nsymbt))
        return replace(details, extended=file.read(int(header.nsymbt)))


def _stored_type(path: Path, details: MrcDetails) -> np.dtype:
    header, imod = details.fields(), details.fields(_IMOD)
    if held := _OTHER_MODES.get(int(header.mode)):
        raise InputError(f"{path} holds {held} (mode {header.mode}); save it in mode 1 or 2")
    if header.mode != 0:
        return utils.data_dtype_from_header(header)
    # The standard's bytes are signed. IMOD says which its own are, and older programs do not.
    if imod.stamp == _IMOD_STAMP:
        return np.dtype("i1" if imod["flags"] & _SIGNED_BYTES else "u1")
    return np.dtype("u1" if header.dmin >= 0 and header.dmax > 127 else "i1")


def _layout(path: Path, header: Any) -> tuple[tuple[int, ...], str]:
    sections, depth, plane = int(header.nz), int(header.mz), (int(header.ny), int(header.nx))
    if utils.spacegroup_is_volume_stack(header.ispg):
        if depth < 1 or sections % depth:
            raise damaged(path, "MRC", "its sections do not make whole volumes")
        return (sections // depth, depth, *plane), "TZYX"
    if sections == 1:
        return plane, "YX"
    suffix = known_suffix(path).lower().removesuffix(".gz")
    if suffix == ".mrcs":  # separate particles, which must not borrow from each other
        return (sections, *plane), "CYX"
    # IMOD long gave tomograms the space group of a stack, so a telling suffix comes first.
    is_stack = suffix in (".st", ".ali", ".preali") or (
        header.ispg == _IMAGE_STACK and suffix not in (".rec", ".map", ".ccp4")
    )
    return (sections, *plane), "TYX" if is_stack else "ZYX"


def _cell_axes(header: Any) -> dict[str, str]:
    """Which side of the unit cell the columns, the rows and the sections run along."""
    numbers = [int(header.mapc), int(header.mapr), int(header.maps)]
    sides = ["xyz"[number - 1] for number in numbers] if sorted(numbers) == [1, 2, 3] else "xyz"
    return dict(zip("XYZ", sides, strict=True))


def _spacing(header: Any) -> dict[str, float]:
    sizes = {}
    for axis, side in _cell_axes(header).items():
        length, intervals = header.cella[side], int(header[f"m{side}"])
        if intervals > 0 and 0 < length < math.inf:
            # Through text, which drops the digits that single precision makes up.
            sizes[axis] = float(str(np.float32(length / intervals))) / _ANGSTROMS
    return sizes


def tilt_angles(picture: Picture) -> np.ndarray | None:
    """The stage's tilt in degrees for each section, if the extended header records it."""
    details = picture.metadata.native
    if not isinstance(details, MrcDetails):
        return None
    header, imod, order = details.fields(), details.fields(_IMOD), details.byte_order
    kind, integers, floats = bytes(header.exttyp.item()), int(imod.nint), int(imod.nreal)
    scale = 1.0
    if kind in (b"FEI1", b"FEI2"):
        record = dtypes.get_ext_header_dtype(kind, order)
        dtype, offset = record.fields["Alpha tilt"][:2]
        step = int.from_bytes(details.extended[:4], "little" if order == "<" else "big")
    elif kind == b"SERI" or (kind != b"AGAR" and _are_serialem_flags(integers, floats)):
        # The two fields are then the bytes for each section, and flags for what they hold.
        dtype, offset, step, scale = f"{order}i2", 0, integers * (floats & 1), 0.01
    else:  # Agard's layout, and FEI's old one: some integers, then floats that start with the tilt
        dtype, offset, step = f"{order}f4", 4 * integers, 4 * (integers + floats) * (floats > 0)
    with contextlib.suppress(TypeError, ValueError):  # It is too short for all the sections.
        angles = scale * np.ndarray(int(header.nz), dtype, details.extended, offset, (step,))
        if np.isfinite(angles).all() and np.ptp(angles) > 0:
            return angles.astype(float)
    return None


def _are_serialem_flags(size: int, flags: int) -> bool:
    """Files from before MRC2014 do not name their kind, but SerialEM's flags add up to the size."""
    implied = sum(count for bit, count in enumerate(_SERIALEM_BYTES) if flags >> bit & 1)
    return 0 < flags < 2 ** len(_SERIALEM_BYTES) and implied == size


def write_mrc(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write with the source's headers if that was MRC."""
    picture = pictures[0]
    header, extended, dtype = _headers(picture)
    _set_statistics(header, picture.data)
    with packing(file, path) as stream:
        stream.write(header.tobytes() + extended)
        for part in in_file_order(picture.data, _stored_order(picture)):
            stream.write(part.astype(dtype).tobytes())


def fits_creator(path: Path, picture: Picture) -> bool:
    """Whether the values will lie in the file as they do in the picture."""
    order = _stored_order(picture)
    return order == sorted(order) and path.suffix.lower() != ".gz"


def create_mrc(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> list[RawArray]:
    """A file whose values, and the statistics of them, are still to be written."""
    header, extended, dtype = _headers(pictures[0])
    offset, shape = file.write(header.tobytes() + extended), pictures[0].data.shape
    file.truncate(offset + math.prod(shape) * dtype.itemsize)
    return [RawArray(Path(file.name), offset, shape, dtype)]


def finish_mrc(path: Path, pictures: Sequence[Picture]) -> None:
    """Put the statistics into the header of a file that has been filled."""
    header = _read_details(path).fields()
    _set_statistics(header, pictures[0].data)
    with path.open("rb+") as file:
        file.write(header.tobytes())


def _stored_order(picture: Picture) -> list[int]:
    """Sections count through all the axes but rows and columns, depth fastest."""
    axes = list(range(len(picture.axes)))
    if isinstance(picture.metadata.native, MrcDetails):
        return axes
    return sorted(axes, key=lambda axis: "ZYX".find(picture.axes[axis]))


def _headers(picture: Picture) -> tuple[Any, bytes, np.dtype]:
    """The header, the extended header, and the type that they state."""
    if isinstance(details := picture.metadata.native, MrcDetails):
        header, extended = _updated_header(picture, details)
    else:
        header, extended = _new_header(picture, _stored_order(picture)), b""
    return header, extended, _set_mode(header, picture)


def _set_mode(header: Any, picture: Picture) -> np.dtype:
    """The type to store. Whatever has no mode of its own becomes single precision."""
    dtype = picture.data.dtype
    if not (
        dtype == np.uint8 and header.mode == 0 and isinstance(picture.metadata.native, MrcDetails)
    ):
        dtype = np.dtype(_STORED_AS.get(dtype.name, dtype))
        dtype = np.dtype("f4") if dtype.kind != "c" and dtype.itemsize > 2 else dtype
        header.mode = utils.mode_from_dtype(dtype)
    else:
        # Unsigned bytes stay so, and are marked as IMOD marks them.
        imod = np.frombuffer(header.data, _IMOD.newbyteorder(header.mode.dtype.byteorder))
        imod["flags"] = imod["flags"] & ~_SIGNED_BYTES if imod["stamp"] == _IMOD_STAMP else 0
        imod["stamp"] = _IMOD_STAMP
    return dtype.newbyteorder(header.mode.dtype.byteorder)


def _set_statistics(header: Any, data: Any) -> None:
    """Viewers take their contrast from these. The first values mean "not determined"."""
    header.dmin, header.dmax, header.dmean, header.rms = 0, -1, -2, -1
    if data.dtype.kind == "c":
        return
    finite = (part[np.isfinite(part)].astype(float) for part in in_file_order(data))
    rows = [(v.size, v.min(), v.max(), v.mean(), v.var()) for v in finite if v.size]
    if rows:
        sizes, least, greatest, means, variances = np.transpose(rows)
        mean = np.average(means, weights=sizes)
        if max(-least.min(), greatest.max()) > np.finfo("f4").max:
            raise InputError("the values are too large for MRC's single precision; use .tif")
        header.dmin, header.dmax, header.dmean = least.min(), greatest.max(), mean
        header.rms = np.average(variances + (means - mean) ** 2, weights=sizes) ** 0.5


def _new_header(picture: Picture, order: list[int]) -> Any:
    header = MrcDetails(bytes(_HEADER_BYTES), b"", "<").fields()
    header.map, header.machst = b"MAP ", utils.machine_stamp_from_byte_order("<")
    header.nversion, header.cellb = _VERSION, (90, 90, 90)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    *outer, rows, columns = (picture.data.shape[axis] for axis in order)
    header.nx, header.ny, header.nz = columns, rows, math.prod(outer)
    header.mx, header.my = columns, rows
    _set_space_group(header, picture)
    for axis, size in picture.metadata.spacing.items():
        header.cella[axis.lower()] = size * _ANGSTROMS * int(header[f"m{axis.lower()}"])
    return header


def _set_space_group(header: Any, picture: Picture) -> None:
    depth = picture.data.shape[picture.axes.index("Z")] if "Z" in picture.axes else None
    header.mz = depth or 1
    header.ispg = _IMAGE_STACK if not depth else _VOLUME if depth == header.nz else _VOLUME_STACK


def _updated_header(picture: Picture, details: MrcDetails) -> tuple[Any, bytes]:
    header, extended = details.fields(), details.extended
    header.map, header.machst = b"MAP ", utils.machine_stamp_from_byte_order(details.byte_order)
    if picture.metadata.enlarged > 1:
        _enlarge(header, picture)
        if extended and header.exttyp != b"CCP4":  # That one lists symmetries, which still hold.
            report_dropped(["the extended MRC header"])
            header.nsymbt, header.exttyp, extended = 0, b"", b""
    if picture.metadata.axes_given and _cell_axes(header)["Z"] == "z":
        section = header.cella.z / max(header.mz, 1)
        _set_space_group(header, picture)
        header.cella.z = section * header.mz
    return header, extended


def _enlarge(header: Any, picture: Picture) -> None:
    """Divide the voxels, while the edges of the map stay where they are."""
    sizes = _spacing(header)
    *outer, header.ny, header.nx = picture.data.shape
    header.nz = math.prod(outer)
    # Angstroms along the cell's sides: to the first voxel's centre, and how far that moves.
    corner, move = np.zeros(3), np.zeros(3)
    for (axis, side), letter in zip(_cell_axes(header).items(), picture.axes[::-1], strict=False):
        factor, start = picture.enlargement(letter), f"n{axis.lower()}start"
        size, index = sizes.get(axis, 0) * _ANGSTROMS, "xyz".index(side)
        corner[index], move[index] = header[start] * size, -size * (1 - 1 / factor) / 2
        header[start] *= factor
        header[f"m{side}"] *= factor
    # Only the origin, which is Cartesian, can state a part of a voxel.
    sides, origin = _cell_sides(header), np.array(header.origin.item())
    header.origin = tuple((origin if origin.any() else sides @ corner) + sides @ move)


def _cell_sides(header: Any) -> np.ndarray:
    """As columns, the unit vectors of the cell's sides: the first along x, the second in z = 0."""
    alpha, beta, gamma = np.cos(np.radians(header.cellb.item()))
    cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).round(12)
    if np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > 1e-9:
        return np.linalg.cholesky(cosines).T
    return np.eye(3)  # Many programs leave the angles at 0.
