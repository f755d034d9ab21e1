"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from csrecover.files.formats import Source
from csrecover.files.guards import check_size
from csrecover.files.picture import Picture
from csrecover.files.variables import choose_variable

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    name: name for name in _INTEGERS
}


def read_matlab(source: Source) -> list[Picture]:
    """One numeric variable, dense or sparse."""
    read = _read_hdf5 if h5py.is_hdf5(source.path) else _read_classic
    array, name = read(source.path, source.variable, source.size_limit)
    return [Picture.unnamed(array, variable=name)]


def write_matlab(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write one variable, under the name `x` if MATLAB would not accept its own."""
    name = pictures[0].metadata.variable
    name = name if re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) else "x"
    scipy.io.savemat(file, {name: pictures[0].data}, oned_as="column")


def _read_classic(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    listed = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(path)}
    shapes = {k: shape for k, (shape, kind) in listed.items() if kind in (*_CLASSES, "sparse")}
    inner: dict[str, Any] = {}
    containers = [key for key, (_, kind) in listed.items() if kind in ("cell", "struct")]
    if containers and name not in shapes:
        loaded = scipy.io.loadmat(path, variable_names=containers)
        inner = {key: part for one in containers for key, part in _classic_parts(one, loaded[one])}
    name = choose_variable(path, shapes | {key: part.shape for key, part in inner.items()}, name)
    if name in inner:
        return inner[name], name
    shape, kind = listed[name]
    # A sparse logical matrix is listed as logical, so its shape says nothing of its size.
    if kind not in ("sparse", "logical"):
        check_size(path, shape, np.dtype(_CLASSES[kind]).itemsize, size_limit)
    array = scipy.io.loadmat(path, variable_names=[name])[name]
    # MATLAB stores whole-valued doubles in the smallest integer type that holds them.
    if kind in _CLASSES and array.dtype.kind != "c":
        array = array.astype(_CLASSES[kind], copy=False)
    return array, name


def _classic_parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays inside cells and single structures, named as MATLAB names them."""
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _classic_parts(f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel("F"), start=1):
            if cell is not None:
                yield from _classic_parts(f"{name}{{{number}}}", cell)


def _read_hdf5(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    with h5py.File(path, "r") as file:
        nodes = dict(_hdf5_parts("", file))
        shapes = {key: shape for key in nodes if (shape := _hdf5_shape(nodes[key])) is not None}
        name = choose_variable(path, shapes, name)
        node = nodes[name]
        if "MATLAB_sparse" not in node.attrs:
            array = _hdf5_values(path, node, size_limit).T
            return (array.astype(bool) if _hdf5_class(node) == "logical" else array), name
        if "data" not in node:
            return scipy.sparse.csc_array(shapes[name]), name
        parts = tuple(_hdf5_values(path, node[key], size_limit) for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array(parts, shape=shapes[name]), name


def _hdf5_parts(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """Variables, and what cells and structures hold, named as MATLAB names them."""
    if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
        for key in node:
            # A link could lead to some other file.
            if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5_parts(f"{name}.{key}" if name else key, node[key])
    elif _hdf5_class(node) == "cell" and h5py.check_ref_dtype(node.dtype):
        for number, reference in enumerate(node[()].ravel(), start=1):
            yield from _hdf5_parts(f"{name}{{{number}}}", node.file[reference])
    else:
        yield name, node


def _hdf5_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _hdf5_shape(node: Any) -> tuple[int, ...] | None:
    """The shape as MATLAB shows it, or None for text, objects and empty arrays."""
    if _hdf5_class(node) not in _CLASSES or node.attrs.get("MATLAB_empty", 0):
        return None
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    return None if node.dtype.hasobject else node.shape[::-1]


def _hdf5_values(path: Path, dataset: Any, size_limit: float) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError("its values are kept in another file")
    check_size(path, dataset.shape[::-1], dataset.dtype.itemsize, size_limit)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
