"""A few extreme pixels do not spoil the rest, and mistakes that can be seen are named."""

import numpy as np
import pytest
from scipy import ndimage, sparse

import csrecover
from csrecover import QualityWarning, restore
from csrecover.doubts import collecting

pytestmark = pytest.mark.filterwarnings("error")


def rms(difference):
    return np.sqrt(np.mean(np.abs(difference) ** 2))


def smooth(shape, rng):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 3 if len(shape) > 1 else 15)
    return 500 + 100 * field / field.std()


def to_kspace(image):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))


@pytest.mark.parametrize("shape", [(2000,), (64, 70), (16, 20, 22)])
def test_lone_points_stay_unless_outliers_are_asked_for(shape, rng):
    clean = smooth(shape, rng)
    noisy, hot = clean + rng.normal(0, 10, shape), np.zeros(shape, bool)
    hot.flat[rng.choice(clean.size, 12, replace=False)] = True
    noisy[hot] += np.geomspace(200, 60000, 12)
    kept, removed = restore(noisy), restore(noisy, outliers=True)
    assert kept.noise == pytest.approx(10, rel=0.2)
    assert np.median(kept.image[hot] / noisy[hot]) > 0.99
    assert rms((kept.image - clean)[~hot]) < 8
    assert (kept.outliers, removed.outliers) == (0, pytest.approx(12, abs=2))
    assert np.abs(removed.image - clean).max() < 40


def test_tracks_go_but_stars_and_narrow_peaks_stay(rng):
    sky = 400 + ndimage.gaussian_filter(np.pad([[20000.0]], (20, 43)), 1.5)
    noisy = sky + rng.normal(0, 5, sky.shape)
    noisy[40, 10:16] += 3000
    noisy[np.arange(50, 55), np.arange(30, 35)] += 900
    error = restore(noisy, outliers=True).image - sky
    assert np.abs(error[30:]).max() < 25
    assert abs(error[20, 20]) < 0.05 * (sky.max() - 400)
    spectrum = 200 + 1000 / (1 + ((np.arange(600) - 200) / 3) ** 2)
    noisy = spectrum + rng.normal(0, 10, 600)
    noisy[[100, 400, 401]] += [300, 5000, 3000]
    assert np.abs(restore(noisy, outliers=True).image - spectrum).max() < 60


def test_impulses_of_any_value_beat_a_median(grey, rng, psnr):
    noisy = np.where(rng.random(grey.shape) < 0.15, rng.random(grey.shape), grey)
    noisy += rng.normal(0, 0.03, grey.shape)
    after_median = restore(ndimage.median_filter(noisy, 3), noise=0.02).image
    assert psnr(restore(noisy, outliers=True).image, grey) > psnr(after_median, grey) + 1.5


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_salt_and_pepper_go_unless_refused(grey, rng, psnr, share):
    clean = grey[:48, :48]
    hit = rng.random(clean.shape) < share
    noisy = np.where(hit, rng.integers(0, 2, clean.shape), 0.1 + 0.8 * clean)
    result, refused = restore(noisy), restore(noisy, outliers=False, noise=0.01)
    assert result.outliers == pytest.approx(hit.sum(), rel=0.05)
    assert psnr(result.image, 0.1 + 0.8 * clean) > (25 if share > 0.1 else 38)
    assert (refused.outliers, rms(refused.image - noisy) < 0.02) == (0, True)


def test_clipped_noise_counts_and_line_art_are_not_salt_and_pepper(grey, rng):
    art = 0.5 + 0.02 * rng.standard_normal((48, 48))
    art[::8], art[:, 3::8] = 0, 1
    clipped = np.clip(grey[:48, :48] + rng.normal(0, 0.2, (48, 48)), 0, 1)
    for image in (art, clipped, rng.poisson(0.3, (48, 48)), rng.poisson(2, (48, 48))):
        assert restore(image, prior="tv", noise=0.1).outliers == 0


@pytest.mark.parametrize("blur", ["gaussian:1.5", "motion:7,0"])
def test_a_hot_and_a_dead_pixel_under_blur_throw_no_rings(grey, rng, blur):
    kernel = restore(np.eye(8), blur, noise=1, prior="tv").kernel
    blurred = ndimage.convolve(grey[:48, :48], kernel) + 1 + rng.normal(0, 0.005, (48, 48))
    plain = restore(blurred, blur)
    blurred[10, 5], blurred[5, 30] = 30, 0
    result, refused = restore(blurred, blur), restore(blurred, blur, outliers=False)
    assert (plain.outliers, result.outliers, refused.outliers) == (0, 2, 0)
    assert rms(result.image - plain.image) < 0.01
    assert refused.image[10, 5] == 30


@pytest.mark.parametrize("prior", ["patches", "tv"])
def test_clipped_lamps_are_lower_bounds(grey, rng, psnr, prior):
    scene = 150 * grey[:56, :56]
    scene[20:23, 30:33] = 5000
    blurred = ndimage.uniform_filter(scene, 7) + rng.normal(0, 1.5, scene.shape)
    stored, truth = np.rint(blurred.clip(0, 255)), scene.clip(0, 255) / 255
    result = restore(stored.astype(np.uint8), "box:7", prior=prior)
    assert result.saturated == (stored == 255).sum()
    assert psnr(result.image.clip(0, 255) / 255, truth) > psnr(stored / 255, truth) + 4
    told = restore(stored, "box:7", prior=prior, saturation=255)
    np.testing.assert_allclose(told.image, result.image)


