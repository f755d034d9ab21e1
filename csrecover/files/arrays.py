"""Vectors and matrices in .npy, .npz, .mat, Matrix Market and text files."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from csrecover.errors import InputError
from csrecover.files import guards
from csrecover.files.atomic import atomic_write
from csrecover.files.numpy_files import open_npy, read_npz, write_npz
from csrecover.files.text import Dialect, read_table, write_table

ARRAY_FORMATS = ("NumPy", "NumPy archive", "MATLAB", "Matrix Market", "text")


def split_spec(spec: str | Path) -> tuple[Path, str | None]:
    """The file and the variable of `file.mat:name`. A file that has that very name wins."""
    file, _, name = str(spec).rpartition(":")
    if file.lower().endswith((".mat", ".npz")) and not Path(spec).exists():
        return Path(file), name or None
    return Path(spec), None


def read_array(spec: str | Path, *, size_limit: float | None = None) -> Any:
    """A NumPy array or SciPy sparse matrix. A text file of one row or column gives a vector.

    `size_limit` is in gigabytes.
    """
    path, name = split_spec(spec)
    kind = guards.format_of_file(path)
    if kind not in ARRAY_FORMATS:
        raise InputError(f"{path} is a {kind} image; give an array in .npy, .mat, .mtx or CSV")
    array, _, _ = read_stored(path, kind, name, size_limit, skip_gaps=True)
    return array.ravel() if kind == "text" and 1 in array.shape else array


def read_stored(
    path: Path, kind: str, name: str | None, size_limit: float | None, skip_gaps: bool = False
) -> tuple[Any, str, Dialect | None]:
    """An array in the shape it was stored in, its variable's name, and its text dialect."""
    limit, dialect = size_limit or guards.SIZE_LIMIT, None
    with guards.reading(path, kind):
        if kind == "NumPy":
            stored = open_npy(path, limit)
            guards.check_size(path, stored.shape, stored.dtype.itemsize, limit)
            array = stored.read()
        elif kind == "NumPy archive":
            array, name = read_npz(path, name, limit)
        elif kind == "MATLAB":
            from csrecover.files.matlab import read_matlab

            array, name = read_matlab(path, name, limit)
        elif kind == "Matrix Market":
            array = _read_matrix_market(path, limit)
        else:
            array, dialect = read_table(path, skip_gaps=skip_gaps)
        return _validated(path, array), name or "x", dialect


def _validated(path: Path, array: Any) -> Any:
    if 0 in array.shape:
        raise InputError(f"{path} holds an empty array; check how it was saved")
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of type {array.dtype}; save a numeric array")
    if hasattr(array, "check_format"):
        # SciPy's sparse products trust their indices.
        array.check_format(full_check=True)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _read_matrix_market(path: Path, size_limit: float) -> Any:
    import scipy.io
    import scipy.sparse

    content = path.read_bytes().rstrip() + b"\n"
    rows, columns, entries, layout, _, _ = scipy.io.mminfo(io.BytesIO(content))
    claimed = (rows, columns) if layout == "array" else (max(entries, rows, columns),)
    guards.check_size(path, claimed, 8, size_limit)
    if layout != "array" and entries > len(content):
        raise guards.damaged(path, "Matrix Market", "it is shorter than its header says")
    matrix = scipy.io.mmread(io.BytesIO(content))
    return scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix


def check_array_output(path: str | Path, dtype: DTypeLike, ndim: int) -> None:
    """Refuse, before any work, a format that cannot hold such an array."""
    kind = guards.format_of_name(Path(path))
    if kind not in ARRAY_FORMATS:
        raise InputError(
            f"{path}: an array cannot be written under this suffix; "
            "use .npy, .npz, .mat, .mtx, .csv, .tsv or .txt"
        )
    if ndim > 2 and kind in ("text", "Matrix Market"):
        raise InputError(f"{path}: {kind} cannot hold {ndim} axes; use .npy or .mat")
    if kind == "MATLAB" and np.dtype(dtype) == np.float16:
        raise InputError(f"{path}: MATLAB files cannot hold float16 values; use .npy")


def write_array(
    path: str | Path, array: np.ndarray, *, name: str = "x", dialect: Dialect | None = None
) -> None:
    """Write atomically, in the format of the suffix. `name` is the variable in .mat and .npz."""
    path, array = Path(path), np.asarray(array)
    check_array_output(path, array.dtype, array.ndim)
    kind = guards.format_of_name(path)
    with atomic_write(path) as partial:
        if kind == "NumPy":
            with partial.open("wb") as file:
                np.save(file, array, allow_pickle=False)
        elif kind == "NumPy archive":
            write_npz(partial, array, name)
        elif kind == "MATLAB":
            from csrecover.files.matlab import write_matlab

            write_matlab(partial, array, name)
        elif kind == "Matrix Market":
            import scipy.io

            with partial.open("wb") as file:
                scipy.io.mmwrite(file, array.reshape(len(array), -1), symmetry="general")
        else:
            write_table(partial, np.atleast_1d(array), _dialect_for(path, dialect))


def _dialect_for(path: Path, source: Dialect | None) -> Dialect:
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower())
    if source is None:
        return Dialect(delimiter or " ")
    if delimiter is None or (delimiter == "," and source.delimiter in ",;"):
        return source
    return replace(source, delimiter=delimiter, decimal="." if delimiter == "," else source.decimal)
