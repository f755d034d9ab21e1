"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from csrecover.files.guards import check_size
from csrecover.files.variables import choose_variable

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    name: name for name in _INTEGERS
}


def read_matlab(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    """One numeric variable, dense or sparse, and its name."""
    with path.open("rb") as file:
        head = file.read(16)
    read = _read_hdf5 if head.startswith((b"MATLAB 7.3", b"\x89HDF")) else _read_classic
    return read(path, name, size_limit)


def write_matlab(path: Path, array: Any, name: str) -> None:
    """Write one variable, under the name `x` if MATLAB would not accept its own."""
    name = name if re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) else "x"
    with path.open("wb") as file:
        scipy.io.savemat(file, {name: array}, oned_as="column")


def _read_classic(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    with path.open("rb") as file:
        listed = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(file)}
        numeric = {k: s for k, (s, kind) in listed.items() if kind in _CLASSES or kind == "sparse"}
        name = choose_variable(path, numeric, name)
        shape, kind = listed[name]
        # A sparse logical matrix is listed as logical, so one byte a value may overstate it.
        if kind != "sparse":
            itemsize = np.dtype(_CLASSES[kind]).itemsize
            check_size(path, shape, itemsize, size_limit, whole=kind != "logical")
        file.seek(0)
        array = scipy.io.loadmat(file, variable_names=[name])[name]
    # MATLAB stores whole-valued doubles in the smallest integer type that holds them.
    if kind in _CLASSES and array.dtype.kind != "c":
        array = array.astype(_CLASSES[kind], copy=False)
    return array, name


def _read_hdf5(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    import h5py

    with h5py.File(path, "r") as file:
        # A link or an external store would read some other file.
        own = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
        shapes = {key: shape for key in own if (shape := _hdf5_shape(file[key])) is not None}
        name = choose_variable(path, shapes, name)
        node = file[name]
        if "MATLAB_sparse" not in node.attrs:
            array = _hdf5_values(path, node, size_limit).T
            return (array.astype(bool) if _hdf5_class(node) == "logical" else array), name
        if "data" not in node:
            return scipy.sparse.csc_array(shapes[name]), name
        parts = tuple(_hdf5_values(path, node[key], size_limit) for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array(parts, shape=shapes[name]), name


def _hdf5_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _hdf5_shape(node: Any) -> tuple[int, ...] | None:
    """The shape as MATLAB shows it, or None for text, cells, structures and empty arrays."""
    if _hdf5_class(node) not in _CLASSES or node.attrs.get("MATLAB_empty", 0):
        return None
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    return node.shape[::-1] if hasattr(node, "shape") else None


def _hdf5_values(path: Path, dataset: Any, size_limit: float) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError("its values are kept in another file")
    check_size(path, dataset.shape[::-1], dataset.dtype.itemsize, size_limit)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
