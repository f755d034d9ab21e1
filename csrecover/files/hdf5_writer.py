"""Writing one HDF5 dataset, with the attributes and scales of its source.

The library cannot recover from a failed write, so it only lays the file out, in memory.
"""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from csrecover.files.columns import enlarged_coordinates
from csrecover.files.enlarging import without_pixel_sizes
from csrecover.files.hdf5 import NO_DATA_ATTRIBUTE, SPACING_ATTRIBUTE, Hdf5Details
from csrecover.files.picture import Picture, guess_axes
from csrecover.files.raw import RawArray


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
