import numpy as np
import pytest
from scipy import ndimage, signal, sparse
from skimage import restoration, transform

import csrecover
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.imaging.damage import damage

PRIORS = ["patches", "nonlocal", "tv", "wavelet"]
PUBLISHED = [name for name in csrecover.method_names() if not csrecover.get_method(name).shortcut]


def to_kspace(image):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))


def from_kspace(kspace):
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace), norm="ortho"))


@pytest.mark.parametrize(
    ("prior", "lead"), [("patches", 0.7), ("nonlocal", 0.8), ("tv", -0.4), ("wavelet", -2.5)]
)
def test_denoising_beside_total_variation_at_its_best(prior, lead, grey, rng, psnr):
    noisy = grey + 0.1 * rng.standard_normal(grey.shape)
    peer = max(psnr(restoration.denoise_tv_chambolle(noisy, w), grey) for w in (0.05, 0.07, 0.1))
    result = csrecover.restore(noisy, prior=prior)
    assert result.success
    assert psnr(result.image, grey) > peer + lead


@pytest.mark.parametrize("shape", [(1500,), (20, 33, 30)])
def test_signals_and_stacks_beat_a_gaussian_filter_at_its_best(shape, rng, psnr):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 12 if len(shape) == 1 else 3)
    clean = 0.5 * (field > 0) + 0.1 * field / field.std()
    noisy = clean + 0.1 * rng.standard_normal(shape)
    peer = max(psnr(ndimage.gaussian_filter(noisy, s), clean) for s in (0.5, 0.7, 1, 1.5, 2))
    assert psnr(csrecover.restore(noisy).image, clean) > peer + (0.5 if len(shape) == 1 else 1.5)


