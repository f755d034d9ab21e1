"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from csrecover.errors import InputError
from csrecover.files.guards import check_size, damaged
from csrecover.files.raw import RawArray
from csrecover.files.variables import choose_variable


def open_npy(path: Path, size_limit: float) -> RawArray:
    """The array of a .npy file, left on disk."""
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    _check_numeric(path, dtype)
    check_size(path, shape, dtype.itemsize, size_limit, whole=False)
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise damaged(path, "NumPy", "it is shorter than its header says")
    return RawArray(path.resolve(), offset, shape, dtype, fortran_order)


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> RawArray:
    """A .npy file whose values are still to be written."""
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        offset = file.tell()
        file.truncate(offset + math.prod(shape) * dtype.itemsize)
    return RawArray(path.resolve(), offset, shape, dtype)


def read_npz(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    """One array of an archive and its name, or the matrix of `scipy.sparse.save_npz`."""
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
        return scipy.sparse.load_npz(path), "x"
    numeric = {key: shape for key, (shape, _, dtype) in headers.items() if dtype.kind in "biufc"}
    if headers and not numeric:
        _check_numeric(path, next(iter(headers.values()))[2])
    name = choose_variable(path, numeric, name)
    check_size(path, numeric[name], headers[name][2].itemsize, size_limit)
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[name], name


def write_npz(path: Path, array: np.ndarray, name: str) -> None:
    """An archive of one array."""
    member = f"{name}.npy"
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=True) as file:
        npy.write_array(file, array, allow_pickle=False)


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
