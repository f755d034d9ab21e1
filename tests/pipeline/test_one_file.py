from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import csrecover


def save(name, values, **options):
    Image.fromarray(np.rint(values).astype(np.uint8)).save(name, **options)


def load(name):
    return imagecodecs.imread(name)


def rms(difference):
    return np.sqrt(np.mean(np.abs(difference) ** 2))


def test_the_summary_describes_the_file_that_was_written(restore, scene):
    clean, noisy = scene()
    save("my [red]é.PNG", noisy)
    save("clean.png", clean)
    run = restore("my [red]é.PNG", "--reference", "clean.png", "--plot", "figure.png")
    assert (run.status, run.err) == (0, "")
    summary = dict(map(str.strip, line.split("  ", 1)) for line in run.out.splitlines())
    result, truth = load("my [red]é.restored.PNG"), load("clean.png")
    assert summary["output"] == "my [red]é.restored.PNG"
    assert summary["converged"] == "yes"
    assert float(summary["noise level"].split()[0]) == pytest.approx(10, rel=0.2)
    assert summary["PSNR"].startswith(f"{peak_signal_noise_ratio(truth, result):.2f} dB")
    assert summary["SSIM"] == f"{structural_similarity(truth, result):.4f}"
    assert rms(result - clean) < 5
    assert load("figure.png").ndim == 3


def test_every_option_reaches_the_library(restore, scene):
    image = scipy.ndimage.gaussian_filter(scene(24, 25)[1], 1).astype(np.float32) - 50
    mask, kernel = np.random.default_rng(1).random(image.shape) < 0.2, np.outer([1, 2, 1], [1, 3])
    np.save("a.npy", image)
    save("mask.png", mask * 255)
    np.savetxt("kernel.txt", kernel)
    options = "--noise 3 --strength 1.5 --prior tv --method cgd_xz --nonnegative --json"
    run = restore("a.npy", "--blur", "kernel.txt", "--missing", "mask.png", *options.split())
    expected = csrecover.restore(
        image, kernel, mask, noise=3, strength=1.5, prior="tv", method="cgd_xz", nonnegative=True
    )
    np.testing.assert_allclose(np.load("a.restored.npy"), expected.image, atol=1e-3)
    (fields,) = run.objects
    for name in ("method", "prior", "success", "noise", "nit", "nfev"):
        assert fields[name] == getattr(expected, name)
    assert fields["missing"] == mask.mean()
    assert run.status == (0 if expected.success else 1)


def test_sixteen_bits_and_alpha_pass_through(restore):
    image = np.full((20, 22, 4), 1000, np.uint16)
    image[..., 1], image[..., 3] = 1001, np.random.default_rng(0).integers(0, 65536, (20, 22))
    imagecodecs.imwrite("a.png", image)
    assert restore("a.png").status == 0
    np.testing.assert_array_equal(load("a.restored.png"), image, strict=True)


@pytest.mark.parametrize(
    ("name", "mode", "output"),
    [
        ("a.jpg", "RGB", "png"),
        ("a.jpg", "CMYK", "tif"),
        ("a.webp", "RGB", "png"),
        ("a.bmp", "L", "bmp"),
    ],
)
def test_the_default_output_is_lossless(restore, scene, name, mode, output):
    Image.fromarray(scene()[1].astype(np.uint8)).convert(mode).save(name)
    assert restore(name).status == 0
    with Image.open(f"a.restored.{output}") as image:
        assert (image.mode, image.size) == (mode, (51, 40))


def test_channels_are_restored_apart_in_their_own_units_and_frames_if_asked(restore, scene):
    planes = [[scene(seed=time)[1] * gain - 50 for gain in (4, 20, 1)] for time in range(2)]
    stack = np.array(planes, np.float32)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert restore("a.tif", "-o", "b.tif").status == 0
    together = [csrecover.restore(film, time_axis=0).image for film in stack.swapaxes(0, 1)]
    np.testing.assert_allclose(tifffile.imread("b.tif"), np.stack(together, 1), atol=1e-2)
    assert restore("a.tif", "--separate-frames").status == 0
    expected = [[csrecover.restore(plane).image for plane in time] for time in stack]
    np.testing.assert_allclose(tifffile.imread("a.restored.tif"), expected, atol=1e-2)


def test_enlarging_a_stack_divides_its_voxels(restore, scene):
    stack = np.stack([scene(12, 13, seed)[1] for seed in range(3)]).astype(np.uint16)
    metadata = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    assert restore("a.tif", "--upscale", 2).status == 0
    with tifffile.TiffFile("a.restored.tif") as tiff:
        assert (tiff.series[0].axes, tiff.series[0].shape) == ("ZYX", (6, 24, 26))
        assert (tiff.pages[0].resolution, tiff.imagej_metadata["spacing"]) == ((4, 4), 1.5)
        assert tiff.asarray().mean() == pytest.approx(stack.mean(), rel=0.02)


@pytest.mark.slow
def test_overshoot_saturates_with_a_warning(restore, scene):
    save("a.png", np.where(scene()[0] > 120, 255, 0))
    run = restore("a.png", "--blur", "gaussian:1", "--noise", 1)
    assert "saturated" in run.err
    floats = csrecover.restore(load("a.png"), "gaussian:1", noise=1).image
    np.testing.assert_allclose(load("a.restored.png"), floats.clip(0, 255), atol=0.51)


