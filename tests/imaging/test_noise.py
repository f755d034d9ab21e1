import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data, restoration

import csrecover
from csrecover.doubts import collecting
from csrecover.imaging.noise.estimate import estimate_noise
from csrecover.imaging.noise.photograph import Photograph


@pytest.mark.parametrize("sigma", [0.02, 0.1, 0.3])
def test_white_noise_is_measured(sigma, grey, rng):
    result = csrecover.restore(grey + sigma * rng.standard_normal(grey.shape))
    assert result.noise == pytest.approx(sigma, rel=0.08)


def test_complex_noise_is_the_deviation_of_the_complex_value(grey, rng):
    noise = 0.05 * (rng.standard_normal(grey.shape) + 1j * rng.standard_normal(grey.shape))
    assert csrecover.restore(grey + noise).noise == pytest.approx(noise.std(), rel=0.08)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(grey), norm="ortho")) + noise
    assert csrecover.restore(kspace, kspace=True).noise == pytest.approx(noise.std(), rel=0.3)


def test_noise_is_measured_between_missing_pixels(grey, rng):
    noisy = grey + 0.05 * rng.standard_normal(grey.shape)
    result = csrecover.restore(noisy, missing=rng.random(grey.shape) < 0.5)
    assert result.noise == pytest.approx(0.05, rel=0.15)


def test_a_blank_border_does_not_hide_the_noise(grey, rng):
    framed = np.pad(grey + 0.05 * rng.standard_normal(grey.shape), 30)
    assert csrecover.restore(framed).noise == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("name", ["camera", "gravel", "shepp_logan_phantom", "coffee"])
def test_a_clean_image_comes_back_almost_unchanged(name, psnr):
    image = getattr(data, name)()[72:328, 72:328]
    image = image / image.max()
    result = csrecover.restore(image, channel_axis=-1 if image.ndim == 3 else None)
    assert psnr(result.image, image) > 44


def test_a_drawing_is_not_taken_for_noise():
    page = Image.new("L", (200, 120), 255)
    ImageDraw.Draw(page).multiline_text((4, 4), "The quick brown fox jumps over a dog\n" * 5)
    np.testing.assert_allclose(csrecover.restore(page).image, page, atol=0.4)


def test_camera_noise_beats_non_local_means_at_its_best(rng, psnr):
    clean = ndimage.gaussian_filter(data.coffee()[:256, 150:406] / 255, (0.7, 0.7, 0))
    grain = ndimage.gaussian_filter(rng.standard_normal(clean.shape), (1.3, 1.3, 0))
    grain += 0.7 * ndimage.gaussian_filter(rng.standard_normal(clean.shape[:2]), 0.7)[..., None]
    noisy = clean + grain / grain.std() * 0.04 * np.sqrt(clean + 0.2)
    file = io.BytesIO()
    Image.fromarray((np.clip(noisy, 0, 1) * 255).round().astype("u1")).save(
        file, "JPEG", quality=90
    )
    noisy = np.asarray(Image.open(file)) / 255
    peer = max(
        psnr(restoration.denoise_nl_means(noisy, 5, 6, h, channel_axis=-1), clean)
        for h in (0.02, 0.03, 0.04, 0.055)
    )
    assert psnr(csrecover.restore(noisy, channel_axis=-1).image, clean) > peer + 0.3


def test_noise_that_grows_with_intensity_is_followed(rng, psnr):
    clean = (data.camera()[:256, 130:386] / 255) ** 2
    noisy = rng.poisson(clean * 60) / 60
    one_level = csrecover.restore(noisy, noise=np.std(noisy - clean)).image
    assert psnr(csrecover.restore(noisy).image, clean) > psnr(one_level, clean) + 0.7


def test_noise_that_differs_by_colour_is_followed(colour, rng, psnr):
    noisy = colour + [0.15, 0.03, 0.08] * rng.standard_normal(colour.shape)
    one_level = csrecover.restore(noisy, channel_axis=-1, noise=np.std(noisy - colour)).image
    followed = csrecover.restore(noisy, channel_axis=-1).image
    assert psnr(followed, colour) > psnr(one_level, colour) + 1.5


