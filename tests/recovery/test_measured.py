"""Images from a user's operator: the fit, the priors for each axis, mishaps, and the check."""

import os
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, optimize
from scipy.sparse.linalg import aslinearoperator

import csrecover
from csrecover import Operator, QualityWarning, recover
from csrecover.doubts import collecting
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import as_linear
from csrecover.recovery.operators.base import FitBy
from csrecover.recovery.operators.dual_fit import DualFit
from csrecover.recovery.operators.measured import Measured

pytestmark = pytest.mark.filterwarnings("error")
SIDE = 32
HADAMARD = linalg.hadamard(SIDE**2).astype(float)


def scene(seed=0, side=SIDE):
    """Overlapping discs on a slope, between 0 and about 1."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:side, :side] / side
    image = 0.2 + 0.2 * x
    for row, column, radius, value in rng.uniform([0, 0, 0.1, 0], [1, 1, 0.3, 1], (6, 4)):
        image[np.hypot(y - row, x - column) < radius] = value
    return ndimage.gaussian_filter(image, 0.6)


def mirrors(rng, count=400):
    """Hadamard patterns of zeros and ones over shuffled pixels, the first with all of them on."""
    rows = np.r_[0, 1 + rng.permutation(SIDE**2 - 1)[: count - 1]]
    return (HADAMARD[rows][:, rng.permutation(SIDE**2)] + 1) / 2


def by_sequency(_rng=None):
    walsh = linalg.hadamard(SIDE)
    walsh = walsh[np.argsort(np.count_nonzero(np.diff(walsh), axis=1))][: SIDE * 5 // 8]
    return (np.kron(walsh, walsh) + 1) / 2


def decibels(found, truth):
    return 20 * np.log10(truth.std() / np.sqrt(np.mean(np.abs(found - truth) ** 2)))


def blurring(width=1.2):
    def blur(x):
        return ndimage.gaussian_filter(x, width, mode="wrap")

    return Operator(blur, blur, (SIDE, SIDE))


def coded(masks):
    return Operator(lambda x: (masks * x).sum(0), lambda y: masks * y, masks.shape)


@pytest.mark.parametrize(
    ("make", "form"),
    [
        (lambda rng: np.eye(60, SIDE**2) * rng.random((60, 1)), aslinearoperator),
        (lambda rng: mirrors(rng, 60), aslinearoperator),
        (lambda rng: rng.random((60, SIDE**2)), np.asarray),
    ],
)
def test_a_known_structure_gives_the_exact_inverse_after_any_weighting(make, form, rng):
    matrix, factors, patterns = (
        make(rng),
        rng.random(60) * (rng.random(60) < 0.9),
        rng.random((60, 2)),
    )
    operator = Measured.of(as_linear(form(matrix)), ImageLayout((SIDE, SIDE), "YX"), False)
    operator = operator.weighted(factors, patterns)
    changed = operator.data_of(matrix)
    inverse = np.linalg.inv(changed @ changed.T + 0.01 * np.eye(60))
    assert operator.fit_by is FitBy.CLOSED_FORM
    np.testing.assert_allclose(operator.precondition(np.eye(60), 0.01), inverse, atol=1e-4)
    np.testing.assert_allclose(operator.model.inverse_diagonal(0.01), inverse.diagonal(), atol=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 30), st.sampled_from([0.01, 1.0]), st.integers(0, 99))
def test_a_bounded_fit_is_non_negative_least_squares(rows, mu, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((rows, 20))
    operator = Measured.of(as_linear(aslinearoperator(matrix)), ImageLayout((4, 5), "YX"), False)
    matrix, b = operator.data_of(matrix), rng.standard_normal(rows)
    fit = DualFit(operator, b, 0.0)
    for x in rng.standard_normal((2, 1, 4, 5)).astype(np.float32):
        stacked = np.r_[matrix, mu**0.5 * np.eye(20)], np.r_[b, mu**0.5 * x.ravel()]
        np.testing.assert_allclose(fit(x, mu, 1e-5).ravel(), optimize.nnls(*stacked)[0], atol=3e-3)


def test_a_bound_leaves_the_residual_at_the_noise(rng):
    truth, A = np.pad(scene(side=16), 8), blurring(2)
    result = recover(A, A @ truth + rng.normal(0, 0.005, truth.shape), nonnegative=True)
    assert result.image.min() >= 0 and result.noise == pytest.approx(0.005, rel=0.2)
    assert np.std(A @ (result.image - truth)) < 0.005 and 0.8 < result.misfit < 1.2


def test_an_operators_own_solve_saves_products(rng):
    plain, point = blurring(), np.eye(SIDE**2, 1).reshape(SIDE, SIDE)
    power = np.abs(np.fft.rfft2(plain @ point)) ** 2

    def solve(y, mu):
        return np.fft.irfft2(np.fft.rfft2(y) / (power + mu))

    b = plain @ scene() + rng.normal(0, 0.001, (SIDE, SIDE))
    slow, fast = (
        recover(plain, b),
        recover(Operator(plain.forward, plain.adjoint, b.shape, solve=solve), b),
    )
    assert fast.products < 0.8 * slow.products
    assert decibels(fast.image, scene()) > decibels(slow.image, scene()) - 0.5


def test_patterns_in_order_of_sequency_converge():
    A = by_sequency()
    result = recover(aslinearoperator(A), A @ scene().ravel(), shape=(SIDE, SIDE))
    plain = np.linalg.lstsq(A, A @ scene().ravel())[0]
    assert result.success and decibels(result.x, scene().ravel()) > decibels(plain, scene().ravel())


TIMES = np.linspace(0, 1, 400)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda b: b + 15, "an offset of 1"),
        (lambda b: np.where(np.isin(np.arange(400), [7, 90, 333]), 0, b), "3 readings"),
        (lambda b: np.where(np.arange(400) == 50, 1e30, b), "1 reading that"),
        (lambda b: b * (1 + 0.03 * np.sin(2 * np.pi * TIMES)), "a slow drift"),
    ],
)
def test_a_mishap_is_found_untold_and_reported(spoil, words, rng):
    A, truth = mirrors(rng).reshape(-1, SIDE, SIDE), scene()
    b = np.tensordot(A, truth) + rng.normal(0, 0.05, 400)
    sound, spoilt = recover(A, b), recover(A, spoil(b))
    assert sound.outliers is None and sound.intercept == 0 and "drift" not in sound.message
    assert words in spoilt.message
    assert decibels(spoilt.image, truth) > decibels(sound.image, truth) - 2.5


def test_dead_pixels_are_set_aside_if_outliers_are_asked_for(rng):
    A, dead = blurring(), rng.random((SIDE, SIDE)) < 0.01
    result = recover(
        A, np.where(dead, 3, A @ scene() + rng.normal(0, 0.01, dead.shape)), outliers=True
    )
    assert result.outliers[dead].all() and result.outliers.sum() < 2 * dead.sum()
    assert decibels(result.image, scene()) > decibels(A @ scene(), scene())


def test_error_bars_and_counts_weigh_the_readings(rng):
    A, truth = (2 * mirrors(rng, 600) - 1) / SIDE, scene().ravel()
    bars = np.where(np.arange(600) % 2, 0.5, 0.005)
    b = A @ truth + bars * rng.standard_normal(600)
    told, equal = (recover(A, b, shape=(SIDE, SIDE), noise=noise) for noise in (bars, 0.35))
    assert decibels(told.x, truth) > decibels(equal.x, truth) + 5
    bright = 300 * np.pad(scene(side=16), 8) ** 2
    counted = recover(
        blurring(), rng.poisson(blurring() @ bright), noise="photons", nonnegative=True
    )
    assert decibels(counted.image, bright) > decibels(blurring() @ bright, bright) + 1


@pytest.mark.parametrize("letter", ["T", "C"])
def test_an_axis_gets_its_prior_wherever_it_lies(letter, rng):
    moving = [np.roll(scene(), frame, 1) for frame in range(6)]
    spectra = np.tensordot(rng.random((6, 2)), [scene(), scene(1)], 1)
    truth, masks = np.array(moving) if letter == "T" else spectra, rng.random((6, SIDE, SIDE)) < 0.5
    b = coded(masks) @ truth
    first = recover(coded(masks), b, axes=f"{letter}YX").image
    with collecting():  # As a volume it is poor, and may rightly be warned of.
        volume = recover(coded(masks), b).image
    assert decibels(first, truth) > decibels(volume, truth) + 1
    turned = np.moveaxis(masks, 0, -1)
    A = Operator(lambda x: (turned * x).sum(-1), lambda y: turned * y[..., None], turned.shape)
    last = np.moveaxis(recover(A, b, axes=f"YX{letter}").image, -1, 0)
    assert decibels(last, truth) == pytest.approx(decibels(first, truth), abs=0.2)


def test_joint_columns_are_the_channels_of_one_image(rng):
    truth = np.stack([scene(), 0.8 * scene(), 0.5 * scene() + 0.2], -1)
    A = mirrors(rng, 300).reshape(-1, SIDE, SIDE)
    result = recover(A, np.tensordot(A, truth), joint=True)
    assert result.image.shape == truth.shape and decibels(result.image, truth) > 15


def test_a_callback_sees_each_stage_and_can_stop_the_run(rng):
    A, seen = mirrors(rng).reshape(-1, SIDE, SIDE), []
    result = recover(
        A, np.tensordot(A, scene()), callback=lambda at: seen.append(at) or len(seen) > 2
    )
    assert len(seen) == 3 and not result.success and "callback" in result.message
    np.testing.assert_array_equal(result.x, seen[-1].x)


def test_a_noise_that_cannot_be_reached_is_warned_of(rng):
    with pytest.warns(QualityWarning, match="times the given noise"):
        recover(blurring(2), blurring(2) @ scene() - 0.5, noise=0.01, nonnegative=True)


def test_regular_steps_in_kspace_are_warned_of():
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scene()), norm="ortho"))
    with pytest.warns(QualityWarning, match="ghosts"):
        csrecover.restore(kspace * (np.arange(SIDE) % 2 == 0), kspace=True)


INSTRUMENTS = [
    mirrors,
    by_sequency,
    lambda rng: rng.standard_normal((rng.integers(250, 500), SIDE**2)),
    lambda rng: rng.random((400, SIDE**2)) * rng.uniform(0.1, 3, (400, 1)),
    lambda rng: np.eye(SIDE**2)[rng.random(SIDE**2) < 0.5],
    lambda rng: np.array([(blurring() @ row).ravel() for row in np.eye(SIDE**2)[::2]]),
]
FAULTS = [lambda rng, b: b, lambda rng, b: b, lambda rng, b: rng.permutation(b)]


def outcome(seed):
    """Whether a random problem's answer is poor, is good, and was warned of."""
    rng = np.random.default_rng([seed, 1])
    A, truth = INSTRUMENTS[seed % len(INSTRUMENTS)](rng), scene(seed).ravel()
    b = A @ truth
    b += (
        rng.choice([0, 0.02, 0.1])
        * np.std(A @ (truth - truth.mean()))
        * rng.standard_normal(len(b))
    )
    b = FAULTS[rng.integers(len(FAULTS))](rng, b)
    plain = truth.mean() + np.linalg.lstsq(A, b - A.sum(1) * truth.mean(), rcond=1e-3)[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = decibels(recover(A, b, shape=(SIDE, SIDE)).x, truth)
    return found < max(decibels(plain, truth) - 2, 1.5), found > 12, bool(caught)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CSRECOVER_DRAWS", 12))))
def test_an_image_is_no_worse_than_least_squares_or_is_warned_of(seed):
    is_poor, is_good, is_warned = outcome(seed)
    assert is_warned or not is_poor
    assert not (is_good and is_warned)


@pytest.mark.parametrize("outliers", [False, True])
def test_the_large_coefficients_of_ordered_patterns_are_not_lost_readings(outliers, rng):
    walsh = linalg.hadamard(64)
    walsh = walsh[np.argsort(np.count_nonzero(np.diff(walsh), axis=1))][:32]
    A = Operator(
        lambda x: (walsh @ x @ walsh.T + x.sum()) / 2,
        lambda y: (walsh.T @ y @ walsh + y.sum()) / 2,
        (64, 64),
    )
    result = recover(A, A @ scene(side=64) + rng.normal(0, 0.1, (32, 32)), outliers=outliers)
    assert decibels(result.image, scene(side=64)) > 22


def test_an_image_that_fails_its_check_is_the_smooth_one(rng):
    A, truth = rng.standard_normal((300, SIDE**2)), scene().ravel()
    b = A @ truth
    b += 1.5 * np.std(A @ (truth - truth.mean())) * rng.standard_normal(300)
    with pytest.warns(QualityWarning, match="little better"):
        plain = recover(A, b, shape=(SIDE, SIDE))
    with pytest.warns(QualityWarning, match="little better"):
        watched = recover(A, b, shape=(SIDE, SIDE), callback=lambda _: None)
    assert "smoothed least squares" in plain.message
    assert "smoothed least squares" not in watched.message
    assert decibels(plain.x, truth) > decibels(watched.x, truth) + 2
