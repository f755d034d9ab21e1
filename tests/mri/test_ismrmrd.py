"""Files are written by the ismrmrd package, and what is read is compared with what went in."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from csrecover import InputError, QualityWarning
from csrecover.files.hdf5 import open_hdf5
from csrecover.mri.readers.header import Header, Space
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
        ({"flag": 53}, "cartesian", "ACQ_COMPRESSION"),
        ({"line": 40}, "cartesian", "outside the encoded matrix"),
    ],
)
def test_what_cannot_be_reconstructed_is_named(tmp_path, settings, trajectory, message):
    path = write(tmp_path / "a.h5", [(np.ones((2, 8)), settings)], (8, 8, 1), None, trajectory)
    with pytest.raises(InputError, match=message):
        opened(path).reader({})()


def test_slices_lie_in_the_patient_as_the_scanner_says(command):
    """Oblique, interleaved and off centre. One bright pixel marks each slice."""
    axes = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
    geometry = dict(zip(("read_dir", "phase_dir", "slice_dir"), map(tuple, axes.T), strict=True))
    readouts, marks = [], {}
    for counter, depth in enumerate((1, 3, 0, 2)):
        image, position = np.zeros((1, 12, 20), complex), [10, -20, 30] + 7 * depth * axes[:, 2]
        image[0, 3 + depth, 12] = 1j * (1 + depth)
        marks[1 + depth] = position + axes @ [2 * (12 - 10), 2 * (3 + depth - 6), 0]
        kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
        readouts += lines_of(kspace, slice=counter, position=tuple(position), **geometry)
    write(Path("scan.h5"), readouts, (20, 12, 1), (10, 12, 1))
    assert command("mri scan.h5 -o a.nii --noise 0 --prior tv").status == 0
    found = nibabel.load("a.nii")
    for brightness, (left, back, up) in marks.items():
        (voxel,) = np.argwhere(np.abs(found.get_fdata() - brightness) < 0.1)
        place = nibabel.affines.apply_affine(found.affine, voxel)
        assert np.allclose(place, [-left, -back, up], atol=0.01)


def test_a_scan_with_no_geometry_claims_none_and_names_its_frames(command, head):
    readouts = [
        one
        for echo, repetition in np.ndindex(2, 2)
        for one in lines_of(head.kspace(1), contrast=echo, repetition=repetition)
    ]
    write(Path("scan.h5"), readouts, (42, 48, 1))
    labels = command("mri scan.h5 -o a.nii --prior tv --json").figures["frames"].split(", ")
    assert labels[1:3] == ["repetition 0 echo 1", "repetition 1 echo 0"]
    header = nibabel.load("a.nii").header
    assert (header["sform_code"], header["qform_code"], header.get_zooms()[0]) == (0, 0, 2)


def test_unevenly_spaced_slices_get_no_affine(tmp_path):
    axes = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    readouts = [
        (np.ones((1, 8)), {"slice": counter, "position": (0, 0, depth), **axes})
        for counter, depth in enumerate((0, 5, 20))
    ]
    with pytest.warns(QualityWarning, match="unevenly"):
        assert opened(write(tmp_path / "a.h5", readouts, (8, 8, 1))).affine is None


@pytest.mark.parametrize(
    ("missing", "is_reversed", "stated"),
    [(0, False, 6), (3, False, 6), (3, True, 12), (0, True, 12)],
)
def test_readouts_are_placed_by_their_centre_as_stored(
    tmp_path, head, missing, is_reversed, stated
):
    """A stated width of 6 leaves out the oversampling."""
    kspace = head.noise((1, 4, 12))
    kspace[..., :missing] = 0
    stored, settings = kspace[..., missing:], {"center_sample": 6 - missing}
    if is_reversed:
        stored, settings = stored[..., ::-1], {"center_sample": 5, "flag": ismrmrd.ACQ_IS_REVERSE}
    raw = opened(write(tmp_path / "a.h5", lines_of(stored, **settings), (stated, 4, 1)))
    assert np.allclose(raw.reader({})().kspace, kspace) and raw.view == (4, stated)


def test_separate_calibration_may_count_its_lines_from_zero(tmp_path, head):
    lines = head.noise((1, 6, 8))
    readouts = lines_of(np.ones((1, 16, 8))) + lines_of(lines, flag=20)
    extra = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    scan = opened(write(tmp_path / "a.h5", readouts, (8, 16, 1), extra=extra)).reader({})()
    assert np.allclose(scan.reference[:, 5:11], lines)


@pytest.mark.parametrize("unit", [1 / 32, 1 / 2, 1])
def test_spokes_cover_the_encoded_field_in_any_unit(tmp_path, make_head, unit):
    """A stack of stars, whose third column holds weights."""
    spokes = make_head((32, 32)).spokes(2)
    columns = np.float32(np.dstack([unit * spokes[..., ::-1], np.hypot(*spokes.T).T]))
    readouts = [
        (np.ones((1, 64)), {"points": points, "kspace_encode_step_2": z})
        for z in range(4)
        for points in columns
    ]
    scan = opened(write(tmp_path / "a.h5", readouts, (32, 2, 4), (16, 16, 4), "radial")).reader(
        {}
    )()
    assert scan.shape == (4, 32, 32)
    assert np.allclose(scan.trajectory[:128], np.insert(spokes.reshape(-1, 2), 0, -2, 1), atol=1e-4)


def test_headers_that_ask_for_the_impossible(tmp_path):
    line = [(np.ones((2, 8)), {})]
    with pytest.raises(InputError, match="6000x6000"):
        opened(write(tmp_path / "a.h5", line, (8, 8, 1), (6000, 6000, 1)))
    bands = "<multiband><multiband_factor>2</multiband_factor></multiband>"
    with pytest.warns(QualityWarning, match="2 slices were excited at once"):
        opened(
            write(
                tmp_path / "b.h5",
                line,
                (8, 8, 1),
                extra=f"<parallelImaging>{bands}</parallelImaging>",
            )
        )


def test_a_coarser_matrix_over_the_same_field_is_no_crop():
    field = np.array([5.0, 256, 256])
    spaces = Space(np.array([1, 64, 64]), field), Space(np.array([1, 48, 48]), field)
    header = Header.of("cartesian", *spaces, np.zeros(2, int))
    assert header.view.tolist() == [1, 64, 64] and header.spacing[2] == 4000


def test_a_scan_that_was_stopped_early_loses_only_what_is_absent(command, make_head):
    head = make_head((24, 24), 1)
    places = [(repetition, number) for repetition in range(2) for number in range(2)][:-1]
    lines = [one for t, s in places for one in lines_of(head.kspace(1), repetition=t, slice=s)]
    write(Path("scan.h5"), lines, (24, 24, 1))
    run = command("mri scan.h5 -o a.npy --prior tv")
    assert run.status == 1 and "frame 2 of slice 2 was left black" in run.err
    assert np.load("a.npy").any((2, 3)).tolist() == [[True, True], [True, False]]


def test_many_frames_are_labelled_by_their_ranges(tmp_path):
    lines = [(np.ones((1, 8)), {"phase": t, "set": s}) for t, s in np.ndindex(9, 2)]
    raw = opened(write(tmp_path / "a.h5", lines, (8, 8, 1)))
    assert raw.frame_labels == "phase 0 to 8 each with set 0 to 1"
