"""One dataset of an HDF5 file, through h5py, in its stored order, with attributes and scales.

The library cannot recover from a failed write, so it only lays a new file out, in memory.
"""

import contextlib
import io
import json
import math
import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import micrometres, without_pixel_sizes
from csrecover.files.columns import enlarged_coordinates
from csrecover.files.formats import Source
from csrecover.files.guards import check_frames, check_size, choose_variable, damaged, reading
from csrecover.files.picture import Metadata, Picture, guess_axes
from csrecover.files.raw import Deferred, Parts, RawArray, boxes
from csrecover.files.values import as_no_data
from csrecover.inputs import declare_input

# The voxel size as Fiji and ilastik store it: micrometres along depth, rows and columns.
SPACING_ATTRIBUTE = "element_size_um"
NO_DATA_ATTRIBUTE = "_FillValue"
# Of virtual datasets inside each other. Beamlines use two or three levels.
_DEEPEST_NESTING = 8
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
    # Importing it registers the filters that detectors use: bitshuffle, LZ4, Blosc, Zstandard.
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401
    with reading(path, "HDF5"), h5py.File(path, "r", locking="best-effort") as file:
        yield file


def member(group: Any, name: str) -> Any:
    """The group or dataset at a path below `group`, or None. A broken link is an error."""
    node = group.file if name.startswith("/") else group
    for step in filter(None, name.split("/")):
        if not isinstance(node, h5py.Group) or (link := node.get(step, getlink=True)) is None:
            return None
        parent, node = node, node.get(step)
        if node is None:
            if isinstance(link, h5py.SoftLink):
                member(parent, link.path)  # The break may be further along.
            target = f"{getattr(link, 'filename', '')}:{link.path}".lstrip(":")
            raise _missing_target(parent.file.filename, posixpath.join(parent.name, step), target)
        declare_input(node.file.filename)
    return node


def _missing_target(holder: str, name: str, target: str) -> InputError:
    return InputError(
        f"{name} in {holder} refers to {target}, which is missing or unreadable; "
        "copy the files that belong together, and keep their folders as they were"
    )


def dataset_values(path: Path, dataset: Any, size_limit: float) -> np.ndarray:
    """All the values of a dataset that passes the guards."""
    check_readable(path, dataset)
    check_size(path, dataset.shape, dataset.dtype.itemsize, size_limit)
    return _numbers(np.asarray(dataset[()]))


def dataset_array(path: Path, dataset: Any, size_limit: float) -> RawArray | Deferred:
    """As `dataset_values`, but they stay on disk, in whichever file a link has led to."""
    check_readable(path, dataset)
    shape, dtype = dataset.shape, _numbers(np.empty(0, dataset.dtype)).dtype
    check_size(path, shape, dtype.itemsize, size_limit, whole=False)
    if len(shape) > 2:
        check_frames(path, shape[0], size_limit)
    holder = Path(dataset.file.filename).absolute()
    if _is_plain(dataset):
        return RawArray(holder.resolve(), dataset.id.get_offset(), shape, dataset.dtype)
    # After a link, `dataset.name` need not be a name in the file that holds the dataset.
    name = dataset.file[dataset.ref].name
    return Deferred(path, "HDF5", shape, dtype, partial(_parts, holder, name))


def check_readable(path: Path, dataset: Any, depth: int = 0) -> None:
    """Refuse a dataset whose values are absent, or packed by a filter that is not installed."""
    declare_input(dataset.file.filename)
    if dataset.external:
        # The format lets these be any bytes of any file, so they are not copied into a result.
        raise InputError(
            f"{path} keeps the values of {dataset.name} as bare bytes in another file; "
            "gather them into one file with h5repack -l CONTI"
        )
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with the HDF5 filter {name.decode()[:20] or code}, which "
                "needs the extra csrecover[hdf5]; run pip install hdf5plugin, or save it with gzip"
            )
    if dataset.is_virtual:
        _check_sources(path, dataset, depth)
    elif (share := unwritten_share(dataset)) and NO_DATA_ATTRIBUTE not in dataset.attrs:
        doubt(
            f"{path}: {share:.1%} of {dataset.name} was never written, and reads as "
            f"{dataset.fillvalue}; check that the recording was complete"
        )


