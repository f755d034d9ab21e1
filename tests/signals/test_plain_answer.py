"""A result is no worse than the plain answer, or it comes with a warning.

CSRECOVER_DRAWS sets how many problems the two random tests draw. With `-s` they print their rates.
"""

import os
import warnings

import numpy as np
import pytest
from scipy import ndimage, signal

from csrecover import InputError, QualityWarning, restore
from csrecover.methods.registry import get_method
from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature
from csrecover.nmr.filling import fill_increments

DRAWS = int(os.environ.get("CSRECOVER_DRAWS", 0))


def ringing(rng, t):
    since = t % rng.integers(100, 400)
    return np.exp(-since / rng.uniform(20, 200)) * np.sin(rng.uniform(0.1, 0.8) * since)


def pink(rng, t):
    return np.fft.irfft(np.fft.rfft(rng.normal(0 * t)) / np.arange(1, len(t) // 2 + 2) ** 0.6)


SIGNALS = {
    "ringing": ringing,
    "sawtooth": lambda rng, t: signal.sawtooth(t / rng.uniform(5, 30)),
    "telegraph": lambda rng, t: np.cumsum(rng.random(len(t)) < rng.uniform(0.03, 0.3)) % 2.0,
    "relaxing": lambda rng, t: signal.lfilter([1], [1, -rng.uniform(0.8, 1)], rng.normal(0 * t)),
    "pink": pink,
    "bands": lambda rng, t: ndimage.gaussian_filter1d(rng.exponential(1, len(t)) ** 6, 4),
    "seasons": lambda rng, t: t / len(t) + np.sin(t / rng.uniform(4, 20)) ** 3,
}
GAPS = {
    "none": lambda rng, t: t < 0,
    "random": lambda rng, t: rng.random(len(t)) < rng.uniform(0.05, 0.5),
    "slow logger": lambda rng, t: t % rng.integers(2, 6) != 1,
    "weekends": lambda rng, t: t % 7 > 4,
    "packets": lambda rng, t: (rng.random(len(t)) < 0.1)[t // rng.integers(4, 20)],
    "hole": lambda rng, t: abs(t - len(t) * rng.uniform(0.2, 0.8)) < len(t) * 0.05,
}


def watched(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **options)
    return result, any(one.category is QualityWarning for one in caught)


def test_a_signal_is_no_worse_than_straight_lines_or_is_warned_of(snr):
    scores = []
    for seed in range(DRAWS or 16):
        rng = np.random.default_rng(seed)
        kind, gaps = rng.choice(list(SIGNALS)), rng.choice(list(GAPS))
        t = np.arange(rng.choice([256, 600, 2000]))
        clean, lost = SIGNALS[kind](rng, t), GAPS[gaps](rng, t)
        noisy = rng.normal(clean, clean.std() * rng.choice([0.02, 0.1, 0.3]))
        result, is_warned = watched(restore, noisy, missing=lost)
        plain = np.interp(t, t[~lost], noisy[~lost])
        scores.append(
            (
                *(snr(clean - clean.mean(), x - clean.mean()) for x in (result.image, plain)),
                is_warned,
            )
        )
    silent, needless = rates(scores, margin=2)
    assert silent <= 0.03
    assert needless <= 0.07


def rates(scores, margin):
    """The shares that are so many dB behind with no warning, and that are good with one."""
    found, plain, is_warned = np.array(scores).T
    silent = np.mean((found < plain - margin) & (is_warned == 0))
    needless = np.mean((found > np.maximum(plain, 15)) & (is_warned == 1))
    figures = (
        f"{silent:.1%} behind in silence, {is_warned.mean():.1%} warned, {needless:.1%} needlessly"
    )
    print(f"\nof {len(scores)}: {figures}")  # noqa: T201
    return silent, needless


def decays(rng, increments, count=5, noise=0.02):
    """Echo and antiecho of some peaks, of shape (increment, 2, point)."""
    first, second = (2j * np.pi * rng.random(count) - 1.5 / n for n in (increments, 32))
    indirect = np.exp(np.arange(increments)[:, None] * first)
    direct = np.exp(second[:, None] * np.arange(32)) * rng.uniform(0.2, 1, (count, 1))
    clean = np.stack([indirect.conj() @ direct, indirect @ direct], 1)
    return clean, clean + rng.normal(0, noise / 2**0.5, (increments, 2, 64)).view(complex)


def filled(measured, places):
    dimensions = Dimension("15N", 120, 30, Quadrature.ECHO_ANTIECHO), Dimension("1H", 8, 4)
    experiment = NmrExperiment(measured[places], places[:, None], (len(measured),), dimensions)
    return *watched(fill_increments, experiment, get_method(None)), experiment.zero_filled()


def test_nmr_is_better_than_zero_filling_or_is_warned_of(snr):
    scores = []
    for seed in range(DRAWS or 4):
        rng = np.random.default_rng(seed)
        side, noise = rng.choice([32, 64]), rng.choice([0.01, 0.3, 2])
        clean, measured = decays(rng, side, rng.integers(2, 40), noise)
        count = round(side * rng.uniform(0.15, 0.6))
        places = np.r_[0, 1 + np.sort(rng.permutation(side - 1)[:count])]
        filling, is_warned, zero_filled = filled(measured, places)
        scores.append((snr(clean, filling.grid), snr(clean, zero_filled), is_warned))
    silent, needless = rates(scores, margin=0)
    assert silent == 0
    assert needless <= 0.07


def test_the_noise_of_nmr_is_that_of_the_complex_value(rng):
    measured = rng.normal(0, 1, (64, 2, 64)).view(complex)
    places = np.r_[0, 1 + np.sort(rng.permutation(63)[:30])]
    assert filled(measured, places)[0].noise == pytest.approx(measured.std(), rel=0.08)


@pytest.mark.filterwarnings("error")
class TestCases:
    t = np.arange(1200)

    @pytest.mark.parametrize("step", [2, 3])
    @pytest.mark.parametrize("is_complex", [False, True])
    def test_a_lattice_is_filled_by_a_curve(self, step, is_complex, rng, snr):
        clean = np.exp(1j * self.t / 9) if is_complex else np.sin(self.t / 9)
        result = restore(clean + rng.normal(0, 0.02, 1200), missing=self.t % step > 0)
        assert snr(clean[:-3], result.image[:-3]) > 35
        assert "regular steps" in result.message

    def test_a_lattice_that_cannot_follow_the_signal_warns(self):
        with pytest.warns(QualityWarning, match="aliased"):
            restore(np.sin(1.2 * self.t), missing=self.t % 2 > 0)

    def test_a_cycle_whose_nights_are_all_missing_warns(self, rng):
        days = np.sin(2 * np.pi * self.t[:480] / 24) + rng.normal(0, 0.2, 480)
        with pytest.warns(QualityWarning, match="repeats with its gaps"):
            restore(days, missing=self.t[:480] % 24 >= 12)

    def test_another_period_under_those_gaps_does_not(self, rng, snr):
        clean = np.sin(2 * np.pi * self.t[:480] / 31)
        assert (
            snr(clean, restore(rng.normal(clean, 0.05), missing=self.t[:480] % 24 >= 16).image) > 25
        )

    def test_a_trend_is_not_in_step_with_gaps(self, rng):
        growth = np.exp(self.t[:1000] / 300)
        assert restore(rng.normal(growth, 1), missing=self.t[:1000] % 3 == 0).success

    def test_symbols_that_fall_into_regular_gaps_are_not_called_predictable(self, rng):
        symbols = np.repeat(rng.integers(4, size=200), 2) + rng.normal(0, 0.05, 400)
        with pytest.warns(QualityWarning, match="a guess"):
            assert restore(symbols, missing=self.t[:400] % 4 > 1).predicted < 1

    def test_a_signal_too_fast_for_the_few_samples_left_warns(self, rng):
        fast = np.convolve(rng.standard_normal(1002), np.ones(3), "valid")
        with pytest.warns(QualityWarning, match="a guess"):
            restore(fast, missing=rng.random(1000) < 0.85)

    def test_flicker_noise_is_not_white_noise(self, rng, snr):
        flicker = np.fft.irfft(np.fft.rfft(rng.standard_normal(4000)) / np.arange(1, 2002) ** 0.62)
        assert snr(flicker, restore(flicker).image + 1e-9) > 30

    def test_a_walk_is_not_noise_and_its_gap_gets_a_line(self, rng):
        walk, lost = rng.standard_normal(1200).cumsum(), abs(self.t - 500) < 30
        result = restore(walk, missing=lost)
        assert np.std(result.image - np.interp(self.t, self.t[~lost], walk[~lost])) < 0.05
        assert "straight lines" in result.message

    def test_bits_are_kept(self, rng):
        bits = rng.integers(2, size=1200) + rng.normal(0, 0.15, 1200)
        with pytest.warns(QualityWarning, match="kept as they are"):
            assert np.array_equal(restore(bits).image, bits)

    def test_mere_noise_warns(self, rng):
        with pytest.warns(QualityWarning, match="nearly all"):
            assert restore(rng.normal(5, 1, 1200)).image.std() < 0.2

    def test_the_figures_are_those_of_the_noise_beside_a_long_gap(self, rng):
        clean = np.sin(0.4 * self.t)
        result = restore(rng.normal(clean, 0.1), missing=abs(self.t - 500) < 60)
        assert result.noise == pytest.approx(0.1, rel=0.15)
        assert result.misfit == pytest.approx(1, abs=0.15)
        assert result.predicted == pytest.approx(20 * np.log10(clean.std() / 0.1), abs=1.5)

    def test_a_tile_with_no_sample_is_filled_and_warned_of(self, rng):
        t = np.arange(15_000)
        values = np.where(abs(t - 7500) < 7000, np.nan, 7 + np.sin(t / 3))
        with pytest.warns(QualityWarning):
            assert abs(restore(values, tile=4100).image[7500] - 7) < 0.3
        with pytest.raises(InputError, match="missing"):
            restore(values + np.nan, tile=4100)
