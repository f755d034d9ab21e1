import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import csrecover

NO_DATA_TAG = 42113


def rms(difference):
    return np.sqrt(np.mean(np.abs(difference) ** 2))


def test_it_does_what_the_command_does(restore, scene):
    Image.fromarray(scene(24, 25)[1].astype(np.uint8)).save("a.png")
    mask = np.random.default_rng(0).random((24, 25)) < 0.1
    np.save("mask.npy", mask)
    np.savetxt("kernel.txt", np.outer([1, 2, 1], [1, 3, 1]))
    flags = "--blur kernel.txt --missing mask.npy --prior tv --json -o b.png"
    (printed,) = restore("a.png", *flags.split()).objects
    for missing in (Path("mask.npy"), mask):
        result = csrecover.restore_file(
            Path("a.png"), force=True, blur="kernel.txt", missing=missing, prior="tv"
        )
        assert result.output == Path("a.restored.png")
        assert result.output.read_bytes() == Path("b.png").read_bytes()
    for key in printed.keys() - {"output", "seconds"}:
        expected = np.nan if printed[key] is None else printed[key]  # JSON has no NaN.
        np.testing.assert_equal(getattr(pickle.loads(pickle.dumps(result)), key), expected)
    np.testing.assert_allclose(result.kernel, np.outer([1, 2, 1], [1, 3, 1]) / 20)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("a.npy", {"output": "a.npy", "force": True}, "also an input"),
        ("a.npy", {"nois": 3}, "did you mean 'noise'"),
        ("a.npy", {"channel_axis": -1}, "axes"),
        ("a.npy", {"save_kernel": "k.npy"}, "--blur auto"),
        ("a.npy", {"blur": "widefield:1.4,520"}, "spacing"),
        (".", {}, "one at a time"),
    ],
)
def test_it_refuses_in_one_line(restore, source, options, cause):
    np.save("a.npy", np.eye(8))
    with pytest.raises(csrecover.InputError, match=cause):
        csrecover.restore_file(source, **options)
    assert [path.name for path in Path().iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("dtype", "mark", "options"),
    [("f4", -3e38, {}), ("i2", -9999, {"tile": 24}), ("u1", 0, {"upscale": 2})],
)
def test_no_data_is_missing_and_then_no_data_again(restore, scene, dtype, mark, options):
    clean, noisy = scene()
    void = np.add.outer(np.arange(40), np.arange(51)) < 20
    stored = np.where(void, mark, noisy.clip(1)).astype(dtype)
    tifffile.imwrite("a.tif", stored, extratags=[(NO_DATA_TAG, "s", 0, str(mark), True)])
    result = csrecover.restore_file("a.tif", prior="tv", **options)
    assert result.missing == void.mean()
    block = np.ones((options.get("upscale", 1),) * 2, bool)
    with tifffile.TiffFile(result.output) as tiff:
        saved, void = tiff.asarray(), np.kron(void, block)
        assert NO_DATA_TAG in tiff.pages[0].tags
    np.testing.assert_array_equal(saved == stored[0, 0], void)
    assert rms((saved - np.kron(clean, block))[~void]) < 9


