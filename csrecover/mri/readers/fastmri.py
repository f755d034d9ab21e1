"""fastMRI's files: `kspace` as (slice, coil, row, column), with the readout down the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.guards import check_size, shape_text
from csrecover.files.hdf5 import dataset_values, open_hdf5
from csrecover.mri.readers.base import Place, RawData, several
from csrecover.mri.readers.header import known_spacing, parse_header
from csrecover.mri.readers.written import check_written
from csrecover.mri.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class FastMriFile(RawData):
    path: Path
    mask: Array

    def reader(self, place: Place) -> Callable[[], Scan]:
        return partial(_read, self.path, place.get("S", 0), self.mask)


def open_fastmri(path: Path, file: Any, size_limit: float) -> FastMriFile:
    kspace = file["kspace"]
    shape = kspace.shape
    if len(shape) not in (3, 4) or kspace.dtype.kind != "c":
        raise InputError(
            f"{path} has a kspace of {shape_text(shape)} {kspace.dtype}, not fastMRI's complex "
            f"(slice, coil, row, column); name it as {path}:kspace, and its axes with --axes"
        )
    check_written(path, kspace)
    check_size(path, shape, kspace.dtype.itemsize, size_limit, whole=False)
    check_size(path, shape[1:], kspace.dtype.itemsize, size_limit)
    mask = np.ones(shape[-1], bool)
    if "mask" in file:
        mask = dataset_values(path, file["mask"], size_limit).squeeze().astype(bool)
    if mask.shape not in (shape[-1:], shape[-2:]):
        raise InputError(
            f"{path} has a mask of {shape_text(mask.shape)} for {shape[-1]} columns; "
            "give it one value for each"
        )
    view, spacing = shape[-2:], {}
    if "ismrmrd_header" in file:
        header = parse_header(file["ismrmrd_header"])
        view, spacing = tuple(header.view[:0:-1].tolist()), known_spacing(header.spacing[[0, 2, 1]])
    for name in {"reconstruction_rss", "reconstruction_esc"} & set(file):
        view = file[name].shape[-2:]
    counts = several({"S": shape[0]})
    return FastMriFile(path=path.resolve(), mask=mask, counts=counts, view=view, spacing=spacing)


def _read(path: Path, index: int, mask: Array) -> Scan:
    with open_hdf5(path) as file:
        kspace = np.where(mask, file["kspace"][index], 0)
    return Scan(kspace.reshape(-1, *kspace.shape[-2:]))
