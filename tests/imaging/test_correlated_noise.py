"""Noise that is not white, and pictures that only look noisy."""

import numpy as np
import pytest
from PIL import Image
from scipy import fft, ndimage
from skimage import data

import csrecover
from csrecover.doubts import collecting
from csrecover.imaging.noise.banding import find_banding
from csrecover.imaging.noise.spectrum import quiet_spectrum

pytestmark = pytest.mark.filterwarnings("error::csrecover.QualityWarning")

SCENE = data.camera()[40:232, 130:322].astype(float)
FILTERS = {
    "smoothed": lambda white: ndimage.gaussian_filter(white, 0.8),
    "along rows": lambda white: ndimage.uniform_filter1d(white, 4),
    "diagonal": lambda white: white + np.roll(white, (1, 1), (0, 1)),
    "ramp": lambda white: ndimage.gaussian_laplace(white, 0.9),
    "rotated": lambda white: ndimage.rotate(white, 2, reshape=False, order=1, mode="reflect"),
}


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def smoothed_noise(rng, shape, widths, sigma):
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), widths)
    return sigma * noise / noise.std()


@pytest.mark.parametrize("name", FILTERS)
def test_any_spectrum_is_removed_better_than_as_white_noise(name, rng):
    noise = FILTERS[name](rng.standard_normal(SCENE.shape))
    noisy = SCENE + 12 * noise / noise.std()
    result = csrecover.restore(noisy)
    assert result.noise_kind == "correlated"
    assert result.noise == pytest.approx(12, rel=0.15)
    as_white = csrecover.restore(noisy, noise=12).image
    assert rms(result.image - SCENE) < min(rms(as_white - SCENE), 7.5)


def test_the_spectrum_is_that_of_the_noise_alone(rng):
    noise = 10 * FILTERS["along rows"](rng.standard_normal((256, 256)))
    scene = 40 * (np.hypot(*np.indices(noise.shape)) > 150) + np.linspace(0, 300, 256)
    quiet = quiet_spectrum([np.float32(scene + noise)[None]])
    patches = noise.reshape(32, 8, 32, 8)
    true = fft.dctn(patches, axes=(1, 3), norm="ortho").std((0, 2)).ravel()
    np.testing.assert_allclose(quiet.noise.sigma * quiet.noise.spectrum[0], true, rtol=0.2)
    assert quiet.scatter == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("shape", "widths"), [((24, 48, 48), (0.7, 0.7, 0.7)), ((3, 96, 96), (0, 0.8, 0.8))]
)
def test_a_stack_has_a_spectrum_too(shape, widths, rng):
    scene = 100.0 * (np.indices(shape).sum(0) > 60)
    result = csrecover.restore(scene + smoothed_noise(rng, shape, widths, 10))
    assert result.noise == pytest.approx(10, rel=0.15)
    assert rms(result.image - scene) < 5


def test_counts_that_were_shifted_by_half_a_pixel(rng):
    def shifted(image):
        return ndimage.shift(image, 0.5, order=1, mode="nearest")

    scene = SCENE / 30
    frame, truth = shifted(rng.poisson(scene).astype(float)), shifted(scene)
    assert rms(csrecover.restore(frame).image - truth) < 0.5 * rms(frame - truth)


def test_white_noise_on_edges_everywhere_stays_white(rng):
    leaves = 200.0 * (smoothed_noise(rng, (192, 192), 2.5, 1) > 0)
    result = csrecover.restore(leaves + rng.normal(0, 25, leaves.shape))
    assert result.noise_kind == "white"


@pytest.mark.parametrize("width", [0, 0.7])
def test_speckle_goes_and_the_mean_stays(width, rng):
    waves = smoothed_noise(rng, (4, *SCENE.shape), (0, width, width), 1)
    seen = (SCENE + 10) * (waves**2).mean(0)
    result = csrecover.restore(seen)
    assert result.noise_kind == "speckle"
    assert rms(result.image - SCENE - 10) < 0.3 * rms(seen - SCENE - 10)
    assert result.image.mean() == pytest.approx(seen.mean(), rel=0.05)


