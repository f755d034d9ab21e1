"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_length, check_size
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray
from csrecover.files.variables import choose_variable


def read_npy(source: Source) -> list[Picture]:
    """The array of a .npy file, left on disk."""
    return [Picture.unnamed(open_npy(source.path, source.size_limit))]


def open_npy(path: Path, size_limit: float) -> RawArray:
    """Where in a .npy file its values lie."""
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    _check_numeric(path, dtype)
    check_size(path, shape, dtype.itemsize, size_limit, whole=False)
    check_length(path, "NumPy", offset + math.prod(shape) * dtype.itemsize)
    return RawArray(path.resolve(), offset, shape, dtype, fortran_order)


def write_npy(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write an array that is in memory."""
    npy.write_array(file, pictures[0].data, allow_pickle=False)


def create_npy(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> list[RawArray]:
    """A .npy file whose values are still to be written."""
    shape, dtype = pictures[0].data.shape, pictures[0].data.dtype
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    offset = file.tell()
    file.truncate(offset + math.prod(shape) * dtype.itemsize)
    return [RawArray(Path(file.name), offset, shape, dtype)]


def read_npz(source: Source) -> list[Picture]:
    """One array of an archive, or the matrix of `scipy.sparse.save_npz`."""
    path, name, size_limit = source.path, source.variable, source.size_limit
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
    if name is None and {"format", "shape", "data"} <= headers.keys():
        import scipy.sparse

        for shape, _, dtype in headers.values():
            check_size(path, shape, dtype.itemsize, size_limit)
        return [Picture.unnamed(scipy.sparse.load_npz(path))]
    numeric = {key: shape for key, (shape, _, dtype) in headers.items() if dtype.kind in "biufc"}
    if headers and not numeric:
        _check_numeric(path, next(iter(headers.values()))[2])
    name = choose_variable(path, numeric, name)
    check_size(path, numeric[name], headers[name][2].itemsize, size_limit)
    with np.load(path, allow_pickle=False) as arrays:
        return [Picture.unnamed(arrays[name], variable=name)]


def write_npz(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """An archive of one array."""
    name = f"{pictures[0].metadata.variable}.npy"
    with zipfile.ZipFile(file, "w") as archive, archive.open(name, "w", force_zip64=True) as member:
        write_npy(member, path, pictures)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first_version = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)


def _check_numeric(path: Path, dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded; save a numeric array"
        )
    if dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of type {dtype}, not numbers; save a numeric array")
