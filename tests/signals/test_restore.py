import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from csrecover import InputError, Method, QualityWarning, Shortcut, recover, restore

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("is_complex", [False, True])
def test_oscillation_is_not_noise(is_complex, tones, rng, snr):
    clean = tones(is_complex=is_complex)
    noise = rng.normal(0, 0.05, (2, 512))
    noisy = clean + (noise[0] + 1j * noise[1] if is_complex else noise[0])
    result = restore(noisy)
    assert result.noise == pytest.approx(np.std(noisy - clean), rel=0.2)
    assert snr(clean, result.image) > snr(clean, noisy) + 4
    assert (result.nit, result.nfev) == (0, 0)


def test_a_clean_signal_comes_back_unchanged(tones, rng):
    for clean in tones(), rng.standard_normal(8).repeat(64):
        assert np.array_equal(restore(clean).image, clean)


@pytest.mark.parametrize("is_complex", [False, True])
def test_gaps_are_filled_and_exact_samples_stay(is_complex, tones, rng, snr):
    clean = tones(300, is_complex)
    lost = (rng.random(300) < 0.4) | (abs(np.arange(300) - 150) < 15)
    result = restore(clean, missing=lost)
    assert result.success
    assert np.array_equal(result.image[~lost], clean[~lost])
    assert snr(clean[lost], result.image[lost]) > 30


def test_noise_between_scattered_gaps_is_removed(tones, rng, snr):
    clean, lost = tones(1024), rng.random(1024) < 0.3
    noisy = clean + rng.normal(0, 0.1, 1024)
    result = restore(noisy, missing=lost)
    assert result.noise == pytest.approx(0.1, rel=0.25)
    assert snr(clean, result.image) > snr(clean, noisy) + 5


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_are_the_users(scale, tones, rng):
    noisy = tones() + rng.normal(5, 0.1, 512)
    assert np.allclose(restore(scale * noisy).image / scale, restore(noisy).image, atol=1e-4)


def test_steps_lose_nothing_to_the_patch_prior(rng, snr):
    clean = rng.standard_normal(10).repeat(100)
    noisy = clean + rng.normal(0, 0.1, 1000)
    by_patches = restore(noisy, prior="patches").image
    assert snr(clean, restore(noisy).image) > snr(clean, by_patches) - 0.2


def test_salt_and_pepper_still_goes_from_a_clean_curve(rng):
    clean = 128 + 100 * np.sin(np.arange(1000) / 90)
    struck = np.where(rng.random(1000) < 0.05, 255 * rng.integers(2, size=1000), clean)
    assert np.abs(restore(struck).image - clean).max() < 2


def test_a_spectrum_of_counts_keeps_its_noise_model(rng):
    means = 5 + 400 * np.sin(np.arange(4000) / 300) ** 8
    assert restore(rng.poisson(means)).noise_kind == "photon"


@pytest.mark.parametrize("saturation", [0.8, (-0.7, 0.8)])
def test_a_clipped_sample_is_an_inequality(saturation, tones, snr):
    clean, (low, high) = tones(400), (-np.inf, saturation) if saturation == 0.8 else saturation
    result = restore(clipped := clean.clip(low, high), saturation=saturation)
    assert result.saturated == np.count_nonzero(clipped != clean)
    assert (result.image[clipped == high] > high - 1e-6).all()
    assert (result.image[clipped == low] < low + 1e-6).all()
    assert snr(clean, result.image) > snr(clean, clipped) + 15


def test_the_ends_of_an_integer_type_are_noticed(tones, snr):
    clean = 30_000 * tones(400)
    stored = clean.clip(-(2**15), 2**15 - 1).astype(np.int16)
    assert snr(clean, restore(stored).image) > snr(clean, stored) + 15
    assert restore(stored, saturation=np.inf).saturated == 0


def test_zero_counts_and_logic_levels_are_not_clipping(rng):
    assert restore(rng.poisson(1, 500).astype(np.uint8)).saturated == 0
    assert restore(np.uint8([0, 255] * 5).repeat(40)).saturated == 0


@pytest.mark.slow
def test_clipping_under_blur(rng, snr):
    t, kernel = np.arange(604), np.array([1, 2, 3, 2, 1]) / 9
    clean = np.sin(0.3 * t) + np.sin(1.1 * t)
    seen = (np.convolve(clean, kernel, "valid") + rng.normal(0, 0.005, 600)).clip(-1, 1)
    assert snr(clean[2:-2], restore(seen, kernel, saturation=(-1, 1)).image) > 25


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.eye(20), {"saturation": 0.5}),
        (np.exp(1j * np.arange(100)), {"saturation": 0.5}),
        (np.sin(np.arange(100)) + 5, {"saturation": 0.5}),
    ],
)
def test_saturation_is_never_ignored_in_silence(values, options):
    with pytest.warns(QualityWarning, match="saturation"):
        restore(values, **options)


