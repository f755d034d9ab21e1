"""Refuses an HDF5 file that claims far more k-space than it stores."""

from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.files.hdf5 import check_readable, unwritten_share

# Slices or readouts. A scan that was stopped early lacks fewer. Chosen by hand.
_MOST_UNWRITTEN = 10_000


def check_written(path: Path, dataset: Any) -> None:
    share = 0.0 if dataset.is_virtual or dataset.external else unwritten_share(dataset)
    if share == 1 or (share > 0.5 and share * len(dataset) > _MOST_UNWRITTEN):
        raise InputError(
            f"{path} claims {len(dataset):,} entries in {dataset.name}, but {share:.0%} of them "
            "were never written; export the scan again"
        )
    check_readable(path, dataset)