@pytest.mark.parametrize("kernel_shape", [(5, 7), (6, 4)])
def test_deblurring_reaches_the_frame(kernel_shape, grey, rng, psnr):
    kernel = rng.random(kernel_shape) ** 3
    blurred = signal.convolve2d(grey, kernel / kernel.sum(), "valid")
    top, left = (side - 1 - side // 2 for side in kernel_shape)
    clean = grey[top : top + len(blurred), left : left + blurred.shape[1]]
    blurred += 0.005 * rng.standard_normal(blurred.shape)
    image = csrecover.restore(blurred, blur=40 * kernel).image
    rim = ~np.pad(np.ones(np.subtract(clean.shape, 8), bool), 4)
    assert psnr(image, clean) > psnr(blurred, clean) + 8
    assert psnr(image[rim], clean[rim]) > psnr(blurred[rim], clean[rim]) + 5


def test_inpainting_beats_biharmonic_and_ignores_what_is_masked(grey, rng, psnr):
    missing = rng.random(grey.shape) < 0.5
    missing[40:43], missing[70:82, 10:22] = True, True
    image = csrecover.restore(np.where(missing, np.inf, grey), missing=missing * 255).image
    assert psnr(image, grey) > psnr(restoration.inpaint_biharmonic(grey, missing), grey) + 0.5
    np.testing.assert_array_equal(csrecover.restore(np.where(missing, np.nan, grey)).image, image)
    np.testing.assert_array_equal(csrecover.restore(np.ma.array(grey, mask=missing)).image, image)


def test_a_hole_does_not_spoil_the_denoising_around_it(grey, rng, psnr):
    noisy, hole = grey + 0.08 * rng.standard_normal(grey.shape), np.zeros(grey.shape, bool)
    hole[:, :30] = True
    whole, holed = (csrecover.restore(noisy, missing=m, noise=0.08).image for m in (None, hole))
    assert psnr(holed[:, 35:], grey[:, 35:]) > psnr(whole[:, 35:], grey[:, 35:]) - 0.15


@pytest.mark.parametrize("factor", [2, 3])
def test_enlarging_beats_a_spline_and_keeps_the_block_means(factor, grey, psnr):
    small = transform.downscale_local_mean(grey, factor)
    image = csrecover.restore(small, upscale=factor).image
    assert psnr(image, grey) > psnr(transform.resize(small, grey.shape, order=3), grey) + 0.5
    np.testing.assert_allclose(transform.downscale_local_mean(image, factor), small, atol=0.01)


@pytest.mark.parametrize("prior", ["patches", "tv", "wavelet"])
def test_all_damage_together_in_colour(prior, colour, rng, psnr):
    clean = colour[:64, :64]
    small = transform.downscale_local_mean(
        damage(clean, True, blur="gaussian:1").observed, (2, 2, 1)
    )
    small += 0.01 * rng.standard_normal(small.shape)
    missing = rng.random(small.shape[:2]) < 0.2
    result = csrecover.restore(
        np.moveaxis(small, -1, 0), "gaussian:1", missing, 2, channel_axis=0, prior=prior
    )
    assert result.success
    unmasked_repeat = small.repeat(2, 0).repeat(2, 1)
    assert psnr(np.moveaxis(result.image, 0, -1), clean) > psnr(unmasked_repeat, clean) - (
        prior == "wavelet"
    )


@pytest.mark.parametrize("shape", [(64, 64), (63, 57)])
def test_kspace_keeps_the_phase(shape, grey, rng, psnr):
    rows, columns = np.indices(shape)
    truth = (0.1 + grey[: shape[0], : shape[1]]) * np.exp(1j * (rows / 20 - columns / 35 + 1))
    radius = np.hypot(rows - shape[0] // 2, columns - shape[1] // 2)
    kspace = to_kspace(truth) * (rng.random(shape) < 0.25 + np.exp(-((radius / 9) ** 2)))
    result = csrecover.restore(kspace * 1e-9, kspace=True)
    assert result.success
    assert psnr(result.image * 1e9, truth) > psnr(from_kspace(kspace), truth) + 6


@pytest.mark.parametrize("sigma", [0, 0.05])
@pytest.mark.slow
def test_compressive_measurements_need_no_noise_level(sigma, grey, rng, psnr):
    clean = grey[10:58, 20:68]
    matrix = rng.standard_normal((900, clean.size)) / clean.size**0.5
    b = matrix @ clean.ravel() + sigma * rng.standard_normal(900)
    told, untold = (csrecover.recover(matrix, b, shape=clean.shape, noise=s) for s in (sigma, None))
    assert untold.success
    assert psnr(untold.x, clean.ravel()) > psnr(told.x, clean.ravel()) - 0.5
    assert psnr(untold.x, clean.ravel()) > (23 if sigma else 28)


def test_a_matrix_of_zeros_and_ones_does_as_well_as_one_of_signs(grey, rng, psnr):
    clean, mirrors = grey[20:52, 30:62].ravel(), 1.0 * (rng.random((400, 1024)) < 0.5)
    plain, signed = (
        csrecover.recover(matrix, matrix @ clean, shape=(32, 32)).x
        for matrix in (mirrors, 2 * mirrors - 1)
    )
    assert psnr(plain, clean) > psnr(signed, clean) - 0.5


def test_measurements_keep_their_units(grey):
    damaged = damage(grey[:40, :40], sample=0.4)
    matrix, b = damaged.matrix, damaged.observed
    plain = csrecover.recover(matrix, b, shape=(40, 40), noise=0).x
    scaled = csrecover.recover(sparse.csc_array(matrix * 1e3), b * 1e-6, shape=(40, 40), noise=0).x
    np.testing.assert_allclose(scaled * 1e9, plain, atol=0.02)


@pytest.mark.slow
def test_all_published_methods_agree_on_the_wavelet_prior(grey, psnr):
    clean = grey[10:43, 30:61]
    blurred = damage(clean, blur="gaussian:0.8", noise=0.02).observed
    results = [
        csrecover.restore(blurred, "gaussian:0.8", prior="wavelet", method=m) for m in PUBLISHED
    ]
    assert len(results) == 18
    assert all(result.success for result in results)
    assert np.ptp([psnr(result.image, clean) for result in results]) < 0.1
    assert len({result.nfev for result in results}) > 10


@pytest.mark.parametrize("harm", [{"noise": 0.1}, {"blur": "box:3", "noise": 0.01}, {"drop": 0.5}])
def test_a_published_method_arrives_where_the_default_does(harm, grey, psnr):
    clean = grey[10:74, 20:84]
    default, published = (damage(clean, **harm).repair(name) for name in (None, "cgd_xz"))
    assert published.success
    assert psnr(published.image, clean) == pytest.approx(psnr(default.image, clean), abs=0.15)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 40), (17, 16)])
@pytest.mark.parametrize("value", [0, 7.25])
def test_constant_and_tiny_images(prior, shape, value):
    for harm in ({}, {"blur": "gaussian:1", "upscale": 2}):
        result = csrecover.restore(np.full(shape, value), prior=prior, **harm)
        assert result.success
        np.testing.assert_allclose(result.image, value, atol=1e-6)


