"""A function as the prior: what it is given, what it achieves, and what happens if it is bad."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle
from skimage.transform import iradon, radon

import csrecover
from csrecover.ct.reconstruct import reconstruct_ct
from csrecover.imaging.damage import damage
from csrecover.imaging.quality import psnr
from csrecover.mri.simulation import simulate_mri

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = data.camera()[100:148, 210:258] / 255
BLURRED = damage(CLEAN, blur="motion:7,30", noise=0.01)


def non_local_means(image, sigma):
    colours = -1 if image.ndim == 3 and image.shape[-1] == 3 else None
    return denoise_nl_means(image, 5, 4, 0.7 * sigma, sigma=sigma, channel_axis=colours)


def smooth(image, sigma):
    return ndimage.gaussian_filter(image, 0.8)


class Recorder:
    def __init__(self, function=smooth):
        self.function, self.calls = function, []

    def __call__(self, image, sigma):
        self.calls.append((image.copy(), sigma))
        return self.function(image, sigma)


def test_denoising_is_the_function_itself_in_the_users_units():
    noisy = 4000 * damage(CLEAN, noise=0.08).observed + 500
    recorder = Recorder(non_local_means)
    result = csrecover.restore(noisy, noise=320, prior=recorder)
    assert result.success and result.prior == "Recorder" and len(recorder.calls) == 1
    np.testing.assert_allclose(result.image, non_local_means(noisy, 320), atol=8)


@pytest.mark.parametrize("method", [None, "cgd_xz"])
def test_deblurring_matches_total_variation_in_few_calls(method):
    recorder = Recorder(non_local_means)
    result = BLURRED.repair(method, recorder)
    assert result.success and len(recorder.calls) <= 40
    assert psnr(result.image, CLEAN, 1) > psnr(BLURRED.repair(None, "tv").image, CLEAN, 1) - 0.5


def test_inpainting_with_a_peers_total_variation_matches_the_built_in_one():
    holed = damage(CLEAN, drop=0.5)
    built_in = holed.repair(None, "tv").image
    found = holed.repair(None, denoise_tv_chambolle).image
    assert psnr(found, CLEAN, 1) == pytest.approx(psnr(built_in, CLEAN, 1), abs=1)


def test_recover_takes_a_function():
    small = CLEAN[8:32, 8:32]
    A = np.random.default_rng(0).standard_normal((300, small.size))
    b = A @ small.ravel()
    found = csrecover.recover(A, b, noise=0.01, shape=small.shape, prior=non_local_means)
    assert found.success and psnr(found.x.reshape(small.shape), small, 1) > 25


@pytest.mark.slow
def test_mri_beats_zero_filling():
    scan = simulate_mri(None, 0, coils=2)
    kspace, zero_filled = scan.kspace, scan.before()[1]
    result = csrecover.reconstruct_mri(kspace, prior=denoise_tv_chambolle)
    assert result.success
    assert psnr(abs(result.image), scan.truth, 1) > psnr(zero_filled, scan.truth, 1) + 3


@pytest.mark.slow
def test_ct_beats_filtered_back_projection():
    truth = CLEAN * (np.hypot(*np.indices(CLEAN.shape) - 24) < 22)
    sinogram = radon(truth, np.arange(18) * 10.0) + np.random.default_rng(0).normal(
        0, 0.3, (48, 18)
    )
    result = reconstruct_ct(sinogram, prior=non_local_means)
    assert result.success and psnr(result.image, truth, 1) > psnr(iradon(sinogram), truth, 1) + 3


def test_a_complex_image_is_given_as_real_planes():
    truth = CLEAN * np.exp(1j * np.linspace(0, 2, 48))
    sampled = np.random.default_rng(0).random(truth.shape) < 0.5
    sampled[20:29, 20:29] = True
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(truth), norm="ortho")) * sampled
    zero_filled = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace), norm="ortho"))
    recorder = Recorder(non_local_means)
    found = csrecover.restore(kspace, kspace=True, noise=0.005, prior=recorder).image
    assert np.linalg.norm(found - truth) < 0.7 * np.linalg.norm(zero_filled - truth)
    assert {(image.shape, image.dtype.char) for image, _ in recorder.calls} == {((48, 48), "f")}


@pytest.mark.parametrize(
    ("shape", "channel_axis", "given"),
    [
        ((40,), None, (40,)),
        ((6, 9, 8), None, (6, 9, 8)),
        ((3, 9, 8), 0, (9, 8, 3)),
        ((9, 8, 2), -1, (9, 8)),
    ],
)
def test_what_the_function_receives(shape, channel_axis, given):
    image, recorder = np.random.default_rng(0).normal(-3e4, 900, shape), Recorder()
    csrecover.restore(image, channel_axis=channel_axis, noise=900, prior=recorder)
    for received, sigma in recorder.calls:
        assert received.shape == given and received.dtype == np.float32
        assert received.min() >= 0 and received.max() <= 1
        assert type(sigma) is float and sigma == pytest.approx(received.std(), rel=0.3)
    assert recorder.calls


def test_colours_arrive_as_red_green_and_blue():
    image, recorder = np.random.default_rng(0).normal([0.9, 0.1, 0.5], 0.02, (9, 8, 3)), Recorder()
    recorder.function = lambda image, sigma: ndimage.gaussian_filter(image, (1, 1, 0))
    csrecover.restore(image, channel_axis=-1, noise=0.02, prior=recorder)
    assert np.corrcoef(recorder.calls[0][0].ravel(), image.ravel())[0, 1] > 0.9999


def test_tiles_agree_with_the_whole():
    noisy = np.tile(damage(CLEAN, noise=0.05).observed, (2, 2))
    run = partial(csrecover.restore, noisy, noise=0.05, prior=lambda i, s: smooth(i, s))
    # The details' sizes are solved to a tolerance, which is under a tenth of the noise.
    for keep_details, error in (False, 1e-5), (True, 0.005):
        tiled, whole = (run(tile=tile, keep_details=keep_details) for tile in (48, None))
        np.testing.assert_allclose(tiled.image, whole.image, atol=error)


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
def test_a_lambda_travels_to_a_clusters_worker():
    distributed = pytest.importorskip("distributed")
    import dask.array as da

    noisy = np.tile(damage(CLEAN, noise=0.05).observed, (2, 2))
    options = {"noise": 0.05, "tile": 48, "prior": lambda image, _: ndimage.median_filter(image, 3)}
    with distributed.Client(n_workers=1, host="127.0.0.1", dashboard_address=None):
        lazy = csrecover.restore(da.from_array(noisy), **options, keep_details=False)
        found = lazy.image.compute()
    np.testing.assert_allclose(found, ndimage.median_filter(noisy, 3), atol=1e-5)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda image, sigma: image[1:], "returned shape"),
        (lambda image, sigma: image * np.nan, "returned NaN"),
        (lambda image, sigma: None, "returned NoneType"),
        (lambda image, sigma: (255 * image).astype(np.uint8), "returned uint8"),
        (lambda image, sigma: 1 / 0, "failed with ZeroDivisionError"),
        (lambda image: image, "failed with TypeError"),
    ],
)
def test_a_broken_function_is_named(function, complaint):
    function.__name__ = "mine"
    with pytest.raises(csrecover.InputError, match=f"the denoiser mine {complaint}"):
        BLURRED.repair(None, function)


@pytest.mark.parametrize(
    "function",
    [
        lambda image, sigma: image,
        lambda image, sigma: 1.2 * image,
        lambda image, sigma: 1e30 * image,
        lambda image, sigma: 1 - image,
        lambda image, sigma: 2 * image - smooth(image, sigma),
        lambda image, sigma: image + np.random.default_rng().normal(0, sigma, image.shape),
    ],
)
@pytest.mark.parametrize("case", [BLURRED, damage(CLEAN, noise=0.1)])
def test_a_function_that_is_no_denoiser_is_never_silent(function, case):
    recorder = Recorder(function)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = case.repair(None, recorder)
    assert any("the denoiser Recorder" in str(warning.message) for warning in caught)
    assert np.isfinite(result.image).all() and len(recorder.calls) <= 40


def test_a_run_that_never_settles_has_not_succeeded():
    rng = np.random.default_rng(0)

    def restless(image, sigma):
        return smooth(image + rng.normal(0, 3 * sigma, image.shape), sigma)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not BLURRED.repair(None, restless).success
    assert csrecover.ConvergenceWarning in [warning.category for warning in caught]


def test_neither_a_name_nor_a_function():
    with pytest.raises(csrecover.InputError, match="a name or a function"):
        csrecover.restore(CLEAN, prior=3)
