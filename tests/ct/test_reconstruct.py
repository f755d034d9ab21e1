import re
import threading

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle
from skimage.transform import iradon

from csrecover import InputError, Method, QualityWarning, reconstruct_ct
from csrecover.ct import slabs
from csrecover.ct.geometry import cone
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


@pytest.mark.parametrize("factor", [1e-60, 1e307, np.longdouble(3)])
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
        (np.asarray, {"source_distance": 20}, "in detector pixels"),
        (np.asarray, {"size": 0}, "width in pixels"),
        (lambda p: np.tile(p, (2, 2, 1, 1)), {"source_distance": 99}, "one volume at a time"),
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


@pytest.mark.parametrize("distance", [None, 12])
@pytest.mark.parametrize("shape", [(8, 2), (9, 3), (17, 6), (16, 40), (2, 9, 3)])
@pytest.mark.parametrize("spread", [0, 1])
def test_the_smallest_and_flattest_sinograms_give_finite_slices(shape, spread, distance):
    sinogram = 1 + spread * np.random.default_rng(0).standard_normal(shape)
    with collecting():
        assert np.isfinite(reconstruct_ct(sinogram, source_distance=distance).image).all()


def test_a_blank_view_is_named_and_does_not_hide_the_centre(phantom):
    sinogram = phantom.noisy(ANGLES, 35.3)
    sinogram[:, [5, 6, 11]] = 0
    with pytest.warns(QualityWarning, match=r"without light .*\(5-6, 11,"):
        result = reconstruct_ct(sinogram, prior="tv")
    assert result.centre == pytest.approx(35.3, abs=0.2) and phantom.psnr(result.image) > 28


def test_a_hollow_object_is_not_taken_for_counts():
    places = np.arange(128)[:, None] - 64 + 0 * ANGLES
    outer, inner = (np.sqrt(np.maximum(radius**2 - places**2, 0)) for radius in (56, 48))
    assert reconstruct_ct(0.01 + (outer - 0.9 * inner) / 20, centre=64, prior="tv").success


def test_counts_between_slits_are_doubted(make_phantom):
    slits = np.clip(np.minimum(np.arange(64), np.arange(64)[::-1]) / 2 - 0.5, 0.02, 1)
    with collecting() as doubts:
        reconstruct_ct(slits[:, None] * make_phantom(64, 0.8).counts(ANGLES), prior="tv")
    assert "counts between slits" in str(doubts[0])


@pytest.mark.parametrize("distance", [None, 120])
def test_size_gives_the_whole_of_a_half_acquisition(make_balls, distance):
    balls, angles = make_balls(40, width=2), np.arange(0, 360, 5)
    sinogram = balls.noisy(angles, distance or 1e6, centre=6.3)
    arguments = {"angles": angles, "source_distance": distance, "prior": "tv"}
    with pytest.warns(QualityWarning, match=r"give size=6[46]"):
        usual = reconstruct_ct(sinogram, **arguments).image
    whole, small = (reconstruct_ct(sinogram, size=size, **arguments).image for size in (90, 9))
    assert usual.shape == (40, 40) and balls.error(whole) < 0.08
    np.testing.assert_array_equal(small, usual[16:25, 16:25])


@pytest.mark.parametrize("angles", [np.arange(0, 360, 12), np.arange(0, 225, 6)])
def test_a_fan_is_reconstructed_about_the_centre_that_is_found(make_balls, angles):
    balls = make_balls(64)
    result = reconstruct_ct(balls.noisy(angles, 90, centre=34.4), angles, source_distance=90)
    assert result.centre == pytest.approx(34.4, abs=0.15) and balls.error(result.image) < 0.06


@pytest.mark.parametrize(
    ("sense", "distance", "cure"),
    [
        (1, None, r"about 1[456]0 pixels .* parallel beam; give source_distance"),
        (1, 40, r"about 1[456]0 pixels .* the one given"),
        (-1, 150, "negate the angles"),
    ],
)
def test_a_wrong_beam_is_doubted(make_balls, sense, distance, cure):
    angles = np.arange(0, 360, 10)
    sinogram = make_balls(64).noisy(angles, 150)
    with collecting() as doubts:
        reconstruct_ct(sinogram, sense * angles, source_distance=distance, prior="tv")
    assert re.search(cure, str(doubts[0]))


def test_a_full_turn_taken_for_half_is_named(phantom):
    with collecting() as doubts:
        reconstruct_ct(phantom.noisy(np.arange(0, 360, 6)), prior="tv")
    assert any("as in a full turn, but the angles span 177°" in str(one) for one in doubts)


@pytest.mark.slow
def test_a_cone_in_slabs_has_no_seam(make_balls, monkeypatch):
    balls, angles = make_balls(28, 28), np.arange(0, 360, 15)
    views = balls.noisy(angles, 60)
    # A detail at its threshold may pass in one and not the other, and that is no seam.
    whole = reconstruct_ct(views, angles, source_distance=60, keep_details=False)
    monkeypatch.setattr(cone, "SLAB_VOXELS", 1)
    monkeypatch.setattr(cone, "THINNEST_SLAB", 10)
    joined = reconstruct_ct(views, angles, source_distance=60, keep_details=False)
    assert balls.error(whole.image) < 0.11 and joined.nfev > 2 * whole.nfev
    by_slice = np.std(joined.image - whole.image, (1, 2))
    assert by_slice.max() < 0.004 * whole.image.max()


@pytest.mark.slow
def test_the_tilted_axis_of_a_cone_is_set_upright(make_balls):
    balls, angles = make_balls(32, 24), np.arange(0, 360, 15)
    upright, tilted = (
        reconstruct_ct(balls.noisy(angles, 90, tilt=tilt), angles, source_distance=90, prior="tv")
        for tilt in (0, 0.08)
    )
    assert balls.error(tilted.image) < 1.1 * balls.error(upright.image)


def test_a_bead_between_the_sampled_rows_of_a_cone_is_kept():
    angles, views = np.arange(0, 360, 30), np.zeros((60, 12, 12))
    views[40, 5:8] = np.random.default_rng(0).normal([[1], [2], [1]], 0.01, (3, 12))
    image = reconstruct_ct(views, angles, 6, source_distance=500, prior="tv").image
    assert image.sum() == pytest.approx(4, rel=0.1) and image.sum((1, 2)).argmax() == 40


def test_a_cone_too_large_for_the_memory_is_refused(make_balls, monkeypatch):
    monkeypatch.setattr(slabs, "memory_size", lambda: 1e5)
    with pytest.raises(InputError, match=r"GB.*--bin"):
        reconstruct_ct(make_balls(16, 9).views(2 * ANGLES, 50), 2 * ANGLES, 8, source_distance=50)


def test_slabs_that_do_not_fit_side_by_side_take_turns(monkeypatch):
    monkeypatch.setattr(slabs, "memory_size", lambda: 100)
    memory, order = slabs._Memory(), []

    def second():
        with memory.held(50):
            order.append("second")

    with memory.held(50):
        (other := threading.Thread(target=second)).start()
        other.join(0.05)
        order.append("first")
    other.join()
    assert order == ["first", "second"]
