"""Tells which kind of raw data a file holds, and opens it, or says how to convert it."""

import math
import re
import struct
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.formats import format_of_name
from csrecover.files.guards import SIZE_LIMIT, check_frames, reading
from csrecover.files.images import find_source
from csrecover.files.naming import split_spec
from csrecover.mri.readers.arrays import open_kspace
from csrecover.mri.readers.base import RawData

# Other vendors' raw files, by their names: whose they are, and the ISMRMRD project's converter.
_FOREIGN = {
    r"P\d+\.7.*|ScanArchive_.*\.h5": ("GE's", "ge_to_ismrmrd"),
    r".*\.(raw|lab|sin|data|list)": ("Philips'", "philips_to_ismrmrd"),
    r"fid|rawdata\.job\d+": ("Bruker's or Agilent's", "bruker_to_ismrmrd or a like tool"),
}
# From Siemens' software VD on, a .dat starts with a zero and a count of measurements up to this.
_MOST_MEASUREMENTS = 64
# One of VB starts with the length of its header, the number of that header's parts, and this name.
_FIRST_PART = b"Config\0"


def open_raw(spec: str, axes: str | None, is_on_grid: bool, size_limit: float | None) -> RawData:
    raw = _open_by_kind(spec, axes, is_on_grid, size_limit)
    check_frames(split_spec(spec)[0], math.prod(raw.counts.values()), size_limit or SIZE_LIMIT)
    return raw


def _open_by_kind(
    spec: str, axes: str | None, is_on_grid: bool, size_limit: float | None
) -> RawData:
    path = split_spec(spec)[0]
    if is_siemens(path):
        return _open_siemens(path, size_limit)
    source = find_source(spec, size_limit)
    if source.kind == "HDF5" and axes is None:
        from csrecover.files.hdf5 import open_hdf5
        from csrecover.mri.readers.fastmri import open_fastmri
        from csrecover.mri.readers.ismrmrd import is_ismrmrd, open_ismrmrd

        with open_hdf5(source.path) as file:
            if is_ismrmrd(group := file.get(source.variable or "dataset")):
                return open_ismrmrd(source.path, group, source.size_limit)
            if source.variable is None and "kspace" in file:
                return open_fastmri(source.path, file, source.size_limit)
    try:
        return open_kspace(spec, axes, is_on_grid, size_limit)
    except InputError:
        refuse_foreign(path)
        raise


def is_siemens(path: Path) -> bool:
    if format_of_name(path) not in (None, "text") or not path.is_file():
        return False
    with reading(path, "input"), path.open("rb") as file:
        head = file.read(8 + len(_FIRST_PART)).ljust(8, b"\xff")
    first, second = struct.unpack_from("<II", head)
    is_later = first == 0 and 1 <= second <= _MOST_MEASUREMENTS and path.suffix.lower() == ".dat"
    return is_later or head[8:] == _FIRST_PART


def refuse_foreign(path: Path) -> None:
    for pattern, (vendor, converter) in _FOREIGN.items():
        if re.fullmatch(pattern, path.name, re.IGNORECASE):
            raise InputError(
                f"{path} looks like {vendor} raw data, which is not read directly; convert it to "
                f"ISMRMRD with {converter}, or save its k-space as an array"
            )


def _open_siemens(path: Path, size_limit: float | None) -> RawData:
    try:
        from csrecover.mri.readers.siemens import open_siemens
    except ImportError as error:
        raise InputError(
            f"{path}: Siemens raw data needs the extra csrecover[siemens]; "
            "run pip install twixtools"
        ) from error
    return open_siemens(path, size_limit or SIZE_LIMIT)
