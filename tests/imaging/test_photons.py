import warnings

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage, signal

from csrecover import restore
from csrecover.errors import QualityWarning
from csrecover.imaging.noise.channels import are_colours
from csrecover.imaging.noise.photons import find_photons
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.operators.weighted import Weighted


def blobs(shape=(96, 96), share=0.003, width=3.5, seed=0):
    points = np.random.default_rng(seed).random(shape) < share
    image = ndimage.gaussian_filter(1.0 * points, width)
    return image / image.max()


def gaussian(side, width, ndim=2):
    kernel = np.exp(-((np.indices([side] * ndim) - side // 2) ** 2).sum(0) / (2 * width**2))
    return kernel / kernel.sum()


SHAPES = {1: blobs((2000,), 0.01, 6), 2: blobs(), 3: blobs((16, 40, 40), 0.001, 2.5)}


@pytest.mark.parametrize("dimensions", SHAPES)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_gain_and_dark_level_are_found(rng, dimensions, missing):
    frame = 3 * rng.poisson(60 * SHAPES[dimensions] + 2) + rng.normal(
        100, 3, SHAPES[dimensions].shape
    )
    frame[rng.random(frame.shape) < missing] = np.nan
    found = find_photons([frame[None]])
    assert found.gain == pytest.approx(3, rel=0.2)
    # The offset, less the read-out variance over the gain.
    assert found.dark == pytest.approx(100 - 3**2 / 3, abs=5)


def drawing(fills, text=""):
    image = Image.new("L", (96, 96))
    pen, ends = ImageDraw.Draw(image), np.random.default_rng(0).integers(0, 96, (10, 4))
    for index, line in enumerate(ends.tolist()):
        pen.line(line, fill=fills[index % len(fills)])
        pen.text((2, 10 * index), text, fill=255)
    return np.asarray(image, float)


def test_other_noise_is_not_taken_for_photons(rng, grey):
    white = rng.normal(size=grey.shape)
    sky = 400 + 5 * white + 3000 * (rng.random(grey.shape) < 0.004)
    others = {
        "clean": grey,
        "white": grey + 0.05 * white,
        "clipped": np.round(255 * grey + 25 * white).clip(0, 255),
        "flat": np.round(100 + 10 * white),
        "smoothed": ndimage.gaussian_filter(1.0 * rng.poisson(50 * grey), 0.8),
        "stars": sky,
        "spikes": (rng.random(grey.shape) < 0.05) * rng.uniform(0.2, 1, grey.shape),
        "rounded": np.round(20 * SHAPES[2]),
    }
    assert not [name for name, image in others.items() if find_photons([image[None]])]


@pytest.mark.parametrize("image", [drawing([1]), drawing([1, 2]), drawing([0], "wide world 42")])
def test_drawings_on_black_are_untouched(image):
    assert np.abs(restore(image).image - image).max() < 0.01 * image.max()


@pytest.mark.parametrize("dimensions", SHAPES)
@pytest.mark.parametrize("peak", [0.5, 20])
def test_sparse_counts_are_denoised_and_keep_their_light(rng, psnr, dimensions, peak):
    rates = peak * SHAPES[dimensions]
    counts = rng.poisson(rates)
    result = restore(counts)
    assert result.noise_kind == "photon"
    assert result.noise == pytest.approx(counts.mean() ** 0.5, rel=0.1)
    assert psnr(result.image, rates) > psnr(counts, rates) + 6
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert result.image.min() > -0.01


@pytest.mark.parametrize("blur", [None, "gaussian:1"])
def test_missing_pixels_are_no_blank_background(rng, grey, blur):
    noisy = (ndimage.gaussian_filter(grey, 1) + rng.normal(0, 0.05, grey.shape))[:40, :40]
    result = restore(noisy, blur, rng.random(noisy.shape) < 0.6, prior="tv")
    assert (result.noise_kind, result.noise) == ("white", pytest.approx(0.05, rel=0.3))


def test_amplified_photons_keep_their_light(rng, psnr):
    rates = 2 * SHAPES[2]
    frame = rng.gamma(rng.poisson(rates), 30)
    image = restore(frame).image
    assert psnr(image, 30 * rates) > psnr(frame, 30 * rates) + 6
    assert image.sum() == pytest.approx(frame.sum(), rel=0.02)


@pytest.mark.parametrize("prior", ["patches", "tv", "wavelet"])
def test_the_model_beats_one_level(rng, psnr, prior):
    rates = 30 * SHAPES[2] ** 2 + 0.3
    counts = rng.poisson(rates)
    even = restore(counts, noise=rates.mean() ** 0.5, prior=prior).image
    assert psnr(restore(counts, prior=prior).image, rates) > psnr(even, rates) + 1


def test_units_tiles_and_gaps_change_little(rng, psnr, grey):
    counts = 1.0 * rng.poisson(8 * grey)
    whole = restore(counts).image
    assert np.allclose(restore(1e-3 * counts + 7).image, 1e-3 * whole + 7, atol=2e-5)
    tiled = restore(da.from_array(counts), tile=49).image.compute()
    gapped = restore(np.where(rng.random(grey.shape) < 0.01, np.nan, counts)).image
    for image in (tiled, gapped):
        assert psnr(image, 8 * grey) > psnr(whole, 8 * grey) - 0.2


@pytest.mark.parametrize("dimensions", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_blurred_counts_are_weighted(rng, psnr, dimensions):
    shape = (64, 64) if dimensions == 2 else (16, 32, 32)
    scene, kernel = 400 * blobs(shape, 0.002, 2) ** 2 + 1, gaussian(7, 1.2, dimensions)
    counts = rng.poisson(ndimage.convolve(scene, kernel))
    result, even = restore(counts, kernel), restore(counts, kernel, noise=counts.mean() ** 0.5)
    assert result.success and result.noise_kind == "photon"
    assert psnr(result.image, scene) > max(psnr(counts, scene) + 3, psnr(even.image, scene) + 1)
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.02)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(1, 3))
def test_weighted_adjoint_and_gram(seed, dimensions):
    rng, shape = np.random.default_rng(seed), (1, *[6] * dimensions)
    blur = Blur(rng.random([3] * dimensions), Sampling(shape))
    operator = Weighted(blur, rng.uniform(0.1, 5, shape))
    x, y = rng.normal(size=operator.shape), rng.normal(size=shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-3)
    assert np.allclose(operator.gram(y), operator.forward(operator.adjoint(y)), atol=0.01)
    assert np.linalg.norm(operator.forward(x)) <= operator.norm * np.linalg.norm(x)


@pytest.mark.parametrize("background", [0, 50])
@pytest.mark.parametrize("kernel", [gaussian(9, 1.3), np.ones((3, 7)) / 21, np.tri(5) / 15])
def test_a_noise_free_point_is_restored(kernel, background):
    scene = np.zeros((32, 32))
    scene[9, 11], scene[22, 20] = 100, 60
    blurred = signal.fftconvolve(scene, kernel, "same") + background
    result = restore(blurred, kernel)
    assert result.noise < 0.01 * np.ptp(blurred)
    assert result.image[9, 11] - background > 60
    assert (result.image - background).sum() == pytest.approx(160, rel=0.05)


def test_the_noise_of_a_counted_point_is_found(rng):
    counts = rng.poisson(np.pad(3000 * gaussian(9, 1.3), 12))
    result = restore(counts, gaussian(9, 1.3))
    assert result.noise_kind == "photon"
    assert result.image.argmax() == result.image.size // 2
    assert result.image.max() > 1.5 * counts.max()


def test_colours_are_told_from_other_channels(rng, grey, colour):
    def verdict(*channels, levels=(0.03, 0.03, 0.03)):
        noise = np.reshape(levels, (3, 1, 1)) * rng.normal(size=(3, *grey.shape))
        return are_colours([np.stack(channels) + noise])

    red, green, blue = np.moveaxis(colour, -1, 0)
    assert verdict(red, green, blue)
    assert verdict(red, green, blue, levels=(0.15, 0.15, 0.15))
    assert verdict(0 * red, 0 * green, 0 * blue)
    assert not verdict(red, green, grey)
    assert not verdict(red, green, 0 * blue)
    assert not verdict(red, green, blue / 10)
    assert not verdict(red, green, blue, levels=(0.2, 0.01, 0.01))


@pytest.mark.parametrize("tile", [None, 49])
def test_unlike_channels_are_restored_as_if_alone(rng, grey, tile):
    channels = [rng.poisson(20 * SHAPES[2]), 500 * grey + rng.normal(0, 20, grey.shape), 0 * grey]
    result = restore(np.stack(channels), channel_axis=0, tile=tile)
    assert result.success and result.noise_kind == "photon, white"
    for image, channel in zip(result.image, channels, strict=True):
        assert np.allclose(image, restore(1.0 * channel, tile=tile).image, atol=1e-3)


def test_the_range_is_that_of_the_scene(rng, grey):
    lamp = 100 * (np.hypot(*np.mgrid[-20:76, -20:76]) < 6)
    assert intensity_range(grey + lamp) == pytest.approx(intensity_range(grey), rel=0.5)
    assert intensity_range(lamp + rng.normal(0, 2, lamp.shape)) == pytest.approx(110, rel=0.1)
    assert intensity_range(lamp) == 100


@pytest.mark.parametrize("blurred", [True, False])
def test_a_bright_object_leaves_the_rest_as_good(rng, psnr, grey, blurred):
    distance, kernel = np.hypot(*np.mgrid[-12:84, -12:84]), gaussian(9, 1.5) if blurred else None
    noise, far = rng.normal(0, 0.005, grey.shape), distance > 30
    missing = None if blurred else rng.random(grey.shape) < 0.4
    scores = []
    for scene in (grey, grey + 200 * np.exp(-(distance**2) / 18)):
        seen = ndimage.convolve(scene, kernel) if blurred else scene
        scores.append(psnr(restore(seen + noise, kernel, missing).image[far], grey[far]))
    assert scores[1] > scores[0] - 1


def test_amplified_noise_is_warned_of(rng, grey):
    kernel = gaussian(7, 1.3)
    seen = (ndimage.convolve(grey, kernel) + rng.normal(0, 0.02, grey.shape))[:48, :48]
    with pytest.warns(QualityWarning, match=r"about 0\.0[12].*amplified.*raise noise"):
        restore(seen, kernel, noise=0.004)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        restore(seen, kernel, noise=0.015)
        restore(seen, noise=0.004)
