"""ISMRMRD files: which of their readouts make up each scan. `readouts` puts those together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.guards import check_size
from csrecover.files.hdf5 import check_readable
from csrecover.mri.readers.header import Header, known_spacing, parse_header
from csrecover.mri.readers.readouts import CALIBRATION, NOISE, flagged, read_scan, samples_of
from csrecover.mri.readers.series import Place, Series, several
from csrecover.mri.scan import Scan

# Navigators, phase corrections, feedback, dummy scans, coil surveys and phase stabilisation.
_NOT_IMAGE = (NOISE, 23, 24, 26, 27, 28, 29, 30, 31)
_CALIBRATION_AND_IMAGE = 21
_FRAME_COUNTERS = ("repetition", "phase", "set", "contrast")
_MOST_NOISE_READOUTS = 64
_RECORDS_AT_ONCE = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class IsmrmrdSeries(Series):
    """`rows` and `calibration` list the records of each frame and slice."""

    path: Path
    group: str
    header: Header
    rows: dict[tuple[int, int], Vector]
    calibration: dict[tuple[int, int], Vector]
    noise_scan: Vector | None

    def reader(self, place: Place) -> Callable[[], Scan]:
        key = place.get("T", 0), place.get("S", 0)
        # Calibration is often acquired once, with the first frame.
        borrowed = self.calibration.get((0, key[1]))
        reference = borrowed if key not in self.calibration else None
        rows = self.rows[key]
        if key in self.calibration and self.header.has_separate_calibration:
            reference = self.calibration[key]
        elif key in self.calibration:
            rows = np.union1d(rows, self.calibration[key])
        dataset = f"{self.group}/data"
        return partial(read_scan, self.path, dataset, self.header, rows, reference, self.noise_scan)


def is_ismrmrd(node: Any) -> bool:
    return hasattr(node, "keys") and {"xml", "data"} <= set(node.keys())


def open_ismrmrd(path: Path, group: Any, size_limit: float) -> IsmrmrdSeries:
    header, records = parse_header(group["xml"]), group["data"]
    check_readable(path, records)
    check_size(path, records.shape, records.dtype.itemsize, size_limit)
    # Whole records, because HDF5 never frees the samples of those whose head alone is read.
    starts = range(0, max(len(records), 1), _RECORDS_AT_ONCE)
    heads = np.concatenate([records[at : at + _RECORDS_AT_ONCE]["head"].copy() for at in starts])
    is_used = ~flagged(heads, *_NOT_IMAGE)
    is_calibration = flagged(heads, CALIBRATION) & ~flagged(heads, _CALIBRATION_AND_IMAGE)
    imaging = np.flatnonzero(is_used & ~is_calibration)
    _check_supported(path, header, heads[imaging], heads[is_used])
    coils = int(heads["active_channels"][imaging[0]])
    check_size(path, (coils, *header.grid), 8, size_limit)

    counters = heads["idx"]
    frames = _ranks(np.stack([counters[name] for name in _FRAME_COUNTERS], 1), imaging)
    slices = _ranks(counters["slice"][:, None], imaging)
    rows = _grouped(imaging, frames, slices)
    counts = {"T": int(frames.max()) + 1, "S": int(slices.max()) + 1}
    if len(rows) < counts["T"] * counts["S"]:
        raise InputError(
            f"{path} has only {len(rows)} of its {counts['S']} slices times {counts['T']} frames; "
            "if the scan was cut short, remove the last frame"
        )
    spacing = header.spacing.copy()
    if header.dimensions == 2:
        spacing[0] = _slice_distance(heads[imaging]) or spacing[0]
    return IsmrmrdSeries(
        path=path.resolve(),
        group=group.name,
        header=header,
        rows=rows,
        calibration=_grouped(np.flatnonzero(is_used & is_calibration), frames, slices),
        noise_scan=_noise_scan(records, heads, heads[imaging[0]]),
        counts=several(counts),
        view=tuple(header.view[-header.dimensions :].tolist()),
        spacing=known_spacing(spacing),
    )


def _check_supported(path: Path, header: Header, imaging: Vector, used: Vector) -> None:
    problem = None
    if not len(imaging):
        problem = "holds no readouts of an image; give the file of the scan itself"
    elif header.trajectory == "epi":
        problem = "is an EPI scan, which needs its ghosts corrected; regrid and correct it first"
    elif used["encoding_space_ref"].any():
        problem = "has readouts of several encodings; save the first in a file of its own"
    elif len(np.unique(used["active_channels"])) > 1:
        problem = "has readouts with different numbers of coils; keep those of one coil array"
    elif header.trajectory != "cartesian" and imaging["trajectory_dimensions"].min() < 2:
        problem = f"is a {header.trajectory} scan with no trajectory; store it with the readouts"
    if problem:
        raise InputError(f"{path} {problem}")


def _ranks(keys: Vector, imaging: Vector) -> Vector:
    """Each record's rank among the keys of the imaging records, or 0 if it has none of them."""
    ranks = {tuple(key): rank for rank, key in enumerate(np.unique(keys[imaging], axis=0).tolist())}
    return np.array([ranks.get(tuple(key), 0) for key in keys.tolist()])


def _grouped(rows: Vector, frames: Vector, slices: Vector) -> dict[tuple[int, int], Vector]:
    groups: dict[tuple[int, int], list[int]] = {}
    for row in rows:
        groups.setdefault((int(frames[row]), int(slices[row])), []).append(row)
    return {key: np.array(members) for key, members in groups.items()}


def _slice_distance(heads: Vector) -> float:
    """In micrometres, or 0 if the slices have no positions."""
    depths = np.unique(np.round(heads["position"] @ heads["slice_dir"][0], 3))
    return 1000 * float(np.median(np.diff(depths))) if len(depths) > 1 else 0.0


def _noise_scan(records: Any, heads: Vector, imaging: Any) -> Vector | None:
    """At the bandwidth of the imaging readouts, if there is enough of it."""
    coils = int(imaging["active_channels"])
    rows = np.flatnonzero(flagged(heads, NOISE) & (heads["active_channels"] == coils))
    parts = [np.zeros((coils, 0), np.complex64)]
    for row in rows[:_MOST_NOISE_READOUTS]:
        own, wanted = float(heads["sample_time_us"][row]), float(imaging["sample_time_us"])
        parts.append(samples_of(records[row]) * ((own / wanted) ** 0.5 if own and wanted else 1))
    noise_scan = np.concatenate(parts, 1)
    return noise_scan if noise_scan.shape[1] >= 4 * coils and noise_scan.any() else None
