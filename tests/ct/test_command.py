import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from typer.testing import CliRunner

from csrecover import InputError
from csrecover.cli.app import app
from csrecover.files.images import read_image

ANGLES, CENTRE, DARK, BEAM = np.arange(0, 180, 4.0), 33.4, 100, 20000


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frames(phantom):
    """Views, flats and darks of two rows, the second half as dense, with a dead column."""
    gains = np.random.default_rng(0).uniform(0.9, 1.1, (2, 64))
    gains[:, 20] = 0
    depths = phantom.sinogram(ANGLES, CENTRE).T[:, None] * np.array([[1], [0.5]])
    light = BEAM * gains * np.exp(-depths), np.tile(BEAM * gains, (4, 1, 1)), np.zeros((3, 2, 64))
    views, flats, darks = (
        np.random.default_rng(1).poisson(one + DARK).astype("u2") for one in light
    )
    views[7, :, 30] = DARK - 5
    return views, flats, darks


def run(*arguments):
    result = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def ct(*arguments):
    return run("ct", *arguments, "--prior", "tv")


def write_exchange(views, flats, darks, theta=ANGLES, units="degrees", order=(0, 1, 2)):
    with h5py.File("scan.h5", "w") as file:
        for name, values in {"data": views, "data_white": flats, "data_dark": darks}.items():
            stored = file.create_dataset(
                f"exchange/{name}", data=values.transpose(order), compression=1
            )
            stored.attrs["axes"] = ":".join(np.array(["theta", "y", "x"])[list(order)])
        file["exchange/theta"] = theta
        file["exchange/theta"].attrs["units"] = units
    return ["scan.h5"]


def write_exchange_by_rows(*frames):
    return write_exchange(*frames, np.radians(ANGLES), np.bytes_("rad"), (1, 0, 2))


def write_nxtomo(views, flats, darks):
    with h5py.File("scan.nx", "w") as file:
        detector = file.create_group("entry0000/instrument/detector")
        detector["data"] = np.concatenate([darks, flats[:2], views, 0 * flats[:1], flats[2:]])
        detector["image_key"] = np.repeat([2, 1, 0, 3, 1], [3, 2, len(views), 1, 2])
        detector["x_pixel_size"] = 6.5e-6
        detector["x_pixel_size"].attrs["units"] = "m"
        file["entry0000/sample/rotation_angle"] = np.pad(ANGLES, (5, 3))
    return ["scan.nx"]


def write_stacks(views, flats, darks):
    for name, values in {"scan": views, "flat": flats, "dark": darks.mean(0)}.items():
        tifffile.imwrite(f"{name}.tif", values, photometric="minisblack")
    np.savetxt("angles.txt", ANGLES)
    return ["scan.tif", "--flat", "flat.tif", "--dark", "dark.tif", "--angles", "angles.txt"]


def write_appended(views, flats, darks):
    for view in views:
        tifffile.imwrite("scan.tif", view, append=True)
    np.save("flat.npy", flats)
    return ["scan.tif", "--flat", "flat.npy", "--dark", str(DARK)]


def write_folder(views, flats, darks):
    Path("scan").mkdir()
    for name, values in {"": views, "flat": flats, "dark": darks}.items():
        for number, frame in enumerate(values):
            tifffile.imwrite(f"scan/white_oak_{name}{number}.tif", frame)
    return ["scan", "--angles", "0:176"]


@pytest.mark.parametrize(
    "write",
    [
        write_exchange,
        write_exchange_by_rows,
        write_nxtomo,
        write_stacks,
        write_appended,
        write_folder,
    ],
)
def test_a_raw_scan_becomes_slices(phantom, frames, write):
    (result,) = ct(*write(*frames), "--every", "2")
    assert result["output"] == "scan.slices.tif" and result["views"] == 23
    assert result["centre"] == pytest.approx(CENTRE, abs=1 / 3)
    slices = read_image("scan.slices.tif")
    assert slices.data.dtype == np.float32 and slices.axes == "ZYX"
    assert min(phantom.psnr(slices.data[0]), phantom.psnr(2 * slices.data[1])) > 30
    assert slices.spacing() == (pytest.approx((6.5,) * 3) if write is write_nxtomo else None)