def test_a_column_of_times_is_copied(restore):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, 300)).round(3)
    noisy = np.sin(times / 30) + rng.normal(0, 0.1, 300)
    np.savetxt("a.csv", np.c_[times, noisy], "%.3f", ",", header="time,volts", comments="")
    saved = np.loadtxt(csrecover.restore_file("a.csv").output, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(saved[:, 0], times)
    assert rms(saved[:, 1] - np.sin(times / 30)) < 0.06


def test_light_that_the_type_cannot_hold_is_reported_and_can_be_kept(restore):
    spot = ndimage.gaussian_filter(np.pad([[1.0]], 15), 1.3)
    blurred = np.rint(spot / spot.max() * 240).astype(np.uint8)
    Image.fromarray(blurred).save("a.png")
    with pytest.warns(csrecover.QualityWarning, match="total light fell.*--float"):
        csrecover.restore_file("a.png", blur="gaussian:1.3")
    run = restore("a.png", "--blur", "gaussian:1.3", "--float")
    assert run.err == ""
    assert tifffile.imread("a.restored.tif").sum() == pytest.approx(blurred.sum(), rel=0.05)


def test_a_kernel_with_other_pixels_is_named_beside_each_file_of_a_batch(restore, scene):
    def save(name, values, per_micrometre):
        calibration = {"resolution": (per_micrometre,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(name, values.astype("f4"), imagej=True, **calibration)

    blurred = ndimage.uniform_filter(scene(20, 20)[0], 3)
    save("a.tif", blurred, 10)
    save("b.tif", blurred, 25)
    save("psf.tif", np.ones((3, 3)), 25)
    run = restore("a.tif", "b.tif", "--blur", "psf.tif", "--prior", "tv", "--noise", 1)
    (line,) = run.err.splitlines()
    assert line.startswith("warning: a.tif: psf.tif has pixels of 0.04 µm")


def test_the_summary_says_what_might_help(restore, scene):
    clean, noisy = scene()
    noisy[7, 9] = 4000
    np.save("hot.npy", noisy)
    np.save("clean.npy", clean)
    assert "--outliers removes" in restore("hot.npy").out
    assert "--outliers" not in restore("hot.npy", "--outliers", "--force").out
    assert abs(np.load("hot.restored.npy")[7, 9] - clean[7, 9]) < 10
    assert "--noise" in restore("clean.npy").out


def test_a_kernel_from_the_spacing_in_the_file_is_saved_and_drawn(restore, scene):
    image = scene(20, 20)[1].astype("f4")
    tifffile.imwrite("a.tif", image, imagej=True, resolution=(10, 10), metadata={"unit": "um"})
    flags = "--blur widefield:1.4,520 --prior tv --save-kernel k.npy --plot a.html"
    assert restore("a.tif", *flags.split()).status == 0
    told = csrecover.restore(image, "widefield:1.4,520", prior="tv", spacing=(0.1, 0.1))
    np.testing.assert_allclose(np.load("k.npy"), told.kernel)
    assert "a.tif" in Path("a.html").read_text()


def test_tiff_companions_are_turned_to_suit_a_nifti_volume(restore):
    nibabel = pytest.importorskip("nibabel")
    rng = np.random.default_rng(0)
    clean = ndimage.gaussian_filter(rng.normal(0, 100, (12, 12, 12)), 1).astype("f4")
    kernel, mask = np.ones((1, 2, 5), "f4") / 10, np.zeros(clean.shape, "u1")
    blurred = ndimage.convolve(clean, kernel)
    blurred[2, 3, 4:8], mask[2, 3, 4:8] = 0, 255
    nibabel.save(nibabel.Nifti1Image(blurred.T, np.eye(4)), "a.nii")
    for name, values in {"psf": kernel, "mask": mask, "clean": clean, "a": blurred}.items():
        tifffile.imwrite(f"{name}.tif", values, photometric="minisblack", metadata={"axes": "ZYX"})
    given = {"blur": "psf.tif", "missing": "mask.tif", "reference": "clean.tif", "prior": "tv"}
    turned, plain = (csrecover.restore_file(f"a.{end}", noise=1, **given) for end in ("nii", "tif"))
    assert turned.psnr == pytest.approx(plain.psnr, abs=0.2)
    assert turned.psnr > turned.input_psnr + 2


@pytest.mark.slow
def test_tiles_share_a_kernel_that_is_found_and_saved(restore):
    data = Path(__file__).parents[2] / "data"
    common = [data / "blurred.png", "--reference", data / "clean.png", "--json"]
    found = restore(
        *common, "--blur", "auto", "--tile", 160, "--save-kernel", "k.png", "-o", "a.png"
    )
    again = restore(*common, "--blur", "k.png", "-o", "b.png")
    assert (found.err, again.err) == ("", "")
    (first,), (second,) = found.objects, again.objects
    assert first["psnr"] > first["input_psnr"] + 5
    assert second["psnr"] == pytest.approx(first["psnr"], abs=0.1)