@pytest.mark.parametrize("shape", [(192, 1), (192,)], ids=["rows", "columns"])
def test_banding_goes(shape, rng):
    bands = np.broadcast_to(rng.normal(0, 6, shape), SCENE.shape)
    result = csrecover.restore(SCENE + bands + rng.normal(0, 5, SCENE.shape))
    assert result.noise_kind == "white and banding"
    assert rms((result.image - SCENE).mean(len(shape) - 1)) < 3


def test_layers_and_brickwork_are_no_banding(rng):
    layers = smoothed_noise(rng, (192, 1), (2, 0), 20) + rng.normal(0, 3, (192, 192))
    for scene in layers, data.brick().astype(float):
        assert find_banding([scene[None]], np.ptp(scene)) is None


@pytest.mark.parametrize("width", [0, 0.7])
def test_a_still_texture_cancels_between_frames(width, rng):
    gravel = np.asarray(Image.fromarray(data.gravel()).reduce(4), float)[:96, :96]
    film = gravel + smoothed_noise(rng, (4, 96, 96), (0, width, width), 6)
    result = csrecover.restore(film, time_axis=0)
    assert result.noise == pytest.approx(6, rel=0.1)
    assert rms(result.image - gravel) < 4


def test_grain_that_stays_is_named(rng):
    with pytest.warns(csrecover.QualityWarning, match="most of it was left"):
        csrecover.restore(SCENE + smoothed_noise(rng, SCENE.shape, 1.7, 14))


@pytest.mark.parametrize("width", [0, 0.7])
def test_one_nan_changes_little(width, rng):
    scene = 4000 * np.exp(-((np.indices((96, 96)) - 48) ** 2).sum(0) / 500)
    frame = scene + smoothed_noise(rng, scene.shape, width, 10)
    whole = rms(csrecover.restore(frame).image - scene)
    frame[3, 3] = np.nan
    assert rms(csrecover.restore(frame).image - scene) < min(1.2 * whole, 8)


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_a_clean_picture_does_not_change_outside_the_mask(share, rng):
    clean = data.grass()[:96, :96]
    missing = rng.random(clean.shape) < share
    result = csrecover.restore(clean, missing=missing, prior="tv")
    np.testing.assert_array_equal(result.image[~missing], clean[~missing])


def drawings():
    paper = np.full((128, 128), 240, np.uint8)
    paper[::6, ::6], paper[50:70, 50:70] = 150, 30
    plot = np.full((128, 128), 255, np.uint8)
    plot[*np.random.default_rng(0).normal(64, 15, (2, 1500)).astype(int).clip(0, 127)] = 0
    portrait = Image.fromarray(data.astronaut()[:256:2, 100:356:2])
    web = portrait.convert("P", palette=Image.Palette.WEB).convert("RGB")
    return {"paper": paper, "plot": plot, "print": portrait.convert("1").convert("L"), "web": web}


@pytest.mark.parametrize("name", drawings())
def test_a_drawing_comes_back_exactly(name):
    drawing = np.asarray(drawings()[name])
    with collecting() as doubts:
        result = csrecover.restore(drawing, channel_axis=-1 if drawing.ndim == 3 else None)
    np.testing.assert_array_equal(result.image, drawing)
    assert result.noise_kind == "none" and not doubts


def test_shading_that_has_no_colours_of_its_own_is_kept(rng):
    surface = np.linspace(50, 190, 128) + smoothed_noise(rng, (128, 128), 0.6, 8)
    tinted = np.round(surface[..., None] * [1, 0.85, 0.7])
    with collecting():
        assert rms(csrecover.restore(tinted, channel_axis=-1).image - tinted) < 3


def test_faint_noise_is_removed_even_if_it_is_uneven():
    scene, gain = np.linspace(1500, 5700, 128), np.linspace(0.75, 1.25, 128)[:, None] ** 2.5
    noise = gain * smoothed_noise(np.random.default_rng(3), (128, 128), 0.6, 10)
    # One level is read, where the noise is weakest, so much of it stays.
    result = csrecover.restore(scene + noise)
    assert result.noise_kind == "correlated" and rms(result.image - scene) < 0.8 * rms(noise)


def test_a_random_walk_across_few_rows_is_seldom_banding(rng):
    walks = rng.standard_normal((100, 1, 48, 1)).cumsum(2) + rng.normal(0, 0.3, (100, 1, 48, 48))
    assert sum(find_banding([walk], np.ptp(walk)) is not None for walk in walks) <= 5
