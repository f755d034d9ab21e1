"""One dataset of an HDF5 file, through h5py, in its stored order, with attributes and scales.

The library cannot recover from a failed write, so it only lays a new file out, in memory.
"""

import contextlib
import io
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from csrecover.errors import InputError
from csrecover.files.calibration import micrometres, without_pixel_sizes
from csrecover.files.columns import enlarged_coordinates
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, choose_variable, reading
from csrecover.files.picture import Metadata, Picture, guess_axes
from csrecover.files.raw import Deferred, Parts, RawArray, boxes
from csrecover.files.values import as_no_data

# The voxel size as Fiji and ilastik store it: micrometres along depth, rows and columns.
SPACING_ATTRIBUTE = "element_size_um"
NO_DATA_ATTRIBUTE = "_FillValue"
_AXIS_LABELS = {"time": "T", "channel": "C"} | {letter.lower(): letter for letter in "TZCYX"}


@dataclass(frozen=True)
class Scale:
    """The coordinates that are attached to one axis."""

    axis: int
    name: str
    values: np.ndarray
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Hdf5Details:
    """The attributes of a dataset and of the groups above it, by their paths, and its scales."""

    attributes: dict[str, dict[str, Any]]
    scales: tuple[Scale, ...]


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """An `h5py.File`. Whatever goes wrong in the block becomes one line that names the file."""
    with reading(path, "HDF5"), h5py.File(path, "r", locking="best-effort") as file:
        yield file


def dataset_values(path: Path, dataset: Any, size_limit: float) -> np.ndarray:
    """All the values of a dataset that passes the guards."""
    check_readable(path, dataset)
    check_size(path, dataset.shape, dataset.dtype.itemsize, size_limit)
    return _numbers(np.asarray(dataset[()]))


def check_readable(path: Path, dataset: Any) -> None:
    """Refuse values that lie in other files, or that are packed by a filter h5py lacks."""
    if dataset.external or dataset.is_virtual or not path.samefile(dataset.file.filename):
        raise InputError(f"{path} keeps the values of {dataset.name} in another file; name that")
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with the HDF5 filter {name.decode()[:20] or code}; set "
                "HDF5_PLUGIN_PATH to the plugins of the package hdf5plugin, or save it with gzip"
            )


def open_dataset(source: Source) -> list[Picture]:
    """The dataset that is asked for, or the only one, with its values left on disk."""
    path = source.path
    with open_hdf5(path) as file:
        name = _choose(path, file, source.variable and source.variable.strip("/"))
        dataset = file[name]
        check_readable(path, dataset)
        shape, dtype = dataset.shape, _numbers(np.empty(0, dataset.dtype)).dtype
        check_size(path, shape, dtype.itemsize, source.size_limit, whole=False)
        data: RawArray | Deferred
        if _is_plain(dataset):
            data = RawArray(path.resolve(), dataset.id.get_offset(), shape, dataset.dtype)
        else:
            data = Deferred(path, "HDF5", shape, dtype, partial(_parts, path, name))
        metadata = Metadata(
            variable=name,
            spacing=_spacing(dataset),
            no_data=as_no_data(next(iter(np.ravel(dataset.attrs.get(NO_DATA_ATTRIBUTE)))), dtype),
            native=_details(file, name, source),
        )
        return [Picture(data, _axes(dataset), metadata)]


def _choose(path: Path, file: Any, name: str | None) -> str:
    if name and is_numeric(file.get(name)):
        return name
    found: dict[str, Any] = {}
    file.visititems(lambda key, node: found.update({key: node}) if is_numeric(node) else None)
    shapes = {key: node.shape for key, node in found.items() if not node.is_scale}
    return choose_variable(path, shapes, name or None)


def is_numeric(node: Any) -> bool:
    """Whether this is a dataset of real or complex numbers."""
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return False
    return node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")


def _numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _is_plain(dataset: Any) -> bool:
    """Whether the values lie in one run, bit for bit as NumPy holds them."""
    return (
        dataset.dtype.kind in "iuf"
        and not dataset.file.userblock_size
        and dataset.id.get_offset() is not None
        and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    )


def _parts(path: Path, name: str) -> Parts:
    with open_hdf5(path) as file:
        dataset = file[name]
        for box in boxes(dataset.shape, dataset.dtype.itemsize, dataset.chunks):
            yield box, _numbers(np.asarray(dataset[box]))