@pytest.mark.parametrize("shape", [(1,), (3,), (2, 2), (5, 70), (16, 16), (3, 4, 5), (1, 20, 20)])
def test_tiny_noisy_images_stay_in_their_range(shape, rng):
    image = rng.random(shape)
    for harm in ({}, {"missing": image < image.max() / 2}, {"blur": "box:2"}):
        result = csrecover.restore(image, **harm)
        assert result.image.shape == shape
        assert np.abs(result.image - 0.5).max() < 3


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (4000, -50), (1, 1e7), (1e60, 0)])
def test_units_are_the_users(scale, offset, grey, rng):
    noisy = grey + 0.05 * rng.standard_normal(grey.shape)
    plain, scaled = csrecover.restore(noisy), csrecover.restore(noisy * scale + offset)
    assert np.std((scaled.image - offset) / scale - plain.image) < 1e-3
    assert scaled.noise == pytest.approx(plain.noise * scale, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "returned"),
    [("u1", "f8"), (">u2", "f8"), ("f4", "f4"), (">f4", "f4"), ("c8", "c8"), ("?", "f8")],
)
def test_types_and_the_callers_array(given, returned, rng):
    image = np.asfortranarray(rng.integers(0, 200, (20, 24)).astype(given))
    image.flags.writeable = False
    assert csrecover.restore(image).image.dtype == returned


def test_channels_other_than_three_are_restored_apart(grey, rng):
    pair = np.stack([grey, 5 * grey.T]) + 0.05 * rng.standard_normal((2, *grey.shape))
    together = csrecover.restore(pair, channel_axis=0).image
    np.testing.assert_array_equal(together[1], csrecover.restore(pair[1]).image)


def test_strength_orders_the_smoothing(grey, rng):
    noisy = grey + 0.05 * rng.standard_normal(grey.shape)
    removed = [np.std(csrecover.restore(noisy, strength=s).image - noisy) for s in (0.5, 1, 2)]
    assert removed[0] < 0.8 * removed[1] < 0.8 * removed[2]


@pytest.mark.parametrize("prior", ["patches", "tv", "wavelet"])
def test_nonnegative_is_better_than_clipping(prior, rng, psnr):
    clean = ndimage.gaussian_filter(1.0 * (rng.random((48, 48)) < 0.01), 0.7) * 3
    blurred = damage(clean, blur="gaussian:1.5", noise=0.003).observed
    bound, free = (
        csrecover.restore(blurred, "gaussian:1.5", prior=prior, nonnegative=flag)
        for flag in (True, False)
    )
    assert bound.success
    assert bound.image.min() >= 0 > free.image.min()
    assert psnr(bound.image, clean) > psnr(np.maximum(free.image, 0), clean)


def test_progress_rises_to_one(grey):
    shares = []
    csrecover.restore(grey, upscale=1, blur="box:3", progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.1 < shares[-1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blur": [[1, -1]]}, "sums to zero"),
        ({"blur": "gausian:2"}, "gaussian:1.5"),
        ({"blur": "disk:-1"}, "positive size"),
        ({"blur": "box:1e9"}, "pixels across"),
        ({"blur": "gaussian:100"}, "far larger"),
        ({"blur": np.ones((3, 3, 3))}, r"\(3, 3, 3\)"),
        ({"missing": np.ones((20, 20))}, "every pixel is missing"),
        ({"missing": np.zeros((5, 6))}, r"\(5, 6\).*\(20, 20\)"),
        ({"upscale": 1.5}, "whole number"),
        ({"noise": -1}, "noise"),
        ({"strength": 0}, "strength"),
        ({"channel_axis": 2}, "2 axes"),
        ({"prior": "patch"}, "did you mean 'patches'"),
        ({"prior": "nonlocal", "channel_axis": 0}, "2-D"),
        ({"kspace": True, "tile": 8}, "cannot be tiled"),
        ({"image": np.full((4, 4), np.inf)}, "infinite"),
        ({"image": np.zeros((2, 2, 2, 2))}, "channel_axis"),
        ({"image": "photo.png"}, "array of numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(csrecover.InputError, match=message):
        csrecover.restore(**{"image": np.eye(20), **arguments})


def test_a_kernel_made_for_an_fft_draws_a_warning():
    with pytest.warns(UserWarning, match="corner"):
        csrecover.restore(np.eye(20), blur=np.fft.ifftshift(as_kernel("gaussian:1", 2)))


def test_named_kernels():
    point = np.pad([[1.0]], 6)
    np.testing.assert_allclose(
        as_kernel("gaussian:1.5", 2), ndimage.gaussian_filter(point, 1.5, mode="constant")
    )
    np.testing.assert_allclose(as_kernel("box:4", 2), np.full((4, 4), 1 / 16))
    assert 1 / as_kernel("disk:6", 2).max() == pytest.approx(np.pi * 36, rel=0.02)
    np.testing.assert_allclose(as_kernel("motion:5", 2), np.full((1, 5), 0.2))
    rising = as_kernel("motion:9,45", 2)
    assert rising[1, -2] > 0 == rising[1, 1]