@pytest.mark.parametrize("shape", [(3000,), (128, 128), (24, 32, 32)])
@pytest.mark.parametrize("height", [300, 60_000])
def test_hot_pixels_do_not_raise_the_estimate(shape, height, rng):
    values = rng.normal(400, 20, shape)
    values.flat[rng.integers(values.size, size=20)] += height
    assert estimate_noise([values[None].astype(np.float32)]).sigma == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("name", ["gravel", "grass", "brick"])
@pytest.mark.parametrize("reduction", [2, 4])
def test_a_texture_as_fine_as_noise_is_kept(name, reduction, psnr):
    texture = np.asarray(Image.fromarray(getattr(data, name)()).reduce(reduction))[:128, :128]
    assert psnr(csrecover.restore(texture).image / 255, texture / 255) > 38


def test_fine_stripes_are_not_taken_for_white_noise(psnr):
    rows, columns = np.mgrid[:96, :96]
    cloth = 0.5 + 0.2 * np.sin(2.2 * rows + 1.9 * columns + (columns / 30) ** 2)
    assert psnr(csrecover.restore(cloth).image, cloth) > 45


@pytest.mark.parametrize("shape", [(128, 128), (64, 70)])
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("in_bytes", [False, True])
def test_white_noise_is_measured_on_a_field_with_no_flat_place(shape, width, in_bytes, rng):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    noisy = 125 + 30 * field / field.std() + rng.normal(0, 3, shape)
    noisy = noisy.round() if in_bytes else noisy
    assert estimate_noise([noisy[None].astype(np.float32)]).sigma == pytest.approx(3, rel=0.17)


def test_each_kind_of_noise_is_named(rng):
    def kind(pixels):
        return estimate_noise([np.moveaxis(np.float32(pixels), -1, 0)]).kind

    def compressed(pixels):
        Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=70)
        return Image.open(file)

    clean = np.asarray(Image.fromarray(data.astronaut()).reduce(2))
    grain = ndimage.gaussian_filter(rng.normal(0, 35, clean.shape), (1, 1, 0))
    grainy = (clean + grain).clip(0, 255).astype("u1")
    assert kind(clean) == "none"
    assert kind(clean + rng.normal(0, 10, clean.shape)) == "white"
    assert kind(compressed(clean)) == "jpeg"
    assert kind(grainy) == "camera"
    assert kind(compressed(grainy)) == "camera and jpeg"


@pytest.mark.parametrize("constant_planes", [1, 3])
def test_constant_planes_are_restored_without_a_warning(constant_planes, colour):
    image = (255 * colour).round()
    image[..., :constant_planes] = 7
    result = csrecover.restore(image, channel_axis=-1)
    assert result.success
    np.testing.assert_allclose(result.image[..., 0], 7, atol=2)


def test_a_thumbnail_of_grass_is_kept_or_doubted():
    outcomes = []
    for row in (0, 64, 192, 256, 448):
        clean = data.grass()[row : row + 64, 256:320]
        with collecting() as doubts:
            change = np.std(csrecover.restore(clean).image - clean)
        outcomes.append(change < 3 or "own texture" in str(doubts))
    assert all(outcomes)


def test_doubtful_noise_is_named(monkeypatch, rng):
    monkeypatch.setattr(Photograph, "chance_of_clean_bytes", 0.4)
    with pytest.warns(csrecover.QualityWarning, match="own texture"):
        csrecover.restore(np.rint(rng.normal(100, 8, (64, 64))), prior="tv")


def test_a_thin_slanted_line_is_not_the_noise_of_its_intensity(rng):
    drawing = np.eye(64) + (np.arange(64) % 13 == 5)
    result = csrecover.restore(rng.normal(drawing, 0.005))
    assert result.noise == pytest.approx(0.005, rel=0.25)
    assert np.abs(result.image - drawing).max() < 0.03


def test_noise_in_proportion_to_the_light_is_removed_from_a_bright_object(rng, psnr):
    scene = 0.01 + np.clip(3 - np.hypot(*(np.indices((160, 160)) - 80)) / 16, 0, 1)
    noisy = rng.normal(scene, 0.002 + 0.12 * scene)
    assert psnr(csrecover.restore(noisy).image, scene) > psnr(noisy, scene) + 8