def _axes(dataset: Any) -> str:
    """From the labels of the dimensions, or from ilastik's tags."""
    labels = [dimension.label for dimension in dataset.dims]
    with contextlib.suppress(KeyError, TypeError, ValueError):
        labels = [str(axis["key"]) for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    axes = "".join(_AXIS_LABELS.get(label.lower(), "?") for label in labels)
    named = "?" not in axes and len(set(axes)) == dataset.ndim and set(axes) & set("ZYX")
    return axes if named else "?" * dataset.ndim


def _spacing(dataset: Any) -> dict[str, float]:
    stated = np.ravel(dataset.attrs.get(SPACING_ATTRIBUTE, ()))[::-1]
    sizes = zip("XYZ", (micrometres(size, "um") for size in stated), strict=False)
    return {axis: size for axis, size in sizes if size}


def _details(file: Any, name: str, source: Source) -> Hdf5Details:
    steps = name.split("/")
    paths = ["/" + "/".join(steps[:depth]) for depth in range(len(steps) + 1)]
    scales = tuple(
        Scale(axis, one.name, dataset_values(source.path, one, source.size_limit), _kept(one))
        for axis, dimension in enumerate(file[name].dims)
        for one in dimension.values()
        if is_numeric(one) and one.shape == (file[name].shape[axis],)
    )
    return Hdf5Details({path: _kept(file[path]) for path in paths}, scales)


def _kept(node: Any) -> dict[str, Any]:
    """The attributes that mean the same in another file, which references do not."""
    kept = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that NumPy does not have
            dtype = node.attrs.get_id(key).dtype
            if not dtype.hasobject or h5py.check_string_dtype(dtype):
                kept[key] = node.attrs[key]
    return kept


def write_hdf5(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write a picture that is in memory."""
    (target,) = create_hdf5(file, path, pictures)
    file.seek(target.offset)
    file.write(np.ascontiguousarray(pictures[0].data).reshape(-1).view(np.uint8).data)


def create_hdf5(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> list[RawArray]:
    """An uncompressed dataset whose values are still to be written."""
    picture, layout = pictures[0], io.BytesIO()
    shape, dtype = picture.data.shape, picture.data.dtype
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(layout, "w") as hdf5:
        dataset = hdf5.create_dataset(picture.metadata.variable, shape, dtype, dcpl=settings)
        if isinstance(picture.metadata.native, Hdf5Details):
            _copy_details(dataset, picture, picture.metadata.native)
        _describe(dataset, picture)
        # The first value that is written claims the room for all, at the end of the file.
        dataset[(0,) * len(shape)] = np.zeros((), dtype)
        offset = dataset.id.get_offset()
    file.write(layout.getbuffer())
    file.truncate(max(file.tell(), offset + math.prod(shape) * dtype.itemsize))
    return [RawArray(Path(file.name), offset, shape, dtype)]


def _copy_details(dataset: Any, picture: Picture, details: Hdf5Details) -> None:
    for name, attributes in details.attributes.items():
        dataset.file[name].attrs.update(_still_true(attributes, picture))
    for scale in details.scales:
        factor = picture.enlargement(picture.axes[scale.axis])
        if scale.name not in dataset.file:
            enlarge = factor > 1 and len(scale.values) > 1
            values = enlarged_coordinates(scale.values, factor) if enlarge else scale.values
            dataset.file[scale.name] = values
            dataset.file[scale.name].make_scale()
            dataset.file[scale.name].attrs.update(
                {key: value for key, value in scale.attributes.items() if key != "CLASS"}
            )
        dataset.dims[scale.axis].attach_scale(dataset.file[scale.name])


def _still_true(attributes: dict[str, Any], picture: Picture) -> dict[str, Any]:
    if picture.metadata.enlarged == 1 and not picture.metadata.axes_given:
        return attributes
    # `_describe` states the axes anew.
    kept = {key: value for key, value in attributes.items() if key != "axistags"}
    return without_pixel_sizes(kept) if picture.metadata.enlarged > 1 else kept


def _describe(dataset: Any, picture: Picture) -> None:
    metadata = picture.metadata
    if metadata.spacing:
        sizes = [metadata.spacing[axis] for axis in "ZYX" if axis in metadata.spacing]
        dataset.attrs[SPACING_ATTRIBUTE] = sizes
    if metadata.no_data is not None and NO_DATA_ATTRIBUTE not in dataset.attrs:
        dataset.attrs[NO_DATA_ATTRIBUTE] = dataset.dtype.type(metadata.no_data)
    if picture.axes != guess_axes(dataset.shape) and set(picture.axes) <= set("TZCYX"):
        for dimension, letter in zip(dataset.dims, picture.axes, strict=True):
            if metadata.axes_given or not dimension.label:
                dimension.label = letter.lower()