@pytest.mark.parametrize("saturation", [(1, 0), (0, 1, 2), "high", np.nan])
def test_bad_limits_are_refused(saturation):
    with pytest.raises(InputError, match="saturation must be"):
        restore(np.zeros(50), saturation=saturation)


def test_a_fill_that_is_a_guess_warns(rng):
    wandering = ndimage.gaussian_filter1d(rng.standard_normal(4096), 2)
    with pytest.warns(QualityWarning, match="little better than a guess"):
        restore(wandering, missing=np.arange(4096) % 400 < 100)


def test_clicks_are_removed_from_a_tone(tones, rng, snr):
    clean = tones(2048)
    noisy = clean + rng.normal(0, 0.01, 2048)
    noisy[100::300] += 0.5
    result = restore(noisy, outliers=True)
    assert 7 <= result.outliers <= 21
    assert snr(clean, result.image) > 35


def test_related_channels_fill_each_others_gaps(rng, snr):
    sources = ndimage.gaussian_filter1d(rng.standard_normal((2, 1024)), 2)
    clean, lost = rng.standard_normal((4, 2)) @ sources, np.zeros((4, 1024), bool)
    lost[1, 400:600] = True
    assert snr(clean[lost], restore(clean, missing=lost, channel_axis=0).image[lost]) > 25


def test_channels_share_noise_removal_only_if_related(rng, tones, snr):
    source, noise = np.sin(np.arange(2048) ** 2 / 2000), rng.normal(0, 0.3, (4, 2048))
    others = [tones(2048), np.sin(np.arange(2048) * 2.0), source[::-1]]
    for clean, gain in (np.outer([1, -1, 0.7, 1], source), 1), (np.array([source, *others]), -0.01):
        alone = [restore(line).image for line in clean + noise]
        assert snr(clean, restore(clean + noise, channel_axis=0).image) > snr(clean, alone) + gain


def test_a_long_record_is_the_same_in_tiles(rng, snr):
    clean = np.sin(np.arange(20_000) * 0.7)
    noisy = np.array([clean, -clean]) + rng.normal(0, 0.2, (2, 20_000))
    lazy = restore(da.from_array(noisy), channel_axis=0, tile=8000).image.compute()
    assert np.array_equal(lazy, restore(noisy, channel_axis=0, tile=8000).image)
    assert snr(clean, lazy[0]) > snr(clean, noisy[0]) + 10


def test_the_method_does_the_iterating(tones):
    calls = []
    method = Method("counted", lambda step: calls.append(step.k) or -step.f, shortcut=Shortcut())
    result = restore(tones(40), missing=np.arange(40) % 7 == 3, noise=0, method=method)
    assert 0 < len(calls) < result.nit < result.nfev


@pytest.mark.parametrize("count", [1, 2, 23, 24, 33, 65])
def test_any_length_gives_a_finite_result(count, rng):
    noisy = rng.normal(np.sin(np.arange(count) / 3), 0.1, (2, count)).astype(np.float32)
    noisy[0, 3::9] = np.nan
    image = restore(noisy, channel_axis=0).image
    assert (image.shape, image.dtype, np.isfinite(image).all()) == (noisy.shape, "f4", True)


def test_dead_traces_are_filled_along_their_dip(rng, snr):
    delay = (np.arange(96) - 20 - 1.7 * np.arange(32)[:, None]) / 3
    gather, lost = (1 - 2 * delay**2) * np.exp(-(delay**2)), np.zeros((32, 96), bool)
    lost[1 + rng.permutation(30)[:12]] = True
    assert snr(gather[lost], restore(gather, missing=lost).image[lost]) > 25


def test_a_photograph_never_pays_for_long_windows(rng):
    from skimage import data

    photo, lost = data.camera()[100:164, 200:264], rng.random((64, 64)) < 0.3
    default, by_patches = (restore(photo, missing=lost, prior=one) for one in (None, "patches"))
    assert np.array_equal(default.image, by_patches.image)
    assert default.nfev == by_patches.nfev


def test_empty_kspace_gives_zeros_and_a_warning():
    with pytest.warns(QualityWarning, match="zero everywhere"):
        assert not restore(np.zeros((8, 8)), kspace=True).image.any()


class TestRecover:
    A = np.random.default_rng(1).standard_normal((80, 256))

    def test_a_shape_of_one_axis_may_be_a_waveform(self, snr):
        x = np.sin(np.arange(256) / 7) + 0.5 * np.sin(np.arange(256) * 0.9)
        result = recover(self.A, self.A @ x, shape=(256,))
        assert result.success
        assert np.isnan(result.gap)
        assert snr(x, result.x) > 25

    @pytest.mark.parametrize("noise", [0, 0.5])
    def test_a_sparse_vector_stays_as_it_was(self, noise, rng):
        b = self.A[:, rng.permutation(256)[:8]].sum(1) + rng.normal(0, noise, 80)
        plain, shaped = recover(self.A, b), recover(self.A, b, shape=(256,))
        assert np.array_equal(plain.x, shaped.x)
        assert plain.gap == shaped.gap
