"""Scans as scanners, beamlines and microscopes leave them, and the options that pick from them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from csrecover import InputError, reconstruct_ct
from csrecover.ct.geometry import cone
from csrecover.ct.instrument import ScanFiles
from csrecover.ct.readers.folders import series_of
from csrecover.doubts import collecting
from csrecover.files.raw import Deferred
from csrecover.recovery.options import Options

HALF, TURN, BEAM = np.arange(0, 180, 5.0), np.arange(0, 360, 15.0), 50000

NIKON = """[XTekCT]
Name=part
SrcToObject=30
SrcToDetector=120
DetectorPixelSizeX=2
DetectorPixelSizeY=2
WhiteLevel=50000.0
Projections=24
InitialAngle=30
AngularStep=15
[Xrays]
XraykV=160
"""
SKYSCAN = """[System]
Scanner=Skyscan1272
[Acquisition]
Filename Prefix=part_
Number Of Files=  25
Optical Axis (line)=  9
Object to Source (mm)=30.000
Image Pixel Size (um)=500.00
Reference Intensity=50000
Rotation Step (deg)=15.000
Rotation Direction=CC
"""


def counts(sinograms, beam=BEAM):
    """View × row × column."""
    views = np.moveaxis(sinograms.reshape(-1, *sinograms.shape[-2:]), -1, 0)
    return np.random.default_rng(0).poisson(beam * np.exp(-views)).astype("u2")


def write_frames(names, frames):
    Path("scan").mkdir(exist_ok=True)
    for name, frame in zip(names, frames, strict=True):
        tifffile.imwrite(f"scan/{name}.tif", frame)


@pytest.fixture
def small(make_phantom):
    return make_phantom(32)


@pytest.mark.parametrize(
    ("name", "text", "angles", "said"),
    [
        ("part.xtekct", NIKON, -30 - TURN, ""),
        ("part.xtekct", NIKON, 30 + TURN, "opposite sense of rotation, which was used"),
        ("part_.log", SKYSCAN, TURN, ""),
    ],
    ids=["Nikon", "reversed", "SkyScan"],
)
def test_a_laboratory_folder_needs_no_options(ct, make_balls, name, text, angles, said):
    balls = make_balls(32, 20)
    write_frames([f"part_{k:04}" for k in range(1, 25)], counts(balls.views(angles, 60, 16.6)))
    Path("scan", name).write_text(text, newline="\r\n")
    if name.endswith(".log"):
        tifffile.imwrite("scan/part__rec0001.tif", np.zeros((5, 5), "u1"))
    result = ct("scan", output="out.tif")
    assert said in result.said and bool(said) == bool(result.said)
    assert result.source_distance == pytest.approx(60) and balls.error(result.image) < 0.13
    assert result.picture.spacing() == pytest.approx((500,) * 3)


@pytest.mark.parametrize(
    ("line", "row", "said"),
    [
        ("DetectorOffsetY=-8", 13.5, "DetectorOffsetY in part.xtekct put the central row at 13.5"),
        ("ObjectTilt=2", 11.6, "ObjectTilt in part.xtekct put the central row at 11.6"),
        ("ObjectRoll=4.5", 9.5, "(ObjectRoll) is corrected only in part"),
        ("ObjectOffsetX=9", 9.5, "(ObjectOffsetX) is corrected only in part"),
        ("DetectorPixelsX=64", 9.5, "DetectorPixelsX=64, but the frames have 32"),
        ("ObjectOffsetX=0.1\nObjectRoll=0.01\nCoefX2=0.25", 9.5, ""),
    ],
)
def test_nikons_offsets_are_applied_or_named(tmp_path, monkeypatch, line, row, said):
    monkeypatch.chdir(tmp_path)
    write_frames([f"part_{k:04}" for k in range(24)], np.ones((24, 20, 32), "u2"))
    Path("scan/part.xtekct").write_text(NIKON + line)
    with collecting() as doubts:
        geometry = ScanFiles(options=Options()).open("scan", Path("a.npy")).geometry
    assert geometry.central_row == pytest.approx(row, abs=0.01)
    assert len(doubts) == bool(said) and all(said in str(one) for one in doubts)


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [("a.xtekct", NIKON, "ObjectTilt=30"), ("a.log", SKYSCAN, "Scanning Trajectory=SPIRAL")],
    ids=["laminography", "helix"],
)
def test_an_orbit_that_is_not_handled_is_refused_by_name(ct, name, text, line):
    write_frames([f"part_{k:04}" for k in range(24)], np.ones((24, 20, 32), "u2"))
    Path("scan", name).write_text(text + line)
    with pytest.raises(InputError, match=line):
        ct("scan")


def test_the_central_row_of_a_cone_can_be_given(ct, make_balls):
    balls = make_balls(24, 24)
    views, truth = balls.noisy(TURN, 30)[9:], balls.volume()[9:]
    np.save("scan.npy", views)
    given = ct("scan.npy", "--angles", "0:345", "--source-distance", 30, "--central-row", 3).image
    with collecting():
        usual = reconstruct_ct(views, TURN, source_distance=30, prior="tv").image
    assert np.std(given - truth) < 0.75 * np.std(usual - truth)
    with pytest.raises(InputError, match="central_row is for a cone"):
        reconstruct_ct(views, TURN, central_row=3)


def test_data_exchange_names_its_axes_in_any_order(ct, small):
    with h5py.File("scan.h5", "w") as file:
        views = counts(np.stack([small.sinogram(HALF)] * 2))
        for name, values in (("data", views), ("data_white", np.full((3, 2, 32), BEAM))):
            file.create_dataset(f"exchange/{name}", data=values.T).attrs["axes"] = "x:y:theta"
    assert small.psnr(ct("scan.h5").image[1]) > 28


@pytest.mark.parametrize(
    ("name", "values", "is_named"),
    [
        ("instrument/detector/x_flipped", True, False),
        ("instrument/detector/count_time", [1] + [1.1] * 36, True),
        ("sample/z_translation", np.arange(37), True),
        ("sample/x_translation", [500] + [0] * 36, False),
    ],
)
def test_nxtomos_fields_are_applied_or_named(ct, small, name, values, is_named):
    sinogram = small.sinogram(HALF, 15.5)[:: -1 if "flipped" in name else 1]
    with h5py.File("scan.nx", "w") as file:
        file["entry/instrument/detector/data"] = np.vstack(
            [np.full((1, 1, 32), BEAM), counts(sinogram)]
        )
        file["entry/instrument/detector/image_key"] = [1] + [0] * 36
        file[f"entry/{name}"] = values
    result = ct("scan.nx")
    assert small.psnr(result.image[0]) > 28
    assert name.split("/")[-1] in result.said if is_named else not result.said


def test_a_scanners_file_can_be_named_and_must_be_whole(ct, make_balls):
    write_frames([f"part_{k}" for k in range(20)], counts(make_balls(16, 2).views(TURN[:20], 60)))
    Path("scan/part.xtekct").write_text(NIKON, "utf-16")
    assert "counts 24 projections, but only 20" in ct("scan/part.xtekct").said
    Path("scan/part.xtekct").write_text(NIKON.replace("=120", "=0"))
    with pytest.raises(InputError, match="no usable SrcToDetector"):
        ct("scan")


def test_rows_of_a_cone_are_those_of_the_whole_and_unpack_no_others(ct, make_balls, monkeypatch):
    balls = make_balls(24, 64, width=2 / 1.5)
    write_frames(range(24), counts(balls.views(TURN, 200)))
    arguments = "scan", "--flat", BEAM, "--angles", "0:345", "--source-distance", 200
    monkeypatch.setattr(cone, "SLAB_VOXELS", 1)
    whole = ct(*arguments, "--plot", "whole.png").image
    shapes, read = [], Deferred.read
    monkeypatch.setattr(Deferred, "read", lambda self: shapes.append(self.shape) or read(self))
    few = ct(*arguments, "--rows", "35:37").image
    assert np.std(few - whole[35:37]) < 0.01 * whole.max()
    assert len(shapes) == 1 and shapes[0][1] < 32


def test_shaded_rows_of_a_cone_are_zero_and_doubted(ct, make_balls):
    views = counts(make_balls(16, 40).views(TURN, 200))
    views[:, :12] = 0
    np.save("scan.npy", views)
    beam = "--angles", "0:345", "--source-distance", 200
    result = ct("scan.npy", "--flat", BEAM, *beam, "--rows", "0:2")
    assert "no usable ray" in result.said and not result.image.any()


@pytest.mark.parametrize("chunks", [None, (5, 3, 64)])
def test_rows_and_bin_count_the_detectors_own_pixels(ct, phantom, chunks):
    gains = np.arange(1, 21)[:, None, None] / 20
    with h5py.File("scan.h5", "w") as file:
        data = counts(gains * phantom.sinogram(HALF, 33.3))
        file.create_dataset("exchange/data", data=data, chunks=chunks)
        file["exchange/data_white"] = np.full((2, 20, 64), BEAM)
    result = ct("scan.h5", "--rows", "14:18", "--bin", 2)
    assert result.image.shape == (2, 32, 32) and result.centre == pytest.approx(33.3, abs=0.3)
    shares = 2 * result.image.sum((1, 2)) / phantom.image().sum()
    assert shares == pytest.approx([15.5 / 20, 17.5 / 20], rel=0.01)


def test_skipped_and_lightless_views_do_no_harm(ct, small):
    views = counts(small.sinogram(HALF))
    views[[4, 5, 9]] = views[20]
    views[30] = np.random.default_rng(0).poisson(100, 32)
    np.save("scan.npy", views)
    result = ct("scan.npy", "--flat", BEAM, "--skip", "4-5,9")
    assert "without light were left out (30," in result.said
    assert result.views == 32 and small.psnr(result.image[0]) > 28


@pytest.mark.parametrize(("axes", "order"), [("YAX", (0, 2, 1)), ("AXY", (2, 1, 0))])
def test_axes_name_any_order(ct, small, axes, order):
    stack = np.stack([small.noisy(HALF), small.noisy(HALF) / 2])
    np.save("scan.npy", stack.transpose(order))
    np.save("one.npy", stack[0].T)
    expected = reconstruct_ct(stack, centre=16, prior="tv").image
    np.testing.assert_allclose(ct("scan.npy", "--axes", axes, "--centre", 16).image, expected, 1e-5)
    np.testing.assert_allclose(
        ct("one.npy", "--axes", "ax", "--centre", 16).image, expected[0], 1e-5
    )


@pytest.mark.parametrize("angles", [[], ["--angles", "0:175"], ["--angles", "all.txt"]])
def test_frames_after_a_gap_keep_their_angles(ct, small, angles):
    write_frames([f"p{2 * k:03}" for k in range(36)], counts(small.sinogram(HALF)))
    np.savetxt("all.txt", HALF)
    for number in (20, 22, 24, 26):
        Path(f"scan/p{number:03}.tif").unlink()
    result = ct("scan", "--flat", BEAM, *angles)
    assert "4 of 36 frames are missing, the first after p018.tif" in result.said
    assert small.psnr(result.image[0]) > 28


@pytest.mark.parametrize("other", ["bbs_{}", "scan2_{}"])
def test_a_second_series_is_left_out_and_named(ct, small, other):
    views = counts(small.sinogram(HALF))
    write_frames([f"scan1_{k}" for k in range(36)], views)
    write_frames(map(other.format, range(5)), views[[0] * 5])
    result = ct("scan", "--flat", BEAM)
    assert f"not {other.format(0)}.tif and 4 like it" in result.said
    assert small.psnr(result.image[0]) > 28


@pytest.mark.parametrize(
    ("names", "degrees"),
    [
        (["t_0.0_000", "t_111.25_001", "t_42.5_002"], [0, 111.25, 42.5]),
        (["t_1_-60.0", "t_2_0.0", "t_3_60.0"], [-60, 0, 60]),
        (["t-0deg", "t-45deg", "t-120deg"], [0, 45, 120]),
        (["t-9", "t-10", "t-11"], None),
        (["run3_9", "run3_10", "run3_11"], None),
    ],
)
def test_names_give_the_order_and_any_angles(names, degrees):
    files = [Path(f"{name}.tif") for name in names]
    series = series_of(files[::-1])
    assert series.files == files and np.array_equal(series.degrees, degrees)


@pytest.mark.parametrize("late", ["flat_0037", "flat_after"])
def test_flats_at_both_ends_of_a_folder_are_interpolated(ct, small, late):
    first, last = BEAM * np.random.default_rng(0).uniform(0.7, 1, (2, 1, 32))
    beams = first + np.linspace(0, 1, 36)[:, None, None] * (last - first)
    write_frames([f"tomo_{k:04}" for k in range(1, 37)], counts(small.sinogram(HALF), beams))
    write_frames(["flat_0000", late], [first.astype("u2"), last.astype("u2")])
    assert small.psnr(ct("scan").image[0]) > 28


def test_tomoscan_states_what_it_did_not_record(ct, small):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = counts(small.sinogram(TURN)) + 2000
        file["exchange/data_dark"] = file["exchange/data_white"] = np.zeros((1, 1, 32))
        for name, value in {
            "rotation/rotation_start": 0,
            "rotation/rotation_step": 15,
            "dark_fields/dark_field_value": 2000,
            "flat_fields/flat_field_value": BEAM + 2000,
        }.items():
            file[f"process/acquisition/{name}"] = [value]
    assert small.psnr(ct("scan.h5").image[0]) > 26


def test_a_nested_nxtomo_entry_with_linked_frames_has_the_samples_pixel(ct, small):
    with h5py.File("raw.h5", "w") as file:
        file["frames"] = np.vstack(
            [np.full((1, 2, 32), BEAM), counts(np.stack([small.sinogram(HALF)] * 2))]
        )
    with h5py.File("scan.nxs", "w") as file:
        entry = file.create_group("entry1/tomo_entry")
        entry["instrument/detector/data"] = h5py.ExternalLink("raw.h5", "frames")
        entry["instrument/detector/image_key"] = [1] + [0] * 36
        for group, size in (("instrument/detector", 6.5), ("sample", 0.65)):
            entry.create_dataset(f"{group}/x_pixel_size", data=size).attrs["units"] = "um"
    result = ct("scan.nxs", output="out.tif")
    assert small.psnr(result.image[0]) > 28 and result.picture.spacing()[0] == pytest.approx(0.65)


@pytest.mark.parametrize("order", [(2, 0, 1), (2, 1, 0)])
def test_a_tilt_series_about_either_side_loses_its_background(ct, make_balls, order):
    mrcfile = pytest.importorskip("mrcfile")
    balls, angles = make_balls(40, 6, width=0.8), np.arange(-75, 76, 5)
    series = 1000 * balls.noisy(angles, 1e6).transpose(order) - 30000
    mrcfile.write("tilts.mrc", np.ascontiguousarray(series, "i2"))
    with pytest.raises(InputError, match=r"no \.tlt or \.rawtlt"):
        ct("tilts.mrc")
    np.savetxt("tilts.rawtlt", angles)
    result = ct("tilts.mrc")
    assert not result.said and balls.error(result.image / 1000) < 0.15
