"""ISMRMRD files: an XML header, and a record for each readout. h5py alone reads them."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.files.guards import check_size
from csrecover.files.hdf5 import open_hdf5
from csrecover.mri.readers.header import parse_header
from csrecover.mri.readers.placing import Loader, Readout
from csrecover.mri.readers.readouts import ReadoutFile, sort_readouts
from csrecover.mri.readers.written import check_written

_RECORDS_AT_ONCE = 256
_USER_COUNTERS = [f"user{number}" for number in range(8)]


def is_ismrmrd(node: Any) -> bool:
    return hasattr(node, "keys") and {"xml", "data"} <= set(node.keys())


def open_ismrmrd(path: Path, group: Any, size_limit: float) -> ReadoutFile:
    header, records = parse_header(group["xml"]), group["data"]
    check_written(path, records)
    check_size(path, records.shape, records.dtype.itemsize, size_limit)
    # Whole records, because HDF5 never frees the samples of those whose head alone is read.
    starts = range(0, max(len(records), 1), _RECORDS_AT_ONCE)
    heads = np.concatenate([records[at : at + _RECORDS_AT_ONCE]["head"].copy() for at in starts])
    loader = partial(_loader, path.resolve(), f"{group.name}/data")
    return sort_readouts(path, header, heads, loader, size_limit, _USER_COUNTERS)


def _loader(path: Path, dataset: str, rows: Array) -> Loader:
    return partial(_load, path, dataset, rows)


def _load(path: Path, dataset: str, rows: Array) -> list[Readout]:
    with open_hdf5(path) as file:
        return [_readout(record) for record in file[dataset][rows]]


def _readout(record: Any) -> Readout:
    head = record["head"]
    coils, count = int(head["active_channels"]), int(head["number_of_samples"])
    samples = np.asarray(record["data"], np.float32).view(np.complex64).reshape(coils, count)
    return Readout(
        head, samples, record["traj"].reshape(count, -1) if len(record["traj"]) else None
    )
