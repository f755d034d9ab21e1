"""The readouts of an ISMRMRD file, put together as one scan."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.files.hdf5 import open_hdf5
from csrecover.mri.readers.header import Header
from csrecover.mri.scan import Scan
from csrecover.mri.units import OVERSHOOT

NOISE, CALIBRATION, _REVERSED = 19, 20, 22


def flagged(heads: Any, *flags: int) -> Any:
    """Whether each has any of these flags, which are numbered from 1."""
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def samples_of(record: Any) -> Vector:
    """As (coil, sample), without those to be discarded."""
    head = record["head"]
    shape = int(head["active_channels"]), int(head["number_of_samples"])
    return np.asarray(record["data"], np.float32).view(np.complex64).reshape(shape)[:, _kept(head)]


def read_scan(
    path: Path,
    dataset: str,
    header: Header,
    rows: Vector,
    reference_rows: Vector | None,
    noise_scan: Vector | None,
) -> Scan:
    with open_hdf5(path) as file:
        records = file[dataset][rows]
        if header.trajectory != "cartesian":
            return _off_grid(records, header, noise_scan)
        kspace, averages = _on_grid(records, header)
        reference = None
        if reference_rows is not None:
            reference, _ = _on_grid(file[dataset][reference_rows], header)
    if len(np.unique(flagged(records["head"], _REVERSED))) > 1:
        doubt("some readouts ran backwards, and their phase is not corrected; look for ghosts")
    noise_scan = None if noise_scan is None else noise_scan / averages**0.5
    return Scan(kspace, noise_scan=noise_scan, reference=reference)


def _kept(head: Any) -> slice:
    return slice(int(head["discard_pre"]), int(head["number_of_samples"] - head["discard_post"]))


def _on_grid(records: Vector, header: Header) -> tuple[Vector, float]:
    """Centred k-space in which repeated readouts are averaged, and how many usually were."""
    grid = header.grid
    kspace = np.zeros((records["head"]["active_channels"][0], *grid), np.complex64)
    visits = np.zeros(grid, np.float32)
    for record in records:
        head, samples = record["head"], samples_of(record)
        steps = [int(head["idx"][f"kspace_encode_step_{step}"]) for step in (2, 1)]
        z, y = steps - header.centres + grid[:2] // 2
        count, first = int(head["number_of_samples"]), _kept(head).start
        if flagged(head, _REVERSED):
            samples, first = samples[:, ::-1], int(head["discard_post"])
        x = grid[2] // 2 - (int(head["center_sample"]) or count // 2) + first
        # An even side has one more step below its centre than above, and a scan may not.
        y, z = (0 if at == side else at for at, side in ((y, grid[1]), (z, grid[0])))
        if min(z, y, x) < 0 or z >= grid[0] or y >= grid[1] or x + samples.shape[1] > grid[2]:
            raise InputError(
                f"line {steps[1]} of partition {steps[0]}, with {count} samples, lies outside the "
                f"encoded matrix of {shape_text(header.encoded.tolist()[::-1])}; correct the header"
            )
        kspace[:, z, y, x : x + samples.shape[1]] += samples
        visits[z, y, x : x + samples.shape[1]] += 1
    kspace /= np.maximum(visits, 1)
    return kspace if header.dimensions == 3 else kspace[:, 0], float(np.median(visits[visits > 0]))


def _off_grid(records: Vector, header: Header, noise_scan: Vector | None) -> Scan:
    """The format fixes no unit. Within ±0.5 it is cycles per pixel; else, per field of view."""
    dimensions, parts, partitions = header.dimensions, [], []
    for record in records:
        head = record["head"]
        points = record["traj"].reshape(head["number_of_samples"], -1)[_kept(head)]
        # A flat trajectory's third column holds weights.
        parts.append(points[:, :dimensions][:, ::-1])
        partitions.append(np.full(len(points), int(head["idx"]["kspace_encode_step_2"])))
    points = np.concatenate(parts)
    shape = header.view[-dimensions:].copy()
    measured = slice(dimensions - points.shape[1], None)
    if np.abs(points).max() <= OVERSHOOT / 2:
        points = points * shape[measured]
    elif (2 * np.abs(points).max(0) > OVERSHOOT * shape[measured]).any():
        shape = header.grid[-dimensions:].copy()
    if points.shape[1] < dimensions:
        shape[0] = header.grid[0]
        points = np.column_stack([np.concatenate(partitions) - header.centres[0], points])
    samples = np.concatenate([samples_of(record) for record in records], 1)
    return Scan(samples, points, tuple(shape.tolist()), noise_scan=noise_scan)