@pytest.mark.parametrize("mark", [-3e38, -9999, 9.97e36])
def test_an_unannounced_mark_of_no_data(rng, mark):
    clean = smooth((40, 40), rng)
    noisy = clean + rng.normal(0, 10, clean.shape)
    noisy[:25] = mark
    with pytest.warns(QualityWarning, match="no data"):
        image = restore(noisy).image
    assert (image[:25] == mark).all()
    assert rms((image - clean)[25:]) < 1.2 * rms(restore(noisy[25:]).image - clean[25:])


def test_the_wavelet_prior_leaves_no_band_along_the_frame(rng):
    scene = np.add.outer(np.arange(80.0), 2 * np.arange(80.0))
    blurred = ndimage.gaussian_filter(scene, 1.5)[16:64, 16:64] + rng.normal(0, 0.5, (48, 48))
    error = restore(blurred, "gaussian:1.5", prior="wavelet").image - scene[16:64, 16:64]
    assert rms(error) < 1.5 * rms(error[8:-8, 8:-8])


def test_mistakes_in_kspace_are_named(grey):
    image = grey[:32, :34] * np.linspace(0.5, 1.5, 34)
    options = {"kspace": True, "noise": 0, "prior": "tv"}
    restore(to_kspace(image), **options)
    holed = to_kspace(image)
    holed[16] = 0
    for kspace, cause in [
        (np.fft.ifftshift(to_kspace(image)), "not to be centred"),
        (np.fft.ifftshift(to_kspace(image), 1), "not to be centred"),
        (holed, "centre of k-space was not sampled"),
        (np.fft.fftshift(np.fft.fft2(image)), "split across its corners"),
    ]:
        with pytest.warns(QualityWarning) as caught:
            restore(kspace, **options)
        assert cause in str(caught[0].message)
        assert caught[0].filename == __file__


def test_colours_without_an_axis_are_named(colour):
    with pytest.warns(QualityWarning, match="channel_axis=-1"):
        restore(colour[:16, :16], prior="tv", noise=0.01)


def test_projections_need_few_more_products_when_the_noise_is_unknown(grey, rng):
    from scipy.sparse.linalg import LinearOperator

    rows, columns = np.mgrid[:40, :40].reshape(2, -1) - 20
    turns = enumerate(np.arange(14) * np.pi / 14)
    at = np.concatenate([rows * np.sin(a) + columns * np.cos(a) + 60 * i + 30 for i, a in turns])
    A = sparse.csr_array((np.ones(len(at)), (at.astype(int), np.tile(np.arange(1600), 14))))
    A, clean, products = A[A.sum(1) > 0], grey[:40, :40].ravel(), []
    counted = LinearOperator(A.shape, lambda x: products.append(1) or A @ x, A.T.dot)
    b = A @ clean + rng.normal(0, 0.2, A.shape[0])
    told, cost = csrecover.recover(counted, b, shape=(40, 40), noise=0.2), len(products)
    untold = csrecover.recover(counted, b, shape=(40, 40))
    assert len(products) - cost < 2.5 * cost
    assert rms(untold.x - clean) < 1.15 * rms(told.x - clean)


def test_faint_hot_pixels_among_blurred_edges_throw_no_rings(grey, rng):
    blurred = ndimage.gaussian_filter(grey[24:88, 24:88], 1.3) + rng.normal(0, 0.005, (64, 64))
    plain = restore(blurred, "gaussian:1.3")
    blurred[6::13, 6::13] += 0.2
    result = restore(blurred, "gaussian:1.3")
    assert (plain.outliers, result.outliers) == (0, 25)
    assert rms(result.image - plain.image) < 0.01


def test_hot_pixels_go_and_sparse_photons_stay(rng):
    counts = rng.poisson(ndimage.gaussian_filter(np.pad([[600.0]], 48), 12))
    hot = counts.copy()
    hot[5::30, 7::30] = 4000
    result = restore(hot, outliers=True)
    assert (result.noise_kind, result.outliers) == ("photon", 12)
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.05)


def test_a_void_that_the_samples_miss_is_still_found(rng, monkeypatch):
    monkeypatch.setattr("csrecover.imaging.tiles.samples_of", lambda planes: [planes[:, :32, :32]])
    clean = smooth((64, 64), rng).astype(np.float32)
    noisy = clean + rng.normal(0, 10, clean.shape).astype(np.float32)
    noisy[50:, 50:] = -3e38
    with pytest.warns(QualityWarning, match="no data"):
        image = restore(noisy, tile=32, prior="tv").image
    assert (image[50:, 50:] == noisy[-1, -1]).all()
    assert rms((image - clean)[:50]) < 9


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_kernel_that_is_too_wide_is_named(grey, rng, nonnegative):
    blurred = ndimage.gaussian_filter(grey[24:72, 24:72], 1) + rng.normal(0, 0.005, (48, 48))
    restore(blurred, "gaussian:1", nonnegative=nonnegative)
    with pytest.warns(QualityWarning) as caught:
        restore(blurred, "gaussian:2", nonnegative=nonnegative)
    assert any("narrower kernel" in str(one.message) for one in caught)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "options", [{}, {"missing": np.eye(64)}, {"blur": "gaussian:1"}], ids=["noise", "gaps", "blur"]
)
def test_values_near_the_end_of_single_precision_do_not_overflow(options, rng):
    image = np.float32(3.3e38 * (np.sign(np.arange(64) - 30.5) * rng.uniform(0.9, 1, (64, 64))))
    with collecting():
        assert np.isfinite(csrecover.restore(image, prior="tv", **options).image).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_impulse_too_large_to_square_is_removed(rng):
    image = rng.normal(size=(24, 24))
    image[5, 5] = 1e25
    assert np.abs(csrecover.restore(image, outliers=True).image).max() < 3