def test_a_signal_in_a_spreadsheet_with_a_gap(restore):
    clean = np.sin(np.arange(400) / 30)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, 400)
    noisy[200] = np.nan
    Path("a.csv").write_text("volts\n" + "\n".join(map(str, noisy)))
    assert restore("a.csv", "--json").objects[0]["missing"] == 1 / 400
    assert Path("a.restored.csv").read_text().startswith("volts\n")
    assert rms(np.loadtxt("a.restored.csv", skiprows=1) - clean) < 0.07


def test_kspace_from_a_matlab_variable(restore, scene):
    image = scene(32, 33)[0] * np.exp(0.5j)
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))
    kspace[[1, 4, 7, 27, 30]] = 0
    scipy.io.savemat("scan.mat", {"data": kspace, "mask": kspace != 0})
    assert "data (32x33), mask (32x33)" in restore("scan.mat", "--kspace").err
    assert "cannot hold complex" in restore("scan.mat:data", "--kspace", "-o", "a.png").err
    (fields,) = restore("scan.mat:data", "--kspace", "--json").objects
    assert rms(scipy.io.loadmat(fields["output"])["image"] - image) < 0.05 * rms(image)


@pytest.mark.parametrize("output", ["b.tif", "b.npy", "b.png"])
def test_tiles_agree_with_one_piece(restore, scene, output):
    clean, noisy = scene(70, 90)
    image = np.dstack([noisy, scene(70, 90, 1)[1], noisy, noisy[::-1]]).astype(np.uint8)
    tifffile.imwrite("a.tif", image, photometric="rgb", compression="lzw", tile=(32, 32))
    np.save("mask.npy", np.random.default_rng(0).random(clean.shape) < 0.1)
    common = ["a.tif", "--missing", "mask.npy", "--noise", 10, "--json"]
    (whole,) = restore(*common).objects
    (tiled,) = restore(*common, "--tile", 48, "-o", output).objects
    assert (tiled["missing"], tiled["success"]) == (whole["missing"], True)
    assert tiled["nfev"] > whole["nfev"]
    result = np.load(output) if output == "b.npy" else load(output)
    assert rms(result - load("a.restored.tif").astype(float)) < 0.7
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    assert not list(Path().glob(".*"))


def test_tiles_read_from_a_file_equal_tiles_cut_from_an_array(restore, scene):
    image = np.stack([scene(70, 90, seed)[1] for seed in range(3)]).astype(np.float32)
    tifffile.imwrite("a.tif", image, photometric="rgb", planarconfig="separate")
    assert restore("a.tif", "--tile", 32).status == 0
    expected = csrecover.restore(image, channel_axis=0, tile=32).image
    np.testing.assert_allclose(tifffile.imread("a.restored.tif"), expected, atol=1e-3)


@pytest.mark.parametrize("tile", [[], ["--tile", 32]])
def test_a_large_stack_is_never_read_whole(restore, scene, monkeypatch, tile):
    stack = np.stack([scene(seed=time)[1] for time in range(3)]).astype(np.uint16)
    tifffile.imwrite("a.ome.tif", stack, photometric="minisblack", metadata={"axes": "TYX"})
    restore("a.ome.tif", "-o", "small.tif", *tile)
    monkeypatch.setattr("csrecover.files.pieces.LARGE", 1000)
    monkeypatch.delattr("csrecover.files.raw.RawArray.read")
    assert restore("a.ome.tif", *tile).status == 0
    with tifffile.TiffFile("a.restored.ome.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "TYX")
        np.testing.assert_array_equal(tiff.asarray(), tifffile.imread("small.tif"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.png", "absent.png: no such file"),
        ("a.png -o a.png --force", "also an input"),
        ("a.png -o small.png", "--force"),
        ("a.png -o small.png --missing small.png --force", "also an input"),
        ("a.png --plot a.png --force", "also an input"),
        ("a.png -o no/b.png", "does not exist"),
        ("a.png -o b.gif", "use .tif"),
        ("a.png --missing small.png", "5x6 but the image is 40x51"),
        ("a.png --missing a.png", "missing"),
        ("a.png --reference small.png", "5x6 but the result is 40x51"),
        ("a.png --blur gausian:2", "gaussian"),
        ("a.png --method cgd_zx", "cgd_xz"),
        ("a.png --axes ZYX", "3 axes"),
        ("a.png --size-limit 1e-9", "size limit"),
        ("a.png --upscale 0", "upscale"),
        ("a.png --tile 0", "tile"),
        ("a.png --workers 0", "--workers"),
        ("a.png small.png --prior patch", "patches"),
        ("a.png small.png --noise -1", "noise"),
        ("a.png small.png -o b.png", "a folder"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(restore, scene, arguments, cause):
    save("a.png", scene()[1])
    save("small.png", scene(5, 6)[1])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = restore(*arguments.split())
    errors = [line for line in run.err.splitlines() if not line.startswith("warning")]
    assert (run.status, run.out, len(errors)) == (2, "", 1)
    assert cause in errors[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
