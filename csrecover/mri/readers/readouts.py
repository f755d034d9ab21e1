"""A file that lists its readouts one by one: which of them make up each frame of each slice."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import check_size, shape_text
from csrecover.mri.readers.base import Place, RawData, several
from csrecover.mri.readers.geometry import affine_of, slice_distance, slices_in_order
from csrecover.mri.readers.header import Header, known_spacing
from csrecover.mri.readers.placing import Flag, Loader, flagged, read_scan
from csrecover.mri.scan import MOST_PIXELS_PER_SAMPLE, NOISE_SAMPLES_PER_COIL, Scan

_NOT_IMAGE = set(Flag) - {Flag.CALIBRATION, Flag.CALIBRATION_AND_IMAGE, Flag.REVERSED}
# ISMRMRD's flags COMPRESSION1 to COMPRESSION4, whose meaning it leaves to the sender.
_COMPRESSED = range(53, 57)
# The counters that tell frames apart, slowest first, and what a result calls them.
_FRAME_COUNTERS = {"repetition": "repetition", "phase": "phase", "set": "set", "contrast": "echo"}
# With those, the counters that tell readouts apart. A line's segments are averaged, like averages.
_LINE_COUNTERS = "kspace_encode_step_1", "kspace_encode_step_2", "slice", "average"
# More readouts of noise would only take longer to read.
_MOST_NOISE_READOUTS = 64
# A matrix of up to this many pixels is believed, however few the samples. Chosen by hand.
_HARMLESS_PIXELS = 2**22
# Readouts this many times as long as the stated matrix were oversampled, though it does not say so.
_OVERSAMPLED = 1.5
# A scan that was stopped early is taken to have at least half of its slices times frames.
_MOST_PER_PRESENT = 2
# More frames than this are described by the ranges of their counters.
_MOST_LABELS = 12
EPI = "is an EPI scan, which is not handled; regrid it and correct its ghosts first"


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadoutFile(RawData):
    """`rows` and `calibration` list the readouts of each frame and slice, which `loader` reads."""

    loader: Callable[[Array], Loader]
    header: Header
    rows: dict[tuple[int, int], Array]
    calibration: dict[tuple[int, int], Array]
    noise_scan: Array | None

    def reader(self, place: Place) -> Callable[[], Scan]:
        key = place.get("T", 0), place.get("S", 0)
        if key not in self.rows:
            return _absent
        # Calibration is often acquired once, with the first frame.
        rows, reference = (
            self.rows[key],
            self.calibration.get(key, self.calibration.get((0, key[1]))),
        )
        if key in self.calibration and not self.header.has_separate_calibration:
            rows, reference = np.union1d(rows, self.calibration[key]), None
        calibration = None if reference is None else self.loader(reference)
        return partial(read_scan, self.header, self.loader(rows), calibration, self.noise_scan)


def imaging_rows(heads: Any) -> Array:
    return np.flatnonzero(~flagged(heads, *_NOT_IMAGE) & ~_is_calibration(heads))


def sort_readouts(
    path: Path,
    header: Header,
    heads: Any,
    loader: Callable[[Array], Loader],
    size_limit: float,
    user_names: Sequence[str],
) -> ReadoutFile:
    """`loader` takes indices into `heads`, and gives what reads those readouts.

    `user_names` are the format's names for the counters that a sequence may use as it likes.
    """
    is_used, imaging = ~flagged(heads, *_NOT_IMAGE), imaging_rows(heads)
    _check_supported(path, header, heads[imaging], heads[is_used])
    header = _fitted_to(header, heads[imaging])

    user = _user_counters_of_frames(heads[imaging])
    names = [*(user_names[number] for number in user), *_FRAME_COUNTERS.values()]
    index = heads["idx"]
    counters = np.column_stack([index["user"][:, user], *(index[name] for name in _FRAME_COUNTERS)])
    frame_keys = np.unique(counters[imaging], axis=0)
    frames = _ranks(counters, frame_keys)
    slices = _ranks(heads["idx"]["slice"][:, None], np.c_[slices_in_order(heads[imaging])])
    rows = _grouped(imaging, frames, slices)
    counts = {"T": len(frame_keys), "S": int(slices.max()) + 1}
    if counts["T"] * counts["S"] > _MOST_PER_PRESENT * len(rows):
        raise InputError(
            f"{path} has only {len(rows)} of its {counts['S']} slices times {counts['T']} frames; "
            "if each slice counts its frames in its own way, save each in a file of its own"
        )
    _check_matrix(path, header, heads[imaging], counts["S"], size_limit)
    spacing = header.spacing.copy()
    if header.dimensions == 2:
        firsts = imaging[np.unique(slices[imaging], return_index=True)[1]]
        spacing[0] = slice_distance(heads[firsts]) or spacing[0]
    return ReadoutFile(
        loader=loader,
        header=header,
        rows=rows,
        calibration=_grouped(np.flatnonzero(is_used & _is_calibration(heads)), frames, slices),
        noise_scan=_noise_scan(loader, heads, heads[imaging[0]]),
        counts=several(counts),
        view=tuple(header.view[-header.dimensions :].tolist()),
        spacing=known_spacing(spacing),
        affine=affine_of(heads[imaging], slices[imaging], header),
        frame_labels=_labels(frame_keys, names),
    )


def _absent() -> Scan:
    raise InputError("the file has no readouts for it; the scan may have been stopped early")


def _is_calibration(heads: Any) -> Array:
    return flagged(heads, Flag.CALIBRATION) & ~flagged(heads, Flag.CALIBRATION_AND_IMAGE)


def _user_counters_of_frames(imaging: Any) -> list[int]:
    """Those under all of whose values some line is measured anew. Others only number the shots."""
    index, chosen = imaging["idx"], []
    keys = np.column_stack([index[name] for name in (*_FRAME_COUNTERS, *_LINE_COUNTERS)])
    for number in np.flatnonzero(np.ptp(index["user"], axis=0))[::-1].tolist():
        values = index["user"][:, number]
        lines = np.unique(np.column_stack([keys, values]), axis=0)[:, :-1]
        if np.unique(lines, axis=0, return_counts=True)[1].max() == len(np.unique(values)):
            chosen.append(number)
    return chosen


def _check_supported(path: Path, header: Header, imaging: Any, used: Any) -> None:
    problem = None
    if not len(imaging):
        problem = "holds no readouts of an image; give the file of the scan itself"
    elif header.trajectory == "epi":
        problem = EPI
    elif flagged(used, *_COMPRESSED).any():
        problem = "has readouts that are flagged ACQ_COMPRESSION; save it without compression"
    elif used["encoding_space_ref"].any():
        problem = "has readouts of several encodings; save the first in a file of its own"
    elif len(np.unique(used["active_channels"])) > 1:
        problem = "has readouts with different numbers of coils; keep those of one coil array"
    elif header.trajectory != "cartesian" and imaging["trajectory_dimensions"].min() < 2:
        problem = f"is a {header.trajectory} scan with no trajectory; store it with the readouts"
    if problem:
        raise InputError(f"{path} {problem}")
    if header.bands > 1:
        doubt(
            f"{header.bands} slices were excited at once, and each image shows them on top of one "
            "another; separate them first, as by slice-GRAPPA"
        )


def _fitted_to(header: Header, imaging: Any) -> Header:
    """With a readout twice as wide, if that is what the samples on one side of the echo need."""
    counts = imaging["number_of_samples"].astype(int)
    centres = np.where(imaging["center_sample"], imaging["center_sample"], counts // 2)
    sides = centres - imaging["discard_pre"], counts - imaging["discard_post"] - centres
    is_wider = 2 * np.max(sides) > max(_OVERSAMPLED * header.encoded[2], header.grid[2] + 2)
    is_oversampled = header.trajectory == "cartesian" and is_wider
    return header.with_readout_oversampled() if is_oversampled else header


def _check_matrix(path: Path, header: Header, imaging: Any, slices: int, size_limit: float) -> None:
    sides = header.grid if header.trajectory == "cartesian" else header.view
    samples = int(imaging["number_of_samples"].sum(dtype=int)) // slices
    if math.prod(sides.tolist()) > max(_HARMLESS_PIXELS, MOST_PIXELS_PER_SAMPLE * samples):
        raise InputError(
            f"{path} asks for {shape_text(sides.tolist()[::-1])} pixels from {samples} samples; "
            "correct the matrix sizes in its header"
        )
    check_size(path, (int(imaging["active_channels"][0]), *header.grid), 8, size_limit)


def _ranks(keys: Array, order: Array) -> Array:
    """The place of each key in `order`, or 0 if it has none."""
    ranks = {tuple(key): rank for rank, key in enumerate(order.tolist())}
    return np.array([ranks.get(tuple(key), 0) for key in keys.tolist()])


def _grouped(rows: Array, frames: Array, slices: Array) -> dict[tuple[int, int], Array]:
    groups: dict[tuple[int, int], list[int]] = {}
    for row in rows:
        groups.setdefault((int(frames[row]), int(slices[row])), []).append(row)
    return {key: np.array(members) for key, members in groups.items()}


def _labels(frame_keys: Array, names: list[str]) -> str:
    """By the counters that change."""
    changing = np.ptp(frame_keys, axis=0) > 0
    names, keys = list(compress(names, changing)), frame_keys[:, changing]
    values = [np.unique(column) for column in keys.T]
    if len(keys) > _MOST_LABELS and math.prod(map(len, values)) == len(keys):
        spans = (f"{name} {one[0]} to {one[-1]}" for name, one in zip(names, values, strict=True))
        return " each with ".join(spans)
    return ", ".join(" ".join(map("{} {}".format, names, key)) for key in keys)


def _noise_scan(loader: Callable[[Array], Loader], heads: Any, imaging: Any) -> Array | None:
    """At the bandwidth of the imaging readouts, if there is enough of it."""
    coils = int(imaging["active_channels"])
    rows = np.flatnonzero(flagged(heads, Flag.NOISE) & (heads["active_channels"] == coils))
    parts = [np.zeros((coils, 0), np.complex64)]
    for readout in loader(rows[:_MOST_NOISE_READOUTS])() if len(rows) else ():
        own, wanted = float(readout.head["sample_time_us"]), float(imaging["sample_time_us"])
        gain = (own / wanted) ** 0.5 if own and wanted else 1
        parts.append(gain * readout.samples[:, readout.kept])
    noise_scan = np.concatenate(parts, 1)
    is_enough = noise_scan.shape[1] >= NOISE_SAMPLES_PER_COIL * coils and noise_scan.any()
    return noise_scan if is_enough else None