def test_rows_of_air_in_a_fading_beam_raise_no_doubt(make_phantom):
    depths = np.stack([make_phantom(96).sinogram(ANGLES).T, np.zeros((45, 96))], 1)
    fading, rng = np.linspace(1, 0.9, 45)[:, None, None], np.random.default_rng(0)
    light = BEAM * fading * np.exp(-depths), np.full((4, 2, 96), BEAM), np.zeros((3, 2, 96))
    arguments = write_exchange(*(rng.poisson(one + DARK) for one in light))
    result = CliRunner().invoke(app, ["ct", *arguments, "--prior", "tv"])
    assert result.exit_code == 0 and "warning" not in result.output
    whole, air = read_image("scan.slices.tif").data
    assert np.abs(air).max() < 0.05 * whole.max() and make_phantom(96).psnr(whole) > 30


def test_sinograms_in_general_formats_and_a_folder_of_them(phantom):
    sinogram = 100 * phantom.sinogram(ANGLES)
    Path("in").mkdir()
    np.save("in/array.npy", sinogram)
    Image.fromarray(sinogram.round().astype("u1")).convert("RGB").save("in/grey.png")
    tifffile.imwrite("in/stack.tif", np.stack([sinogram] * 2))
    results = ct("in", "-o", "out/")
    images = [read_image(result["output"]).data for result in results]
    assert sorted(image.ndim for image in images) == [2, 2, 3]
    assert min(phantom.psnr(image / 100) for image in images) > 30


def test_a_simulated_scan_can_be_saved_reconstructed_and_drawn(phantom):
    np.save("clean.npy", phantom.image())
    (row,) = run("simulate", "clean.npy", "--views", "20", "--save", ".", "--prior", "tv")
    (result,) = ct("clean.sinogram.npy", "--reference", "clean.truth.npy", "--plot", "figure.png")
    assert result["psnr"] == pytest.approx(row["psnr"], abs=0.5)
    assert result["psnr"] > result["input_psnr"] + 3 and Image.open("figure.png").width > 100


@pytest.mark.slow
def test_a_cluster_gives_the_same_slices(frames):
    distributed = pytest.importorskip("distributed")
    scan = write_folder(*frames)
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for beam in ([], ["--source-distance", "900", "--skip", "3"]):
            arguments = *scan, *beam, "--force"
            ct(*arguments, "-o", "far.npy", "--scheduler", cluster.scheduler_address)
            ct(*arguments, "-o", "near.npy")
            np.testing.assert_array_equal(np.load("far.npy"), np.load("near.npy"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("scan.tif", "transmission or counts; give --flat"),
        ("scan.tif --dark dark.tif", "no flat"),
        ("scan.tif --flat angles.txt", "the detector is 2x64"),
        ("scan.tif --flat dark.tif --dark flat.tif", "no ray has a usable value"),
        ("scan.tif --flat flat.tif --angles 0:3.07", "radians"),
        ("scan.tif --flat flat.tif --angles 0-180", "no such file"),
        ("scan.tif --flat flat.tif --every 0", "1 or more"),
        ("scan.tif --flat flat.tif --every 99", "leaves one of 45"),
        ("scan.tif --flat flat.tif --centre 64", "from 0 to 63"),
        ("scan.tif --flat flat.tif -o out.png", "use .tif or .npy"),
        ("scan.tif --flat flat.tif --rows 1:3", "within 0:2"),
        ("scan.tif --flat flat.tif --rows 1:1", "FIRST:STOP"),
        ("scan.tif --flat flat.tif --bin 9", "too few of 64 columns"),
        ("scan.tif --flat flat.tif --skip 45", "count from 0"),
        ("scan.tif --flat flat.tif --skip 1-44", "under two"),
        ("scan.tif --flat flat.tif --skip 3..5", "as in 3,10-19"),
        ("scan.tif --flat flat.tif --axes AX", "names 2 axes"),
        ("scan.tif --flat flat.tif --axes XYY", "A for the angle"),
        ("scan.tif --flat flat.tif --source-distance -9", "must be over 32"),
        ("scan.tif --flat flat.tif --angles few.txt", "few.txt: there are 9 angles"),
        ("angles.txt", "detector × angle"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(frames, arguments, cause):
    write_stacks(*frames)
    np.savetxt("few.txt", ANGLES[:9])
    before = set(Path().iterdir())
    with pytest.raises(InputError, match=cause):
        ct(*arguments.split())
    assert set(Path().iterdir()) == before


def test_a_stray_image_in_a_folder_is_named(frames):
    arguments = write_folder(*frames)
    tifffile.imwrite("scan/white_oak_9.tif", np.zeros((5, 5), "u2"))
    with pytest.raises(InputError, match=r"white_oak_9\.tif is 5x5"):
        ct(*arguments)
