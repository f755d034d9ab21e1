import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_tv_chambolle

from csrecover import InputError, Method, QualityWarning, reconstruct_mri
from csrecover.doubts import collecting
from csrecover.errors import ConvergenceWarning
from csrecover.mri.reconstruct import zero_filled
from csrecover.mri.scan import Scan, checked, doubt_unless_kspace
from csrecover.recovery.threads import limit_threads

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", [(48, 42), (45, 47)], ids=str)
def test_image_and_maps_are_those_that_were_simulated(make_head, shape):
    head = make_head(shape)
    kspace = head.kspace(3, noise=0.02)
    result = reconstruct_mri(kspace)
    assert result.success and result.image.dtype == np.complex64
    assert head.error(result.image) < 0.07 < head.error(zero_filled(checked(Scan(kspace)))) / 2
    inside = head.truth > 0
    # Only their product has a phase that can be known.
    assert np.abs(result.maps * result.image - head.maps * head.truth)[:, inside].mean() < 0.015


@pytest.mark.parametrize("level", [0.01, 0.1])
def test_the_noise_is_found(make_head, level):
    kspace = make_head((96, 90), 8).kspace(noise=level)
    assert reconstruct_mri(kspace, prior="tv").noise == pytest.approx(level, rel=0.15)


@pytest.mark.parametrize(("coils", "prior"), [(1, None), (2, None), (1, "tv")])
def test_sharp_edges_are_not_taken_for_noise(make_head, coils, prior):
    # The edge of this k-space holds 30 to 50 times as much signal as noise.
    head = make_head(coils=coils)
    result = reconstruct_mri(head.kspace(1, noise=0.002), prior=prior)
    assert result.noise < 0.02 and head.error(result.image) < 0.01


@pytest.mark.parametrize("choices", [{}, {"prior": "wavelet"}, {"strength": 0.3}], ids=str)
def test_true_noise_in_one_coil_keeps_its_level(make_head, choices):
    head = make_head(coils=1)
    head.truth = gaussian_filter(head.truth, 1.2)
    result = reconstruct_mri(head.kspace(1, noise=0.05), **choices)
    assert result.noise == pytest.approx(0.05, rel=0.15)


def test_units_are_kept_and_threads_change_nothing(head):
    kspace = head.kspace().astype(complex)
    with limit_threads(1):
        plain = reconstruct_mri(kspace)
    with limit_threads(3):
        tiny = reconstruct_mri(kspace * 2.0**-200)
    assert np.array_equal(tiny.image, plain.image * 2.0**-200)
    assert tiny.noise == plain.noise * 2.0**-200


@pytest.mark.parametrize(("factor", "of_noise"), [(1e-40, 1e-300), (3e37, 1e300)])
def test_extreme_values_raise_no_overflow(make_head, factor, of_noise):
    head = make_head((24, 24), 2)
    kspace, noise_scan = np.float32(factor) * head.kspace(), of_noise * head.noise((2, 99))
    image = reconstruct_mri(kspace, noise_scan=noise_scan, prior="tv").image
    assert head.error(image.astype(complex) / factor) < 0.1
    with collecting():
        assert np.isfinite(reconstruct_mri(head.kspace(), noise=of_noise, prior="tv").image).all()


def test_full_sampling_gives_the_root_sum_of_squares(head):
    kspace = head.kspace(1)
    expected = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(kspace, norm="ortho"), (1, 2)), axis=0)
    image = reconstruct_mri(kspace, noise=0.005, prior="tv").image
    assert np.allclose(np.abs(image), expected, atol=1e-4)


def test_given_maps_need_no_centre_and_fix_the_phase(head):
    kspace = head.kspace(2, centre=0)
    with pytest.raises(InputError, match=r"fully sampled centre.*give maps"):
        reconstruct_mri(kspace)
    image = reconstruct_mri(kspace, maps=7j * head.maps).image
    assert np.abs(1j * image - head.truth)[head.truth > 0].mean() < 0.02


def test_wrong_maps_are_doubted(head):
    with pytest.warns(QualityWarning, match="unexplained"):
        reconstruct_mri(head.kspace(), maps=head.maps[[1, 0, 2, 3]], prior="tv")


@pytest.mark.slow
def test_eight_centre_lines_and_partial_fourier(make_head):
    head = make_head((64, 64), 6)
    assert head.error(reconstruct_mri(head.kspace(3, centre=8)).image) < 0.05
    kspace = head.kspace(2, centre=16)
    kspace[..., :22] = 0
    assert head.error(reconstruct_mri(kspace).image) < 0.05


@pytest.mark.slow
def test_a_head_wider_than_the_view_gets_two_sets(make_head):
    wide = make_head((64, 72), 8)
    images = wide.maps * wide.truth
    folded = images[..., 12:60] + np.pad(images[..., 60:], [(0, 0), (0, 0), (0, 36)])
    folded += np.pad(images[..., :12], [(0, 0), (0, 0), (36, 0)])
    truth = np.linalg.norm(folded, axis=0)
    head = type(wide)(truth, folded / np.maximum(truth, 1e-9))
    result = reconstruct_mri(head.kspace(2, centre=20))
    assert result.maps.shape == (2, 8, 64, 48)
    assert head.error(result.image) < 0.05
    assert head.error(reconstruct_mri(head.kspace(2, centre=0), maps=result.maps).image) < 0.08


