"""A restored image is no worse than the plain answer, or it comes with a warning.

Run as a script with a number of draws, this prints the rates.
"""

import sys

import numpy as np
import pytest
from scipy import interpolate, ndimage
from skimage import data

import csrecover
from csrecover.doubts import collecting
from csrecover.imaging import check
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.imaging.interpolation import straight_lines
from csrecover.recovery.noise import Noise

PHOTOGRAPH = data.camera()[::2, ::2] / 255


def crop(rng, side):
    top, left = rng.integers(20, 230 - side, 2)
    return PHOTOGRAPH[top : top + side, left : left + side]


def mosaic(rng, side):
    centres = rng.uniform(0, side, (2, 1, 1, side**2 // 80))
    nearest = ((np.indices((side, side))[..., None] - centres) ** 2).sum(0).argmin(-1)
    return rng.random(centres.shape[-1])[nearest]


def beads(rng, side):
    return ndimage.gaussian_filter(1.0 * (rng.random((side, side)) < 0.02), rng.uniform(0.7, 1.5))


def ripples(rng, side):
    places = np.indices((side, side)) - rng.uniform(0, side, (2, 1, 1))
    return np.cos(rng.uniform(0.2, 1) * np.hypot(*places))


def code(rng, side):
    y, x = np.indices((side, side)) // rng.integers(1, 6)
    return rng.integers(0, 2, (side, side))[y, x].astype(float)


def clouds(rng, side):
    white = rng.standard_normal((side, side))
    return sum(width * ndimage.gaussian_filter(white, width) for width in (1, 2, 4, 8))


SCENES = [crop, mosaic, beads, ripples, code, clouds]
MASKS = {
    "none": lambda rng, y, x: y < 0,
    "dust": lambda rng, y, x: rng.random(y.shape) < rng.uniform(0.05, 0.7),
    "odd columns": lambda rng, y, x: x % 2 == 1,
    "chessboard": lambda rng, y, x: (x + y) % 2 == 1,
    "lost rows": lambda rng, y, x: (rng.random(len(y)) < 0.25)[y],
    "blots": lambda rng, y, x: (rng.random(y.shape) < 0.15)[y // 4, x // 4],
}


def triangulated(values, lost):
    points = np.argwhere(~lost), values[~lost], np.argwhere(lost)
    linear, nearest = (interpolate.griddata(*points, way) for way in ("linear", "nearest"))
    filled = values.copy()
    filled[lost] = np.where(np.isnan(linear), nearest, linear)
    return filled


def decibels(estimate, truth):
    return 20 * np.log10(truth.std() / np.sqrt(np.mean((estimate - truth) ** 2)))


def outcome(kind, seed):
    """The result's dB, the plain answer's, and whether there was a warning."""
    rng = np.random.default_rng(seed)
    scene, mask = SCENES[seed % len(SCENES)], rng.choice(list(MASKS))
    if kind == "picture":
        frames = scene(rng, int(rng.integers(40, 72)))[None]
    else:
        whole, speed = scene(rng, 48), rng.integers(3)
        frames = np.stack([whole[:32, speed * t :][:, :32] for t in range(4)])
    noisy = frames + frames.std() * 10 ** -rng.uniform(0.5, 1.8) * rng.standard_normal(frames.shape)
    lost = np.stack([MASKS[mask](rng, *np.indices(frame.shape)) for frame in frames])
    plain = np.stack(list(map(triangulated, noisy, lost))) if lost.any() else noisy
    with collecting() as doubts:
        if kind == "volume":
            found = csrecover.restore(noisy, missing=lost).image
        else:
            found = csrecover.restore(noisy, missing=lost, time_axis=0).image
    return decibels(found, frames), decibels(plain, frames), bool(doubts)


@pytest.mark.parametrize(("kind", "draws"), [("picture", 12), ("time-lapse", 6), ("volume", 4)])
def test_no_worse_than_the_plain_answer_or_warned(kind, draws):
    for seed in range(draws):
        found, plain, warned = outcome(kind, seed)
        assert found > plain - 2 or warned, seed
        assert not (warned and found > max(plain + 3, 15)), seed


@pytest.mark.parametrize("shape", [(30,), (9, 11), (5, 7, 9)])
def test_straight_lines_give_back_a_plane(shape, rng):
    plane = np.tensordot(rng.normal(size=len(shape)), np.indices(shape), 1)[None]
    gaps = np.zeros(plane.shape, bool)
    gaps[:, *[slice(1, -1)] * len(shape)] = rng.random(np.subtract(shape, 2)) < 0.7
    np.testing.assert_allclose(straight_lines(np.where(gaps, np.nan, plane)), plane, atol=1e-5)


def test_a_wave_that_lacks_every_second_row_is_not_filled_with_its_mean(rng):
    y, x = np.indices((48, 48))
    wave = np.sin(0.5 * y + 0.8 * x)
    result = csrecover.restore(wave + rng.normal(0, 0.02, wave.shape), missing=y % 2 == 1)
    assert decibels(result.image, wave) > 25


def test_beads_under_a_lattice_fall_back_on_straight_lines(rng):
    truth = ndimage.gaussian_filter(1.0 * (rng.random((64, 64)) < 0.005), 0.8)
    lost = np.any(np.indices(truth.shape) % 2, 0)
    with collecting():
        result = csrecover.restore(truth, missing=lost)
    assert "straight lines" in result.message
    assert decibels(result.image, truth) > decibels(triangulated(truth, lost), truth) - 0.5


def test_a_prior_that_predicts_badly_is_replaced(monkeypatch, rng):
    def blank(planes, *_):
        return check.Solution(np.nan_to_num(planes), check.Effort())

    monkeypatch.setattr("csrecover.imaging.pixels.restore_pixels", blank)
    truth = PHOTOGRAPH[40:140, 60:160]
    result = csrecover.restore(truth, missing=rng.random(truth.shape) < 0.3)
    assert "straight lines" in result.message and decibels(result.image, truth) > 15


def test_a_users_own_poor_prior_is_kept_with_a_warning(rng):
    truth = PHOTOGRAPH[40:88, 90:138]
    with pytest.warns(csrecover.QualityWarning, match="straight lines would fill"):
        result = csrecover.restore(
            truth,
            missing=rng.random(truth.shape) < 0.3,
            prior=lambda image, sigma: ndimage.uniform_filter(image, 15),
        )
    assert "straight lines" not in result.message


def test_gaps_in_independent_values_cannot_be_predicted(rng):
    with pytest.warns(csrecover.QualityWarning, match="cannot be predicted"):
        result = csrecover.restore(rng.normal(size=(40, 40)), missing=rng.random((40, 40)) < 0.7)
    assert abs(result.predicted) < 2


def test_a_code_of_single_pixels_is_not_erased_as_noise(rng):
    noisy = rng.integers(0, 2, (48, 48)) + rng.normal(0, 0.05, (48, 48))
    with pytest.warns(csrecover.QualityWarning, match="two values"):
        result = csrecover.restore(noisy)
    assert np.array_equal(result.image, noisy) and result.noise_kind == "none"


def test_streaks_that_were_taken_for_white_noise_go_back(monkeypatch, rng):
    monkeypatch.setattr("csrecover.imaging.statistics.estimate_noise", lambda *_: Noise(0.5))
    streaks = ndimage.uniform_filter1d(rng.standard_normal((40, 40)), 4)
    with pytest.warns(csrecover.QualityWarning, match="lines or edges"):
        assert np.array_equal(csrecover.restore(streaks).image, streaks)


def test_uniform_noise_is_still_noise(rng):
    with collecting() as doubts:
        assert csrecover.restore(rng.uniform(size=(64, 64))).image.std() < 0.05
    assert not doubts


def test_blocks_are_not_taken_for_correlated_noise():
    rng = np.random.default_rng(1)
    truth = np.kron(rng.integers(0, 2, (24, 24)), np.ones((4, 4)))
    with collecting() as doubts:
        assert csrecover.restore(truth + rng.normal(0, 0.01, truth.shape)).noise < 0.02
    assert not doubts


def test_a_rough_surface_is_not_erased(rng):
    surface = ndimage.gaussian_filter(rng.standard_normal((96, 96)), 1.2)
    with pytest.warns(csrecover.QualityWarning, match="most of it was left"):
        assert decibels(csrecover.restore(surface).image, surface) > 25


def test_sharp_stars_under_white_noise_are_not_taken_for_photons():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        stars = ndimage.gaussian_filter((rng.random((64, 64)) < 0.01) * rng.random((64, 64)), 0.8)
        noisy = stars + rng.normal(0, stars.std() / 50, stars.shape)
        assert decibels(csrecover.restore(noisy).image, stars) > decibels(noisy, stars)


def test_the_figures_are_those_of_the_residual_and_of_the_gaps(rng):
    truth = PHOTOGRAPH[40:136, 60:156]
    noisy, lost = truth + rng.normal(0, 0.05, truth.shape), rng.random(truth.shape) < 0.3
    result = csrecover.restore(noisy, missing=lost)
    errors = noisy - result.image
    assert result.misfit == pytest.approx(np.sqrt(np.mean(errors[~lost] ** 2)) / result.noise)
    assert result.predicted == pytest.approx(decibels(result.image[lost], noisy[lost]), abs=1.5)
    assert np.isnan(csrecover.restore(noisy).predicted)


@pytest.mark.filterwarnings("error")
def test_gaps_in_a_complex_image_are_checked_too(rng):
    truth = PHOTOGRAPH[40:72, 90:122] * np.exp(0.05j * np.arange(32))
    assert csrecover.restore(truth, missing=rng.random(truth.shape) < 0.3).predicted > 5


def test_the_misfit_under_blur_is_near_one(rng):
    blurred = ndimage.gaussian_filter(PHOTOGRAPH, 1.5)[60:108, 90:138]
    result = csrecover.restore(blurred + rng.normal(0, 0.02, blurred.shape), blur="gaussian:1.5")
    assert result.misfit == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("blur", [None, "gaussian:2", "motion:11,30"])
def test_a_blurred_picture_is_told_of_blur_auto(blur, rng):
    seen = ndimage.convolve(PHOTOGRAPH, as_kernel(blur, 2)) if blur else PHOTOGRAPH
    result = csrecover.restore(seen[30:158, 60:188] + rng.normal(0, 0.01, (128, 128)), prior="tv")
    assert ("--blur auto" in result.message) == bool(blur)


if __name__ == "__main__":
    for kind in "picture", "time-lapse", "volume":
        found, plain, warned = np.transpose([outcome(kind, n) for n in range(int(sys.argv[1]))])
        behind, warned = found < plain - 2, warned > 0
        print(  # noqa: T201
            f"{kind}: {behind.mean():.1%} over 2 dB behind, {(behind & ~warned).mean():.1%} in "
            f"silence, {(warned & (found > np.maximum(plain, 15))).mean():.1%} false alarms; "
            f"seeds behind: {np.flatnonzero(behind).tolist()}"
        )
