"""Formats that hold an array and nothing else: NumPy's, BART's and Matrix Market.

Nothing is ever unpickled. BART keeps complex64 in Fortran order in a .cfl file, and the sizes in a
.hdr file.
"""

import io
import math
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from csrecover.errors import InputError
from csrecover.files.atomic import atomic_file, commit
from csrecover.files.formats import Source
from csrecover.files.guards import (
    check_length,
    check_size,
    choose_variable,
    damaged,
    reading,
    shape_text,
    too_short,
)
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray

_CFL_TYPE = np.dtype("<c8")
_CFL_DIMENSIONS = 16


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


def open_cfl(source: Source) -> list[Picture]:
    """The array, left on disk. Axis n is BART's dimension n; trailing ones are dropped."""
    path, shape = source.path, _read_sizes(source.path)
    while len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    check_size(path, shape, _CFL_TYPE.itemsize, source.size_limit, whole=False)
    if path.stat().st_size != math.prod(shape) * _CFL_TYPE.itemsize:
        raise damaged(path, "BART", f"it does not hold the {shape_text(shape)} values of its .hdr")
    return [Picture.unnamed(RawArray(path.resolve(), 0, shape, _CFL_TYPE, fortran_order=True))]


def write_cfl(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write the values, and only once they are safe, the sizes."""
    array = pictures[0].data
    file.write(np.ascontiguousarray(array.T, _CFL_TYPE).data)
    commit(file)
    sizes = array.shape + (1,) * (_CFL_DIMENSIONS - array.ndim)
    with atomic_file(path.with_suffix(".hdr")) as header:
        header.write(f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode())


def _read_sizes(path: Path) -> tuple[int, ...]:
    header = path.with_suffix(".hdr")
    if not header.is_file():
        raise InputError(f"{path} needs {header.name}, which holds its sizes; put it beside it")
    with reading(header, "BART"):
        text = header.read_text(encoding="utf-8-sig", errors="replace")
    line = re.search(r"^# *Dimensions\s+(\d[\d \t]*)$", text, re.MULTILINE)
    if line is None:
        raise damaged(header, "BART", 'it has no sizes under "# Dimensions"')
    return tuple(map(int, line[1].split()))


def read_matrix(source: Source) -> list[Picture]:
    """The matrix, sparse if it was stored so."""
    import scipy.io
    import scipy.sparse

    content = source.path.read_bytes().rstrip() + b"\n"
    rows, columns, entries, layout, _, _ = scipy.io.mminfo(io.BytesIO(content))
    claimed = (rows, columns) if layout == "array" else (max(entries, rows, columns),)
    check_size(source.path, claimed, 8, source.size_limit)
    if layout != "array" and entries > len(content):
        raise too_short(source.path, source.kind)
    matrix = scipy.io.mmread(io.BytesIO(content), spmatrix=False)
    sparse = scipy.sparse.issparse(matrix)
    return [Picture.unnamed(scipy.sparse.csr_array(matrix) if sparse else matrix)]


def write_matrix(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write a dense matrix, or a vector as a column."""
    import scipy.io

    # SciPy's writer is C++, and an error that is raised inside it can end the process.
    array, content = pictures[0].data, io.BytesIO()
    scipy.io.mmwrite(content, array.reshape(len(array), -1), symmetry="general")
    file.write(content.getbuffer())
