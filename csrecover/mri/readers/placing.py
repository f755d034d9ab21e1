"""Puts readouts together as one scan. Their heads have the fields and flags of ISMRMRD's."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.mri.readers.header import Header
from csrecover.mri.scan import OVERSHOOT, Scan


class Flag(IntEnum):
    """Those of ISMRMRD's flags that say what a readout is. They are numbered from 1."""

    NOISE = 19
    CALIBRATION = 20
    CALIBRATION_AND_IMAGE = 21
    REVERSED = 22
    NAVIGATOR = 23
    PHASE_CORRECTION = 24
    HP_FEEDBACK = 26
    DUMMY = 27
    RT_FEEDBACK = 28
    COIL_SURVEY = 29
    PHASE_REFERENCE = 30
    PHASE_STABILISATION = 31


class Readout(NamedTuple):
    """`samples` are (coil, sample), and `points` (sample, column), both as they were stored."""

    head: Any
    samples: Array
    points: Array | None = None

    @property
    def kept(self) -> slice:
        """Without the samples that are to be discarded."""
        head = self.head
        return slice(int(head["discard_pre"]), self.samples.shape[1] - int(head["discard_post"]))

    @property
    def steps(self) -> list[int]:
        """Its partition and its line."""
        return [int(self.head["idx"][f"kspace_encode_step_{step}"]) for step in (2, 1)]


Loader: TypeAlias = Callable[[], list[Readout]]


def flagged(heads: Any, *flags: int) -> Any:
    """Whether each has any of these flags."""
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def read_scan(
    header: Header, imaging: Loader, calibration: Loader | None, noise_scan: Array | None
) -> Scan:
    readouts = imaging()
    if header.trajectory != "cartesian":
        return _off_grid(readouts, header, noise_scan)
    kspace, averages = _on_grid(readouts, header, header.centres)
    reference = None
    if calibration is not None:
        lines = calibration()
        reference, _ = _on_grid(lines, header, _centres_of_calibration(lines, header))
    if len({bool(flagged(one.head, Flag.REVERSED)) for one in readouts}) > 1:
        doubt("some readouts ran backwards, and their phase is not corrected; look for ghosts")
    noise_scan = None if noise_scan is None else noise_scan / averages**0.5
    return Scan(kspace, noise_scan=noise_scan, reference=reference)


def _centres_of_calibration(lines: Sequence[Readout], header: Header) -> Array:
    """A separate scan may count its own lines from 0, and not from the edge of the image's."""
    steps = np.array([line.steps for line in lines])
    counts = steps.max(0) + 1
    is_own = header.has_separate_calibration & (steps.min(0) == 0) & (counts < header.encoded[:2])
    return np.where(is_own, counts // 2, header.centres)


# Values that are not finite, or become so in a sum, are refused when the scan is checked.
@np.errstate(over="ignore", invalid="ignore")
def _on_grid(readouts: Sequence[Readout], header: Header, centres: Array) -> tuple[Array, float]:
    """Centred k-space in which repeated readouts are averaged, and how many usually were."""
    grid = header.grid
    kspace = np.zeros((len(readouts[0].samples), *grid), np.complex64)
    visits = np.zeros(grid, np.float32)
    for readout in readouts:
        samples, x = _along_readout(readout, header)
        z, y = readout.steps - centres + grid[:2] // 2
        # A grid of even side n spans −n/2 to n/2 − 1. A line at +n/2 is the alias of the first.
        y, z = (0 if at == side else at for at, side in ((y, grid[1]), (z, grid[0])))
        if min(z, y, x) < 0 or z >= grid[0] or y >= grid[1] or x + samples.shape[1] > grid[2]:
            partition, line = readout.steps
            raise InputError(
                f"line {line} of partition {partition}, with {readout.samples.shape[1]} samples, "
                f"lies outside the encoded matrix of {shape_text(header.encoded.tolist()[::-1])}; "
                "correct the header"
            )
        kspace[:, z, y, x : x + samples.shape[1]] += samples
        visits[z, y, x : x + samples.shape[1]] += 1
    kspace /= np.maximum(visits, 1)
    return kspace if header.dimensions == 3 else kspace[:, 0], float(np.median(visits[visits > 0]))


def _along_readout(readout: Readout, header: Header) -> tuple[Array, int]:
    """The samples in the order of k-space, and the column of the first."""
    count, kept, stated = readout.samples.shape[1], readout.kept, int(readout.head["center_sample"])
    samples, middle = readout.samples[:, kept], header.grid[2] // 2
    if not flagged(readout.head, Flag.REVERSED):
        return samples, middle - (stated or count // 2) + kept.start
    # The centre is an index among the samples as stored. Some converters give it after reversal,
    # which shows when the readout would otherwise overrun the encoded matrix.
    centre, first, width = count - 1 - stated, count - kept.stop, header.encoded[2]
    if not stated or not 0 <= width // 2 - centre + first <= width - samples.shape[1]:
        centre = stated or count // 2
    return samples[:, ::-1], middle - centre + first


def _off_grid(readouts: Sequence[Readout], header: Header, noise_scan: Array | None) -> Scan:
    parts = [
        one.points[one.kept, : header.dimensions] for one in readouts if one.points is not None
    ]
    points = np.concatenate(parts)[:, ::-1]
    partitions = np.repeat([one.steps[0] for one in readouts], [len(part) for part in parts])
    # Any kz goes below zero. A column that never does holds density weights, or nothing.
    if points.shape[1] == 3 and points[:, 0].min() >= 0 and np.ptp(partitions):
        points = points[:, 1:]
    points, shape = _per_field_of_view(points, header)
    if len(shape) < header.dimensions:
        shape = [int(header.grid[0]), *shape]
        points = np.column_stack([partitions - header.centres[0], points])
    samples = np.concatenate([one.samples[:, one.kept] for one in readouts], 1)
    return Scan(samples, points, tuple(shape), noise_scan=noise_scan)


def _per_field_of_view(points: Array, header: Header) -> tuple[Array, list[int]]:
    """The points in cycles over all that was encoded, and the sides of that field.

    The format fixes no unit. Within ±0.5 it is cycles per pixel. Otherwise it is cycles over the
    view, or over the encoded field if the points reach further than the view's pixels allow.
    """
    axes = slice(-points.shape[1], None)
    view, reach = header.view[axes], np.abs(points).max(0)
    # Readouts turn, so their oversampling widens both axes of the plane.
    shape = np.rint(view * header.oversampling[[0, 2, 2]][axes]).astype(int)
    if reach.max() <= OVERSHOOT / 2:
        # A view with finer pixels than were encoded is reached by padding.
        return points * shape * (header.encoded[2] / header.grid[2]), shape.tolist()
    is_beyond = 2 * reach > OVERSHOOT * view
    if (shape == view).all() and is_beyond.any():
        return points, header.grid[axes].tolist()
    # Radians, which are to be refused, must not pass for cycles by being scaled.
    is_kept = is_beyond | (reach.max() <= OVERSHOOT * np.pi)
    is_kept[-2:] = is_kept[-2:].any()
    return points * np.where(is_kept, 1, shape / view), shape.tolist()
