"""Files are written by the ismrmrd package, and what is read is compared with what went in."""

from pathlib import Path

import nibabel
import numpy as np
import pytest

from csrecover import InputError
from csrecover.files.hdf5 import open_hdf5
from csrecover.mri.readers.ismrmrd import open_ismrmrd

ismrmrd = pytest.importorskip("ismrmrd")

SPACE = """<{0}><matrixSize><x>{1}</x><y>{2}</y><z>{3}</z></matrixSize>
<fieldOfView_mm><x>{4}</x><y>{5}</y><z>5</z></fieldOfView_mm></{0}>"""


def write(path, readouts, encoded, view=None, trajectory="cartesian", extra=""):
    """Sides are (x, y, z), and pixels 2 mm wide. A readout is its samples and its settings."""
    spaces = "".join(
        SPACE.format(name, *sides, 2 * sides[0], 2 * sides[1])
        for name, sides in (("encodedSpace", encoded), ("reconSpace", view or encoded))
    )
    with ismrmrd.Dataset(str(path)) as file:
        file.write_xml_header(
            f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>{spaces}'
            f"<trajectory>{trajectory}</trajectory>{extra}</encoding></ismrmrdHeader>"
        )
        for samples, settings in readouts:
            settings = dict(settings)
            one = ismrmrd.Acquisition.from_array(samples.astype("c8"), settings.pop("points", None))
            if "flag" in settings:
                one.set_flag(settings.pop("flag"))
            one.idx.kspace_encode_step_1 = settings.pop("line", 0)
            for name, value in settings.items():
                setattr(one.idx if hasattr(one.idx, name) else one, name, value)
            file.append_acquisition(one)
    return path


def opened(path):
    with open_hdf5(path) as file:
        return open_ismrmrd(path, file["dataset"], 1.0)


def lines_of(kspace, **settings):
    return [(kspace[:, y], {"line": y, **settings}) for y in np.flatnonzero(kspace[0].any(1))]


def test_readouts_land_where_they_belong(tmp_path, head):
    kspace = head.noise((2, 10, 12))
    kspace[:, :3] = kspace[..., :2] = 0
    junk = np.full((2, 12), 9.0)
    readouts = [(junk, {"flag": flag}) for flag in (23, 24, 27)]
    readouts += [(junk, {"flag": ismrmrd.ACQ_IS_NOISE_MEASUREMENT, "sample_time_us": 8})]
    for average, offset in enumerate((1, -1)):
        for y in range(3, 10):
            samples = np.concatenate([junk[:, :1], kspace[:, y, 2:] + offset], 1)
            settings = {"discard_pre": 1, "center_sample": 5, "sample_time_us": 2}
            readouts.append((samples, {"line": y - 3, "average": average, **settings}))
    limits = "<kspace_encoding_step_1><center>2</center></kspace_encoding_step_1>"
    extra = f"<encodingLimits>{limits}</encodingLimits>"
    scan = opened(write(tmp_path / "a.h5", readouts, (12, 10, 1), extra=extra)).reader({})()
    assert np.allclose(scan.kspace, kspace, atol=1e-6)
    assert np.allclose(scan.noise_scan, 9 * (8 / 2) ** 0.5 / 2**0.5)


def test_slices_echoes_and_partitions_are_kept_apart(tmp_path, head):
    kspace = head.noise((2, 3, 2, 4, 6))
    readouts = [
        (line[:, ::-1], settings | {"flag": ismrmrd.ACQ_IS_REVERSE}) if echo else (line, settings)
        for echo, number in np.ndindex(2, 3)
        for line, settings in lines_of(kspace[echo, number], contrast=echo, slice=number)
    ]
    series = opened(write(tmp_path / "a.h5", readouts, (6, 4, 1)))
    assert series.counts == {"T": 2, "S": 3}
    assert np.allclose(series.reader({"T": 1, "S": 2})().kspace, kspace[1, 2])
    readouts = [one for z in range(3) for one in lines_of(kspace[0, z], kspace_encode_step_2=z)]
    volume = opened(write(tmp_path / "b.h5", readouts, (6, 4, 3))).reader({})()
    assert np.allclose(volume.kspace, kspace[0].swapaxes(0, 1))


@pytest.mark.parametrize("mode", ["embedded", "separate"])
def test_an_oversampled_scan_with_calibration_lines(command, make_head, mode):
    head = make_head((40, 48))
    imaging, centre = (head.kspace(*how).swapaxes(1, 2) for how in ((2, 0), (99, 16)))
    contrast = 1 if mode == "embedded" else 5j
    readouts = lines_of(imaging) + lines_of(contrast * centre, flag=20)
    extra = f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
    write(Path("scan.h5"), readouts, (40, 48, 1), (20, 48, 1), extra=extra)
    run = command("mri scan.h5")
    assert (run.status, run.err) == (0, "")
    image = nibabel.load("scan.reconstructed.nii.gz")
    assert image.header.get_zooms()[:2] == (2, 2)
    assert np.abs(image.get_fdata().squeeze() - head.truth[10:30]).mean() < 0.02


def test_a_trajectory_in_cycles_per_pixel(tmp_path, head):
    spokes = head.spokes(3)
    readouts = [(np.ones((2, 96)), {"points": np.float32(s / (48, 42))[:, ::-1]}) for s in spokes]
    scan = opened(write(tmp_path / "a.h5", readouts, (42, 48, 1), trajectory="radial")).reader({})()
    assert scan.shape == (48, 42)
    assert np.allclose(scan.trajectory, spokes.reshape(-1, 2), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "trajectory", "message"),
    [
        ({}, "epi", "EPI"),
        ({}, "spiral", "no trajectory"),
        ({"flag": 19}, "cartesian", "no readouts"),
        ({"encoding_space_ref": 1}, "cartesian", "several encodings"),
        ({"line": 40}, "cartesian", "outside the encoded matrix"),
    ],
)
def test_what_cannot_be_reconstructed_is_named(tmp_path, settings, trajectory, message):
    path = write(tmp_path / "a.h5", [(np.ones((2, 8)), settings)], (8, 8, 1), None, trajectory)
    with pytest.raises(InputError, match=message):
        opened(path).reader({})()
