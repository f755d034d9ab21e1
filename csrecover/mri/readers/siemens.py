"""Siemens' raw .dat files, of VB and later, through twixtools.

Only numbers that describe the encoding are taken from the header, so the patient's name and dates
cannot reach a result. Slices are sorted by position. No orientation is claimed, since the sense of
the axes within a slice has not been checked against a scanner's own images.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import twixtools
from twixtools.geometry import quat_to_rotmat
from twixtools.mdb import Mdb

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import reading, too_short
from csrecover.mri.readers.header import Header, Space
from csrecover.mri.readers.placing import (
    CALIBRATION,
    CALIBRATION_AND_IMAGE,
    NOISE,
    REVERSED,
    Loader,
    Readout,
    flagged,
)
from csrecover.mri.readers.readouts import EPI, ReadoutFile, imaging_rows, sort_readouts

_KIND = "Siemens raw data"
# ISMRMRD's number for each flag, and its name for each counter.
_FLAGS = {
    "NOISEADJSCAN": NOISE,
    "PATREFSCAN": CALIBRATION,
    "PATREFANDIMASCAN": CALIBRATION_AND_IMAGE,
    "REFLECT": REVERSED,
    "PHASCOR": 24,
    "HPFEEDBACK": 26,
    "RETRO_DUMMYSCAN": 27,
    "RTFEEDBACK": 28,
    "REFPHASESTABSCAN": 30,
    "PHASESTABSCAN": 31,
}
_COUNTERS = {
    "Lin": "kspace_encode_step_1",
    "Par": "kspace_encode_step_2",
    "Sli": "slice",
    "Eco": "contrast",
    "Phs": "phase",
    "Rep": "repetition",
    "Set": "set",
}
_SIZES = "number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample"
_HEAD = np.dtype(
    [
        ("offset", "i8"),
        ("flags", "u8"),
        ("idx", [(name, "u2") for name in _COUNTERS.values()]),
        *((name, "u2") for name in (*_SIZES, "encoding_space_ref", "trajectory_dimensions")),
        ("centres", "u2", 2),
        ("sample_time_us", "f4"),
        *((name, "f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
    ]
)
# The protocol's codes for a Cartesian trajectory, a volume, and a separate scan for calibration.
_CARTESIAN, _VOLUME, _SEPARATE = 1, 4, 4
# The bytes of the smallest head of a readout.
_SHORTEST_BLOCK = 128


def open_siemens(path: Path, size_limit: float) -> ReadoutFile:
    """The last measurement. Those before it are adjustments, which may hold its noise scan."""
    with reading(path, _KIND):
        *adjustments, last = twixtools.read_twix(
            str(path), parse_data=False, parse_pmu=False, parse_geometry=False, verbose=False
        )
        heads = _heads(path, last)
        for earlier in adjustments[::-1]:
            if not flagged(heads, NOISE).any():
                others = _heads(path, earlier)
                heads = np.concatenate([others[flagged(others, NOISE)], heads])
        imaging = heads[imaging_rows(heads)]
        header = _header(last["hdr"]["MeasYaps"], imaging)
        if header.trajectory != "cartesian":
            raise InputError(
                f"{path} is a radial or spiral scan, whose trajectory Siemens does not store; "
                "save its samples as an array, and give --trajectory"
            )
        if _zigzags(imaging):
            raise InputError(f"{path} {EPI}")
        loader = partial(_loader, path.resolve(), "raidfile_hdr" in last, heads)
        return sort_readouts(path, header, heads, loader, size_limit)


def _heads(path: Path, measurement: Mapping[str, Any]) -> Array:
    dwell = _first(measurement["hdr"]["MeasYaps"].get("sRXSPEC", {}).get("alDwellTime"), 0) / 1000
    with path.open("rb") as file:
        return np.array([_head(one, dwell) for one in _blocks(path, file, measurement)], _HEAD)


def _blocks(path: Path, file: IO[bytes], measurement: Mapping[str, Any]) -> Iterator[Any]:
    """One at a time, where twixtools would hold them all, and print its complaints."""
    entry, size = measurement.get("raidfile_hdr"), path.stat().st_size
    start = 0 if entry is None else int(entry["off_"])
    end = size if entry is None else start + int(entry["len_"])
    if end > size:
        raise too_short(path, _KIND)
    at = start + len(measurement["hdr_str"])
    while at + _SHORTEST_BLOCK < end:
        file.seek(at)
        block = Mdb(file, entry is not None)
        if block.is_flag_set("ACQEND"):
            return
        at += int(block.dma_len)
        if at > end or block.dma_len < _SHORTEST_BLOCK:
            raise too_short(path, _KIND)
        if not block.is_flag_set("SYNCDATA"):
            yield block
    doubt("the scan has no mark of its end, so it may have been stopped early; look for blurring")


def _head(block: Any, dwell: float) -> tuple[Any, ...]:
    mdh, place = block.mdh, block.mdh.SliceData
    flags = sum(1 << (number - 1) for name, number in _FLAGS.items() if block.is_flag_set(name))
    count, centre, quaternion = mdh.SamplesInScan, mdh.CenterCol, place.Quaternion
    # Siemens gives the centre as it lies once the readout is reversed.
    centre = count - 1 - centre if block.is_flag_set("REFLECT") and 0 < centre < count else centre
    length = np.linalg.norm(quaternion)
    return (
        block.mem_pos,
        flags,
        tuple(getattr(mdh.Counter, name) for name in _COUNTERS),
        *(count, mdh.UsedChannels, mdh.CutOff.Pre, mdh.CutOff.Post, centre, 0, 0),
        (mdh.CenterPar, mdh.CenterLin),
        dwell,
        (place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra),
        *np.zeros((2, 3)),
        quat_to_rotmat(*quaternion / length)[:, 2] if length else np.zeros(3),
    )


def _header(protocol: Mapping[str, Any], imaging: Array) -> Header:
    kspace, slab = protocol["sKSpace"], _first(protocol["sSliceArray"].get("asSlice"), {})
    lengths = np.array([slab.get(name, 0.0) for name in ("dThickness", "dPhaseFOV", "dReadoutFOV")])
    base, is_volume = kspace["lBaseResolution"], _code(kspace, "ucDimension") == _VOLUME
    rows = round(base * lengths[1] / lengths[2]) if lengths[2] else 0
    wanted = Space(np.array([kspace.get("lImagesPerSlab", 0), rows, base]), lengths)

    sides = [
        kspace.get("lPartitions", 1) if is_volume else 1,
        kspace["lPhaseEncodingLines"],
        2 * base,
    ]
    centres = imaging["centres"][0].astype(int) if len(imaging) else np.zeros(2, int)
    extra = [kspace.get(f"d{name}OversamplingForDialog", 0.0) for name in ("Slice", "Phase")]
    acquired = Space(np.array(sides), lengths * (1 + np.array([*extra, 1.0])))
    trajectory = "cartesian" if _code(kspace, "ucTrajectory") in (0, _CARTESIAN) else "other"
    return replace(
        Header.of(trajectory, acquired, wanted, centres),
        has_separate_calibration=_code(protocol.get("sPat", {}), "ucRefScanMode") == _SEPARATE,
        bands=_code(protocol.get("sSliceAcceleration", {}), "lMultiBandFactor") or 1,
    )


def _zigzags(imaging: Array) -> bool:
    """Whether one echo has readouts in both directions."""
    is_reversed, echoes = flagged(imaging, REVERSED), imaging["idx"]["contrast"]
    return bool(np.intersect1d(echoes[is_reversed], echoes[~is_reversed]).size)


def _code(group: Mapping[str, Any], name: str) -> int:
    """Older protocols write their codes in hexadecimal, and all leave out a zero."""
    value = group.get(name, 0)
    return int(value, 0) if isinstance(value, str) else int(value)


def _first(values: Any, default: Any) -> Any:
    return values[0] if values else default


def _loader(path: Path, is_later: bool, heads: Array, rows: Array) -> Loader:
    return partial(_load, path, is_later, heads[rows])


def _load(path: Path, is_later: bool, heads: Array) -> list[Readout]:
    """`is_later` says that the software is VD or later, whose heads are longer."""
    readouts = []
    with reading(path, _KIND), path.open("rb") as file:
        for head in heads:
            file.seek(head["offset"])
            readouts.append(Readout(head, Mdb(file, is_later).data))
    return readouts
