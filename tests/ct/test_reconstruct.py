import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle
from skimage.transform import iradon

from csrecover import InputError, Method, QualityWarning, reconstruct_ct
from csrecover.doubts import collecting
from csrecover.errors import ConvergenceWarning

pytestmark = pytest.mark.filterwarnings("error")
ANGLES = np.arange(0, 180, 7.5)


def chambolle(image, sigma):
    return denoise_tv_chambolle(image, weight=sigma)


@pytest.mark.parametrize(
    ("prior", "gain"), [("patches", 8), ("nonlocal", 8), ("tv", 5), ("wavelet", 1), (chambolle, 5)]
)
def test_every_prior_beats_filtered_back_projection(phantom, prior, gain):
    sinogram = phantom.noisy(ANGLES, photons=3e3)
    result = reconstruct_ct(sinogram, prior=prior)
    assert result.success and result.centre == pytest.approx(32, abs=1 / 3)
    assert phantom.psnr(result.image) > phantom.psnr(iradon(sinogram, ANGLES)) + gain
    assert not result.image[~phantom.within(1.0)].any()


def test_a_published_method_arrives_at_the_same_image(phantom):
    sinogram = phantom.noisy(ANGLES)
    ours, theirs = (reconstruct_ct(sinogram, method=method) for method in (None, "cgd_xz"))
    assert theirs.method == "cgd_xz" and theirs.nfev > ours.nfev
    assert phantom.psnr(theirs.image) == pytest.approx(phantom.psnr(ours.image), abs=0.3)


def test_a_method_that_stalls_says_so(make_phantom):
    idle = Method("idle", lambda step: -step.f, first_step=1e-6)
    with pytest.warns(ConvergenceWarning, match="idle did not converge"):
        result = reconstruct_ct(
            make_phantom(16).sinogram(ANGLES), centre=8, prior="tv", method=idle
        )
    assert not result.success


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_units_are_the_users(phantom, factor):
    sinogram = phantom.noisy(ANGLES, photons=1e4)
    plain, scaled = (reconstruct_ct(sinogram * one, prior="tv") for one in (1, factor))
    np.testing.assert_allclose(scaled.image / factor, plain.image, atol=1e-3 * plain.image.max())
    assert scaled.noise / factor == pytest.approx(plain.noise, rel=1e-3)


def test_the_order_of_views_does_not_matter_and_slices_come_first(phantom):
    sinogram, order = phantom.noisy(ANGLES), np.random.default_rng(0).permutation(24)
    stack = np.stack([0 * sinogram, sinogram])[..., order].astype(np.float32)
    result = reconstruct_ct(stack, ANGLES[order], 32, prior="tv")
    assert result.image.dtype == np.float32 and not result.image[0].any()
    np.testing.assert_allclose(
        result.image[1], reconstruct_ct(sinogram, None, 32, prior="tv").image, atol=1e-5
    )


@pytest.mark.parametrize(
    ("angles", "centre", "least"),
    [(np.arange(0, 361, 10), 29.6, 32), (np.arange(-65, 66, 5), 32, 26), (ANGLES**2 / 175, 34, 31)],
)
def test_other_geometries(phantom, angles, centre, least):
    result = reconstruct_ct(phantom.noisy(angles, centre), angles, centre)
    assert phantom.psnr(result.image) > least


def damaged(sinogram, fault):
    rng, sinogram = np.random.default_rng(1), sinogram.copy()
    scattered = rng.random(sinogram.shape) < 0.01
    match fault:
        case "dead":
            sinogram[[20, 38]] = [[0], [9]]
        case "uneven":
            sinogram += 0.02 * rng.standard_normal((len(sinogram), 1))
        case "starved":
            sinogram[scattered] = np.inf
        case "floored":
            sinogram[scattered] = 13.8
        case "lost view":
            sinogram[:, 5] = np.nan
        case "masked":
            return np.ma.array(sinogram + 7 * scattered, mask=scattered)
    return sinogram


@pytest.mark.parametrize("fault", ["dead", "uneven", "starved", "floored", "lost view", "masked"])
def test_faults_do_little_harm(phantom, fault):
    sinogram = phantom.noisy(np.arange(0, 180, 4), photons=1e4)
    clean, faulty = (reconstruct_ct(one, centre=32) for one in (sinogram, damaged(sinogram, fault)))
    assert phantom.psnr(faulty.image) > phantom.psnr(clean.image) - 1.5


def test_a_wide_object_leaves_no_bright_rim(make_phantom):
    phantom = make_phantom(64, 1.8)
    with pytest.warns(QualityWarning, match="wider than the detector"):
        error = reconstruct_ct(phantom.noisy(ANGLES), centre=32).image - phantom.image()
    rim = phantom.within(1.0) & ~phantom.within(0.9)
    assert abs(error[rim].mean() - error[phantom.within(0.8)].mean()) < 0.04 * phantom.image().max()


def test_a_given_noise_and_the_bound_are_used(phantom):
    sinogram = phantom.noisy(ANGLES)
    sharp, smooth = (reconstruct_ct(sinogram, noise=s, nonnegative=True) for s in (0, 0.3))
    assert smooth.noise == pytest.approx(0.3) and sharp.image.min() == 0
    assert phantom.psnr(sharp.image) > phantom.psnr(smooth.image) + 3


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        (np.asarray, {"angles": np.radians(ANGLES) + 292}, "radians"),
        (np.asarray, {"angles": ANGLES[1:]}, "23 angles but 24 views"),
        (np.asarray, {"angles": 0 * ANGLES}, "every angle is 0"),
        (np.asarray, {"angles": ANGLES * np.nan}, "finite degrees"),
        (np.asarray, {"centre": -3}, "detector index"),
        (np.transpose, {"angles": ANGLES}, "swap"),
        (np.transpose, {}, "swap"),
        (lambda p: np.exp(-p), {}, "transmission"),
        (lambda p: (4000 * np.exp(-p)).astype("u2"), {}, "transmission"),
        (lambda p: p * np.nan, {}, "no finite value"),
        (lambda p: p * 1j, {}, "complex"),
        (np.ravel, {}, "detector × angle"),
    ],
)
def test_slips_are_named(phantom, change, arguments, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct_ct(change(phantom.noisy(ANGLES)), **arguments)


@pytest.mark.parametrize("shape", [(8, 2), (9, 3), (17, 6), (16, 40)])
@pytest.mark.parametrize("spread", [0, 1])
def test_the_smallest_and_flattest_sinograms_give_finite_slices(shape, spread):
    sinogram = 1 + spread * np.random.default_rng(0).standard_normal(shape)
    with collecting():
        assert np.isfinite(reconstruct_ct(sinogram).image).all()
