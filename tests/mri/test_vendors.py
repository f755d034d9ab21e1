"""Siemens files are written by twixtools, and what is read is compared with what went in."""

import struct
import sys
from contextlib import redirect_stdout
from pathlib import Path

import nibabel
import numpy as np
import pytest

from csrecover import InputError
from csrecover.mri.readers.opening import open_raw

twixtools = pytest.importorskip("twixtools")

PROTOCOL = """<ParamString."tPatientName"> {{ "Doe^Jane" }}
### ASCCONV BEGIN ###
sKSpace.lBaseResolution = {half}
sKSpace.lPhaseEncodingLines = {rows}
sKSpace.ucDimension = 2
sKSpace.ucTrajectory = {trajectory}
sSliceArray.asSlice[0].dThickness = 4.0
sSliceArray.asSlice[0].dPhaseFOV = {height}.0
sSliceArray.asSlice[0].dReadoutFOV = {width}.0
sRXSPEC.alDwellTime[0] = 5000
### ASCCONV END ###
"""


def block(samples, line=0, counter=0, depth=0, flags=(), echo=0, **counters):
    one = twixtools.mdb.Mdb_local(samples)
    one.mdh.Counter.Lin, one.mdh.Counter.Sli, one.mdh.Counter.Eco = line, counter, echo
    one.mdh.CenterCol, one.mdh.CenterLin = samples.shape[1] // 2, 24
    one.mdh.SliceData.SlicePos.Tra, one.mdh.SliceData.Quaternion[0] = depth, 1
    for name, value in counters.items():
        setattr(one.mdh.Counter, name, value)
    for flag in flags:
        one.add_flag(flag)
    return one


def write(blocks, trajectory=1, half=21, meas=""):
    """scan.dat, for 48 lines of 42 samples, by default oversampled twice, with pixels of 2 mm."""
    yaps = PROTOCOL.format(half=half, rows=48, trajectory=trajectory, height=96, width=2 * half)
    parts = b"".join(
        name + struct.pack("<I", len(text)) + text.encode()
        for name, text in ((b"Meas\0", meas), (b"MeasYaps\0", yaps))
    )
    header = struct.pack("<II", 1024, 2) + parts.ljust(1016, b"\0")
    with redirect_stdout(None):
        twixtools.write_twix({"hdr_str": np.frombuffer(header, "S1"), "mdb": blocks}, "scan.dat")


def test_interleaved_slices_and_a_reversed_echo(command, head):
    kspace = head.kspace(1)
    blocks = [block(0.005 * head.noise((4, 42)), flags=["NOISEADJSCAN"])]
    for counter, depth in enumerate((6, 0)):
        for line in range(48):
            samples = (1 + depth) * kspace[:, line]
            blocks.append(block(samples, line, counter, depth))
            blocks.append(block(samples[:, ::-1], line, counter, depth, ["REFLECT"], echo=1))
    write(blocks)
    run = command("mri . --prior tv --json")
    assert (run.status, run.err, run.figures["frames"]) == (0, "", "echo 0, echo 1")
    found = nibabel.load("scan.reconstructed.nii.gz")
    assert found.header.get_zooms()[:3] == (2, 2, 6) and not found.header["sform_code"]
    assert np.abs(found.get_fdata().T / [[[1]], [[7]]] - head.truth[:, 11:32]).mean() < 0.02
    assert b"Jane" not in found.to_bytes() and "Jane" not in run.out
    assert command("mri scan.dat -o a.npy --prior tv").status == 0
    assert np.allclose(*np.load("a.npy")[:, 0], atol=0.02)


@pytest.fixture
def kspace(head, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return head.kspace(1)


def opened():
    return open_raw("scan.dat", None, True, None)


@pytest.mark.parametrize(("factor", "half"), [(1, 42), (1.5, 28), (2, 21)])
def test_the_readout_has_the_oversampling_that_is_stated(kspace, factor, half):
    stated = f'<ParamDouble."flReadoutOSFactor"> {{ <Precision> 6 {factor:.6f} }}'
    write([block(kspace[:, y], y) for y in range(48)], half=half, meas=stated)
    assert opened().view == (48, half) and np.array_equal(opened().reader({})().kspace, kspace)


def test_only_lines_of_the_image_land_in_kspace_and_with_their_sign(kspace):
    others = "noname60", "MDH_VOP", "SLICE_ACCEL_REFSCAN", "PHASCOR", "RTFEEDBACK", "CT_NORMALIZE"
    lines = [block((-1) ** y * kspace[:, y], y, flags=["SIGNREV"] * (y % 2)) for y in range(48)]
    write([block(1 + kspace[:, 24], 24, flags=[flag]) for flag in others] + lines)
    assert np.array_equal(opened().reader({})().kspace, kspace)


@pytest.mark.parametrize("counter", ["Ida", "Ide", "Seg", "Ave"])
def test_free_counters_part_frames_unless_they_only_number_the_shots(kspace, counter):
    write(
        [block((1 + n) * kspace[:, y], y, Idb=y % 4, **{counter: n}) for n, y in np.ndindex(2, 48)]
    )
    raw, is_frame = opened(), counter.startswith("Id")
    assert raw.frame_labels == f"{counter} 0, {counter} 1" * is_frame
    last = raw.reader({"T": int(is_frame)})().kspace
    assert np.allclose(last, (2 if is_frame else 1.5) * kspace)


@pytest.mark.parametrize("name", ["RAWDATACORRECTION", "2NDHADAMARPULSE", "alRegridMode"])
def test_what_cannot_be_applied_is_refused_by_name(kspace, name):
    is_flag = name.isupper()
    lines = [block(kspace[:, y], y, flags=[name] * (is_flag and y < 9)) for y in range(48)]
    write(lines, meas="" if is_flag else '<ParamLong."alRegridMode"> { 2 1 }')
    with pytest.raises(InputError, match=name):
        opened()


def test_a_measurement_of_no_stated_length_is_read_in_silence(kspace, capsys):
    write([block(kspace[:, y], y) for y in range(48)])
    with Path("scan.dat").open("r+b") as file:
        file.seek(24)
        file.write(bytes(8))
    assert np.array_equal(opened().reader({})().kspace, kspace) and not capsys.readouterr().out


@pytest.mark.parametrize("fault", ["EPI", "radial", "shorter", "csrecover[siemens]"])
def test_siemens_files_that_cannot_be_read_get_one_line(command, head, monkeypatch, fault):
    flags = [[], ["REFLECT"] * (fault == "EPI")]
    lines = [block(head.kspace(1)[:, y], y, flags=flags[y % 2]) for y in range(48)]
    write(lines, trajectory=2 if fault == "radial" else 1)
    if fault == "shorter":
        Path("scan.dat").write_bytes(Path("scan.dat").read_bytes()[:-5000])
    if fault == "csrecover[siemens]":
        monkeypatch.setitem(sys.modules, "csrecover.mri.readers.siemens", None)
    run = command("mri scan.dat")
    assert run.status == 2 and fault in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize(
    ("name", "cure"), [("P12345.7", "ge_to_ismrmrd"), ("scan.lab", "philips"), ("fid", "Bruker")]
)
def test_other_vendors_are_told_how_to_convert(command, name, cure):
    Path(name).write_bytes(bytes(range(256)))
    for source in name, ".":
        run = command(f"mri {source}")
        assert run.status == 2 and cure in run.err and run.err.count("\n") == 1