def test_a_noise_scan_silences_a_bad_coil(make_head):
    head = make_head(coils=6)
    levels = np.array([0.3, 0.01, 0.01, 0.01, 0.01, 0.01])[:, None]
    kspace = head.kspace(noise=0)
    kspace = kspace + (kspace != 0) * levels[..., None] * head.noise(kspace.shape)
    noise_scan = levels * head.noise((6, 2000), seed=1)
    whitened = reconstruct_mri(kspace, noise_scan=noise_scan)
    assert head.error(whitened.image) < 0.06
    assert whitened.noise == pytest.approx(0.01, rel=0.1)
    on_another_scale = reconstruct_mri(kspace, noise_scan=noise_scan / 256, prior="tv")
    assert 0.009 < on_another_scale.noise < 0.015


@pytest.mark.parametrize("coils", [1, 32])
def test_one_coil_or_many(make_head, coils):
    head = make_head(coils=coils)
    kspace = head.kspace(1) * (np.random.default_rng(0).random(head.truth.shape) < 0.5)
    kspace[:, 18:30, 15:27] = head.kspace(1)[:, 18:30, 15:27]
    result = reconstruct_mri(kspace)
    assert result.maps.shape == kspace.shape
    assert head.error(result.image) < 0.05


def test_a_dead_coil_does_no_harm(head):
    kspace = np.concatenate([head.kspace(), np.zeros_like(head.kspace()[:1])])
    assert head.error(reconstruct_mri(kspace).image) < 0.04


@pytest.mark.slow
def test_a_volume(make_head):
    head = make_head((14, 24, 26))
    assert head.error(reconstruct_mri(head.kspace(2, centre=10)).image) < 0.05


@pytest.mark.slow
def test_spokes_and_a_spiral(head):
    turn = np.linspace(0, 1, 300) * np.exp(8j * np.pi * np.linspace(0, 1, 300))
    arms = turn * np.exp(2j * np.pi * np.arange(5) / 5)[:, None] / 2
    spiral = np.stack([arms.real, arms.imag], -1) * head.truth.shape
    for trajectory in head.spokes(), spiral:
        result = reconstruct_mri(head.samples(trajectory), trajectory, head.truth.shape)
        assert head.error(result.image) < 0.09


@pytest.mark.parametrize(
    ("factor", "cure"), [(1 / 48, "by n$"), (2 * np.pi / 48, "by n/2π"), (2, "halve it")]
)
def test_a_trajectory_in_other_units_is_refused(head, factor, cure):
    spokes = head.spokes(4)
    with pytest.raises(InputError, match=cure):
        reconstruct_mri(head.samples(spokes), factor * spokes, head.truth.shape)


def denoiser(image, sigma):
    return denoise_tv_chambolle(image, weight=sigma)


@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet", denoiser])
@pytest.mark.slow
def test_every_prior_unfolds(head, prior):
    result = reconstruct_mri(head.kspace(), prior=prior)
    assert result.success
    assert head.error(result.image) < head.error(zero_filled(checked(Scan(head.kspace())))) / 2


@pytest.mark.slow
def test_the_method_does_the_work(head):
    kspace = head.kspace(noise=0.02)
    fast, published = (reconstruct_mri(kspace, method=name) for name in (None, "cgd_xz"))
    assert published.success and published.nfev > 2 * fast.nfev
    assert abs(20 * np.log10(head.error(published.image) / head.error(fast.image))) < 0.3
    crawl = Method("crawl", lambda step: -step.f, first_step=1e-9)
    with pytest.warns(ConvergenceWarning, match="crawl"):
        assert not reconstruct_mri(kspace[:1, 20:28, 17:25], prior="tv", method=crawl).success


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda k: {"kspace": k * np.nan}, "NaN"),
        (lambda k: {"kspace": 0 * k}, "zero everywhere"),
        (lambda k: {"kspace": k.ravel()}, "has shape"),
        (lambda k: {"kspace": np.moveaxis(k, 0, -1)}, "coil axis first"),
        (lambda k: {"kspace": "scan.h5"}, "array of numbers"),
        (lambda k: {"kspace": k, "shape": (9, 9)}, "leave it out"),
        (lambda k: {"kspace": k, "maps": k[:2]}, "maps have shape"),
        (lambda k: {"kspace": k, "trajectory": np.ones((7, 2))}, "trajectory has shape"),
        (lambda k: {"kspace": k, "noise_scan": np.ones((3, 99))}, "noise scan"),
        (lambda k: {"kspace": k, "strength": 0}, "strength"),
    ],
)
def test_bad_input_is_named(head, spoil, message):
    with pytest.raises(InputError, match=message):
        reconstruct_mri(**spoil(head.kspace()))


def test_what_is_not_centred_kspace_is_doubted(head):
    for values in np.fft.ifftshift(head.kspace(1), (1, 2)), np.abs(head.maps) * head.truth + 0.1:
        with pytest.warns(QualityWarning, match="not centred|may be an image"):
            doubt_unless_kspace([checked(Scan(values))])
