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
from csrecover.files.guards import check_size, choose_variable
from csrecover.files.hdf5 import dataset_values, is_numeric, open_hdf5
from csrecover.files.matlab import version_5
from csrecover.files.picture import Picture

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    name: name for name in _INTEGERS
}


def read_matlab(source: Source) -> list[Picture]:
    """One numeric variable, dense or sparse."""
    if h5py.is_hdf5(source.path):
        read = _read_hdf5
    else:
        version, _ = scipy.io.matlab.matfile_version(source.path, appendmat=False)
        read = _read_version_5 if version else _read_version_4
    array, name = read(source.path, source.variable, source.size_limit)
    return [Picture.unnamed(array, variable=name)]


def write_matlab(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write one variable, under the name `x` if MATLAB would not accept its own."""
    name = pictures[0].metadata.variable
    name = name if re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) else "x"
    scipy.io.savemat(file, {name: pictures[0].data}, oned_as="column")


def _read_version_4(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    listed = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(path) if kind != "char"}
    name = choose_variable(path, {key: shape for key, (shape, _) in listed.items()}, name)
    shape, kind = listed[name]
    check_size(path, (path.stat().st_size // 8,) if kind == "sparse" else shape, 8, size_limit)
    array = scipy.io.loadmat(path, variable_names=[name], spmatrix=False)[name]
    array = array.tocsc() if kind == "sparse" else array
    return array.astype(np.result_type(array.dtype, float), copy=False), name


def _read_version_5(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    entries = version_5.list_arrays(path)
    name = choose_variable(path, {key: entry.shape for key, entry in entries.items()}, name)
    entry = entries[name]
    claimed = ((entry.length // 8,), 8) if entry.sparse else (entry.shape, entry.dtype.itemsize)
    check_size(path, *claimed, size_limit)
    return version_5.load_array(path, entry), name


def _read_hdf5(path: Path, name: str | None, size_limit: float) -> tuple[Any, str]:
    with open_hdf5(path) as file:
        nodes = dict(_hdf5_parts("", file))
        shapes = {key: shape for key in nodes if (shape := _hdf5_shape(nodes[key])) is not None}
        name = choose_variable(path, shapes, name)
        node = nodes[name]
        if "MATLAB_sparse" not in node.attrs:
            array = dataset_values(path, node, size_limit)
            array = array.T if _is_column_major(node) else array
            return (array.astype(bool) if _hdf5_class(node) == "logical" else array), name
        if "data" not in node:
            return scipy.sparse.csc_array(shapes[name]), name
        parts = tuple(dataset_values(path, node[key], size_limit) for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array(parts, shape=shapes[name]), name


def _hdf5_parts(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """Variables, and what cells and structures hold, named as MATLAB names them."""
    if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
        # Objects and function handles are groups too.
        is_object = "MATLAB_class" in node.attrs and _hdf5_class(node) != "struct"
        for key in () if is_object else node:
            # A link could lead to some other file.
            if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5_parts(f"{name}.{key}" if name else key, node[key])
    elif _hdf5_class(node) == "cell" and _holds_references(node):
        for number, reference in enumerate(node[()].ravel(), start=1):
            yield from _hdf5_parts(f"{name}{{{number}}}", node.file[reference])
    elif "MATLAB_class" not in node.attrs and _holds_references(node):
        # One field of an array of structures.
        owner, _, field = name.rpartition(".")
        for number, reference in enumerate(node[()].ravel(), start=1):
            yield from _hdf5_parts(f"{owner}({number}).{field}", node.file[reference])
    elif not isinstance(node, h5py.Datatype):
        yield name, node


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(h5py.check_ref_dtype(node.dtype))


def _is_column_major(dataset: Any) -> bool:
    """Whether MATLAB or Octave wrote it; other programs save plain HDF5 under .mat too."""
    by_matlab = dataset.file.userblock_size or "MATLAB_class" in dataset.attrs
    return bool(by_matlab or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs)


def _hdf5_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _hdf5_shape(node: Any) -> tuple[int, ...] | None:
    """The shape as MATLAB shows it, or None for text, objects and empty arrays."""
    if _hdf5_class(node) not in _CLASSES or node.attrs.get("MATLAB_empty", 0):
        return None
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if not is_numeric(node):
        return None
    return node.shape[::-1] if _is_column_major(node) else node.shape
