"""Siemens' raw .dat files, of VB and later, through twixtools.

Only numbers that describe the encoding are taken from the header, so the patient's name and dates
cannot reach a result. Slices are sorted by position. No orientation is claimed, since the sense of
the axes within a slice has not been checked against a scanner's own images.
"""

from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from twixtools import hdr_def, helpers, twixprot
from twixtools.geometry import quat_to_rotmat
from twixtools.mdb import Mdb
from twixtools.mdh_def import mask_dict

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import reading, too_short
from csrecover.mri.readers.header import Header, Space
from csrecover.mri.readers.placing import Flag, Loader, Readout, flagged
from csrecover.mri.readers.readouts import EPI, ReadoutFile, imaging_rows, sort_readouts

_KIND = "Siemens raw data"
# ISMRMRD's flag for each of Siemens' that says what a readout is. The names are twixtools'.
_FLAGS = {
    "NOISEADJSCAN": Flag.NOISE,
    "PATREFSCAN": Flag.CALIBRATION,
    "PATREFANDIMASCAN": Flag.CALIBRATION_AND_IMAGE,
    "REFLECT": Flag.REVERSED,
    "noname60": Flag.NAVIGATOR,
    "PHASCOR": Flag.PHASE_CORRECTION,
    "SLICE_ACCEL_PHASCOR": Flag.PHASE_CORRECTION,
    "HPFEEDBACK": Flag.HP_FEEDBACK,
    "RETRO_DUMMYSCAN": Flag.DUMMY,
    "RTFEEDBACK": Flag.RT_FEEDBACK,
    "MDH_VOP": Flag.RT_FEEDBACK,
    "B1_CONTROLLOOP": Flag.RT_FEEDBACK,
    "CT_NORMALIZE": Flag.COIL_SURVEY,
    "SLICE_ACCEL_REFSCAN": Flag.COIL_SURVEY,
    "REFPHASESTABSCAN": Flag.PHASE_REFERENCE,
    "PHASESTABSCAN": Flag.PHASE_STABILISATION,
}
# Flags that call for a factor which is not read. They do no harm if every line has them.
_RESCALED = "RAWDATACORRECTION", "SCANSCALEFACTOR"
# ISMRMRD's name for each counter. Seg has none, since a line's segments are averaged.
_COUNTERS = {
    "Lin": "kspace_encode_step_1",
    "Par": "kspace_encode_step_2",
    "Ave": "average",
    "Sli": "slice",
    "Eco": "contrast",
    "Phs": "phase",
    "Rep": "repetition",
    "Set": "set",
}
_USER_COUNTERS = "Ida", "Idb", "Idc", "Idd", "Ide"
_SIZES = "number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample"
_HEAD = np.dtype(
    [
        ("offset", "i8"),
        ("siemens_flags", "u8"),
        ("flags", "u8"),
        ("idx", [*((name, "u2") for name in _COUNTERS.values()), ("user", "u2", 5)]),
        *((name, "u2") for name in (*_SIZES, "encoding_space_ref", "trajectory_dimensions")),
        ("centres", "u2", 2),
        ("sample_time_us", "f4"),
        *((name, "f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
    ]
)
# The protocol's ucTrajectory for a Cartesian scan.
_CARTESIAN = 1
# Its ucDimension for a volume.
_VOLUME = 4
# Its ucRefScanMode for a separate calibration scan.
_SEPARATE = 4
# From this alRegridMode on, samples were taken while the gradient was changing.
_RAMP_SAMPLED = 2
# The readout's oversampling, where the protocol does not state flReadoutOSFactor.
_USUAL_OVERSAMPLING = 2.0
# The bytes of the smallest head of a readout.
_SHORTEST_BLOCK = 128


class _Measurement(NamedTuple):
    """The parts of its header by name, and the bytes at which its readouts start and end."""

    header: Mapping[str, Any]
    start: int
    end: int


def open_siemens(path: Path, size_limit: float) -> ReadoutFile:
    """The last measurement. Those before it are adjustments, which may hold its noise scan."""
    with reading(path, _KIND), path.open("rb") as file:
        is_later = bool(helpers.idea_version_check(file)[0])
        *adjustments, last = _measurements(path, file, is_later)
        heads = _heads(path, file, last, is_later)
        for earlier in adjustments[::-1]:
            if not flagged(heads, Flag.NOISE).any():
                others = _heads(path, file, earlier, is_later)
                heads = np.concatenate([others[flagged(others, Flag.NOISE)], heads])
        imaging = heads[imaging_rows(heads)]
        header = _header(last.header, imaging)
        if problem := _unsupported(last.header, header, imaging):
            raise InputError(f"{path} {problem}")
        loader = partial(_loader, path.resolve(), is_later, heads)
        return sort_readouts(path, header, heads, loader, size_limit, _USER_COUNTERS)


def _unsupported(parts: Mapping[str, Any], header: Header, imaging: Array) -> str | None:
    """What the scan has that cannot be applied, and the cure."""
    as_array = "and save its k-space as an array"
    if header.trajectory != "cartesian":
        return (
            "is a radial or spiral scan, whose trajectory Siemens does not store; "
            "save its samples as an array, and give --trajectory"
        )
    if _zigzags(imaging):
        return EPI
    regrid_mode = _first(parts.get("Meas", {}).get("alRegridMode"), 0)
    if regrid_mode >= _RAMP_SAMPLED and not _has(imaging, "SKIP_REGRIDDING").all():
        return f"was sampled on the gradient's ramps (alRegridMode); regrid it, {as_array}"
    if _has(imaging, "2NDHADAMARPULSE").any():
        return f"has Hadamard-encoded slices (2NDHADAMARPULSE); separate them, {as_array}"
    for name in _RESCALED:
        if 0 < _has(imaging, name).sum() < len(imaging):
            return f"has some lines at another gain ({name}); correct them, {as_array}"
    return None


def _has(heads: Any, name: str) -> Any:
    return heads["siemens_flags"] & np.uint64(1 << mask_dict[name]) != 0


def _measurements(path: Path, file: IO[bytes], is_later: bool) -> Iterator[_Measurement]:
    """One whose length was left at 0 runs on to the next, or to the end of the file."""
    size, offsets, lengths = path.stat().st_size, [0], [0]
    if is_later:
        layout = hdr_def.MultiRaidFileHeader
        directory = np.frombuffer(file.read(layout.itemsize), layout)[0]
        entries = directory["entry"][: directory["hdr"]["count_"]]
        offsets, lengths = entries["off_"].tolist(), entries["len_"].tolist()
    for offset, length, following in zip(offsets, lengths, [*offsets[1:], size], strict=True):
        end = offset + length if length else following
        if not offset < end <= size:
            raise too_short(path, _KIND)
        file.seek(offset)
        start = offset + int.from_bytes(file.read(4), "little")
        file.seek(offset)
        # twixtools prints its complaints, which must not get into --json.
        with redirect_stdout(None):
            header = twixprot.parse_twix_hdr(file)
        yield _Measurement(header, start, end)


def _heads(path: Path, file: IO[bytes], measurement: _Measurement, is_later: bool) -> Array:
    dwell = _first(measurement.header["MeasYaps"].get("sRXSPEC", {}).get("alDwellTime"), 0) / 1000
    blocks = _blocks(path, file, measurement, is_later)
    return np.array([_head(one, dwell) for one in blocks], _HEAD)


def _blocks(
    path: Path, file: IO[bytes], measurement: _Measurement, is_later: bool
) -> Iterator[Any]:
    """One at a time, where twixtools would hold them all."""
    _, at, end = measurement
    while at + _SHORTEST_BLOCK < end:
        file.seek(at)
        block = Mdb(file, is_later)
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
    flags = sum({1 << (flag - 1) for name, flag in _FLAGS.items() if block.is_flag_set(name)})
    counters, user = (
        [getattr(mdh.Counter, n) for n in names] for names in (_COUNTERS, _USER_COUNTERS)
    )
    count, centre, quaternion = mdh.SamplesInScan, mdh.CenterCol, place.Quaternion
    # Siemens gives the centre as it lies once the readout is reversed.
    centre = count - 1 - centre if block.is_flag_set("REFLECT") and 0 < centre < count else centre
    length = np.linalg.norm(quaternion)
    return (
        block.mem_pos,
        mdh.EvalInfoMask,
        flags,
        (*counters, user),
        *(count, mdh.UsedChannels, mdh.CutOff.Pre, mdh.CutOff.Post, centre, 0, 0),
        (mdh.CenterPar, mdh.CenterLin),
        dwell,
        (place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra),
        *np.zeros((2, 3)),
        quat_to_rotmat(*quaternion / length)[:, 2] if length else np.zeros(3),
    )


def _header(parts: Mapping[str, Any], imaging: Array) -> Header:
    protocol = parts["MeasYaps"]
    stated = (parts.get(name, {}).get("flReadoutOSFactor") for name in ("Meas", "Dicom"))
    oversampling = next((one for one in stated if one and float(one) >= 1), _USUAL_OVERSAMPLING)
    kspace, slab = protocol["sKSpace"], _first(protocol["sSliceArray"].get("asSlice"), {})
    lengths = np.array([slab.get(name, 0.0) for name in ("dThickness", "dPhaseFOV", "dReadoutFOV")])
    base, is_volume = kspace["lBaseResolution"], _code(kspace, "ucDimension") == _VOLUME
    rows = round(base * lengths[1] / lengths[2]) if lengths[2] else 0
    wanted = Space(np.array([kspace.get("lImagesPerSlab", 0), rows, base]), lengths)

    sides = [
        kspace.get("lPartitions", 1) if is_volume else 1,
        kspace["lPhaseEncodingLines"],
        round(oversampling * base),
    ]
    centres = imaging["centres"][0].astype(int) if len(imaging) else np.zeros(2, int)
    extra = [kspace.get(f"d{name}OversamplingForDialog", 0.0) for name in ("Slice", "Phase")]
    acquired = Space(np.array(sides), lengths * (1 + np.array([*extra, oversampling - 1])))
    trajectory = "cartesian" if _code(kspace, "ucTrajectory") in (0, _CARTESIAN) else "other"
    return replace(
        Header.of(trajectory, acquired, wanted, centres),
        has_separate_calibration=_code(protocol.get("sPat", {}), "ucRefScanMode") == _SEPARATE,
        bands=_code(protocol.get("sSliceAcceleration", {}), "lMultiBandFactor") or 1,
    )


def _zigzags(imaging: Array) -> bool:
    """Whether one echo has readouts in both directions."""
    is_reversed, echoes = flagged(imaging, Flag.REVERSED), imaging["idx"]["contrast"]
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
            samples = Mdb(file, is_later).data
            readouts.append(Readout(head, -samples if _has(head, "SIGNREV") else samples))
    return readouts