def unwritten_share(dataset: Any) -> float:
    if not dataset.size:
        return 0.0
    if dataset.chunks is None:
        return 0.0 if dataset.id.get_storage_size() else 1.0
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return max(0, 1 - dataset.id.get_num_chunks() / math.prod(-(-n // side) for n, side in sides))


def _check_sources(path: Path, dataset: Any, depth: int) -> None:
    """HDF5 reads the fill value, without a word, wherever a virtual dataset lacks its source."""
    holder = dataset.file.filename
    if depth > _DEEPEST_NESTING:
        raise damaged(path, "HDF5", "its virtual datasets refer to each other in a circle")
    settings, covered = dataset.id.get_create_plist(), 0.0
    for index in range(settings.get_virtual_count()):
        stated = settings.get_virtual_filename(index), settings.get_virtual_dsetname(index)
        place = settings.get_virtual_vspace(index)
        covered += math.inf if _is_unlimited(place) else place.get_select_npoints()
        if "%b" in "".join(stated):
            # Numbered sources. The dataset ends where they do, so only the first must be there.
            stated = tuple(name.replace("%b", "0") for name in stated)
        file_name, name = (name.replace("%%", "%") for name in stated)
        found = _source_file(Path(holder), file_name)
        with open_hdf5(found) if found else contextlib.nullcontext() as file:
            source = None if file is None else member(file, name)
            if not isinstance(source, h5py.Dataset):
                raise _missing_target(holder, dataset.name, f"{file_name}:{name}")
            if not _is_unlimited(place) and not _holds(source, settings, index):
                raise damaged(found or path, "HDF5", f"{name} is smaller than {holder} expects")
            check_readable(found or path, source, depth + 1)
    if covered < dataset.size:
        doubt(
            f"{path}: {1 - covered / dataset.size:.1%} of the virtual dataset {dataset.name} has "
            f"no source, and reads as {dataset.fillvalue}; check that the recording was complete"
        )


def _source_file(holder: Path, name: str) -> Path | None:
    """Where HDF5 finds the source of a virtual dataset; it tries these places in this order."""
    if name == ".":
        return holder
    stated = Path(name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    folders: list[str | Path] = [
        *filter(None, prefixes.split(os.pathsep)),
        holder.parent,
        ".",
        holder.resolve().parent,
    ]
    places = [Path(folder, stated.name if stated.is_absolute() else stated) for folder in folders]
    return next(filter(os.path.isfile, [stated] * stated.is_absolute() + places), None)


def _is_unlimited(selection: Any) -> bool:
    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return False
    regular = selection.get_regular_hyperslab() if selection.is_regular_hyperslab() else ()
    return any(h5py.h5s.UNLIMITED in numbers for numbers in regular)


def _holds(source: Any, settings: Any, index: int) -> bool:
    """Whether a source has all that is taken from it. That of an aborted scan does not."""
    taken = settings.get_virtual_srcspace(index)
    if taken.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return bool(source.size >= settings.get_virtual_vspace(index).get_select_npoints())
    last = taken.get_select_bounds()[1]
    return len(last) == source.ndim and all(np.less(last, source.shape))


def open_dataset(source: Source) -> list[Picture]:
    """The dataset that is asked for, or the only one, with its values left on disk."""
    path = source.path
    with open_hdf5(path) as file:
        name = _choose(path, file, source.variable and source.variable.strip("/"))
        dataset = member(file, name)
        data = dataset_array(path, dataset, source.size_limit)
        stated = next(iter(np.ravel(dataset.attrs.get(NO_DATA_ATTRIBUTE))))
        metadata = Metadata(
            variable=name,
            spacing=_spacing(dataset),
            no_data=as_no_data(stated, data.dtype),
            native=_details(file, name, source),
        )
        return [Picture(data, _axes(dataset), metadata)]


def _choose(path: Path, file: Any, name: str | None) -> str:
    if name and is_numeric(member(file, name)):
        return name
    found = _datasets(file)
    shapes = {key: node.shape for key, node in found.items() if not node.is_scale}
    return choose_variable(path, shapes, name or None)


def _datasets(file: Any) -> dict[str, Any]:
    """The file's own numeric datasets or, if it has no array, those that it links to."""
    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if is_numeric(node):
            found[name] = node

    file.visititems(visit)
    if all(node.size < 2 for node in found.values()):
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for name in (name for name, link in links.items() if isinstance(link, h5py.ExternalLink)):
            visit(name, node := member(file, name))
            if isinstance(node, h5py.Group):
                node.visititems(lambda key, one, name=name: visit(f"{name}/{key}", one))
    return found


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
        and not dataset.is_virtual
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
