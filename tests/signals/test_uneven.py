import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate, ndimage

from csrecover import InputError, QualityWarning, restore
from csrecover.recovery.check.excess import share_of_noise
from csrecover.signals import lines
from csrecover.signals.grids import are_in_step, grid_places
from csrecover.signals.nugget import least_noise
from csrecover.signals.splines import Spline, distinct_times

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def star(rng):
    """Times, a light curve with many periods between any two of them, and its noisy values."""
    times = np.cumsum(rng.exponential(3, 200))
    clean = np.sin(9 * times) + 0.4 * np.sin(18 * times + 1)
    return times, clean, clean + rng.normal(0, 0.2, 200)


def test_a_period_far_below_the_usual_step_in_any_order(star, rng, snr):
    times, clean, noisy = star
    order, lost = rng.permutation(200), np.arange(200) % 10 == 0
    result = restore(noisy[order], missing=lost, times=times[order])
    assert snr(clean[order], result.image) > 22
    assert result.noise == pytest.approx(0.2, rel=0.2)
    assert result.success
    assert result.misfit == pytest.approx(1, abs=0.1)
    assert result.predicted == pytest.approx(snr(noisy, clean), abs=1.5)


def test_a_complex_line_keeps_its_sign(star, rng, snr):
    clean = np.exp(-2.3j * star[0])
    noisy = clean + rng.normal(0, 0.2, (200, 2)) @ [1, 1j]
    assert snr(clean, restore(noisy, times=star[0]).image) > 25


@pytest.mark.slow
def test_a_curve_with_no_period(rng, snr):
    times = np.sort(rng.uniform(-10, 10, 300))
    clean = np.exp(-(times**2)) + np.tanh(times - 4)
    noisy = clean + rng.normal(0, 0.05, 300)
    assert snr(clean, restore(noisy, times=times).image) > snr(clean, noisy) + 5
    assert np.array_equal(restore(noisy, times=times, noise=0).image, noisy)


def test_times_on_a_grid_are_gaps(tones, rng):
    noisy, kept = tones(200) + rng.normal(0, 0.05, 200), np.arange(200) % 7 < 5
    days = np.datetime64("2020-01-01") + np.arange(200)
    with_gaps = restore(noisy, missing=~kept).image
    assert np.allclose(restore(noisy[kept], times=days[kept]).image, with_gaps[kept])


@pytest.mark.parametrize(
    "times",
    [
        np.arange(500)[::-1],
        np.round(np.arange(500) / 360, 3),
        np.geomspace(1, 9, 500),
        np.arange(500) // 4,
    ],
)
def test_rounded_and_drifting_steps_are_even(times):
    assert are_in_step(grid_places(times * 1.0))


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (np.ones(30), {"times": np.arange(29)}, "30 samples"),
        (np.ones(30), {"times": np.full(30, np.nan)}, "finite"),
        (np.ones(30), {"times": np.ones(30)}, "all the same"),
        (np.ones((30, 30)), {"times": np.arange(30)}, "channel_axis"),
        (np.ones(30), {"times": np.sin(np.arange(30)), "blur": "box:3"}, "evenly spaced"),
    ],
)
def test_bad_times_are_refused(values, options, cause):
    with pytest.raises(InputError, match=cause):
        restore(values, **options)


@pytest.mark.parametrize(("header", "shuffled"), [("t,mag,magerr", True), ("", False)])
def test_a_table_gives_its_times_and_keeps_its_error_bars(
    header, shuffled, star, command, rng, snr
):
    order = rng.permutation(200) if shuffled else np.arange(200)
    times, clean, noisy = (one[order] for one in star)
    table = np.column_stack([times, noisy, rng.uniform(0.15, 0.25, 200)])
    np.savetxt("a.csv", table, delimiter=",", header=header, comments="")
    done = command("restore", "a.csv", "--plot", "a.png")
    assert (done.status, done.err) == (0, "")
    result = np.loadtxt("a.restored.csv", delimiter=",", skiprows=int(shuffled))
    assert np.array_equal(result[:, ::2], table[:, ::2])
    assert snr(clean, result[:, 1]) > 22
    assert Path("a.png").stat().st_size


def test_options_that_need_a_grid_say_so_of_a_table(star, command):
    np.savetxt("a.csv", np.column_stack(star[::2]), delimiter=",")
    done = command("restore", "a.csv", "--prior", "tv")
    assert done.status == 0
    assert "times are uneven" in done.err


def test_dates_with_a_zone_are_times(command, snr):
    days = np.flatnonzero(np.arange(200) % 7 < 5)
    clean, start = np.sin(days * 0.9), np.datetime64("2020-01-01")
    rows = (f"{start + day}T10:00+02:00,{value}" for day, value in zip(days, clean, strict=True))
    Path("a.csv").write_text("\n".join(["date,volts", *rows]))
    assert command("restore", "a.csv").err == ""
    assert snr(clean, np.loadtxt("a.restored.csv", delimiter=",", skiprows=1, usecols=1)) > 50


@pytest.mark.parametrize("width", [1, 3, 12])
def test_a_flare_is_kept_and_does_not_bias_the_rest(width, rng, snr):
    times, flare = np.sort(rng.uniform(0, 100, 400)), np.zeros(400)
    flare[200 : 200 + width] = 1
    clean = np.sin(2 * times) + flare
    result = restore(clean + rng.normal(0, 0.02, 400), times=times)
    assert np.abs(result.image - clean)[flare > 0].max() < 0.08
    assert np.std((result.image - clean)[:180]) < 0.005
    assert result.noise == pytest.approx(0.02, rel=0.15)


def test_lines_are_found_in_a_sample_of_a_long_record(rng, snr, monkeypatch):
    monkeypatch.setattr(lines, "_MOST_SAMPLES", 300)
    times = np.sort(rng.uniform(0, 300, 900))
    clean = np.sin(15 * times)
    assert snr(clean, restore(clean + rng.normal(0, 0.1, 900), times=times).image) > 30


@pytest.mark.slow
def test_coarse_rounding_counts_as_noise(rng, snr):
    times = np.sort(rng.uniform(0, 100, 300))
    clean = 10 * np.tanh(times / 10 - 5)
    rounded = np.rint(rng.normal(clean, 0.3))
    assert snr(clean, restore(rounded, times=times).image) > snr(clean, rounded) + 2


@pytest.mark.slow
def test_a_faint_drift_beside_a_line_is_kept(rng):
    times = np.sort(rng.uniform(0, 100, 1000))
    drift = 0.03 * np.tanh(times - 50)
    clean = np.sin(2 * times) + drift
    assert np.std(restore(rng.normal(clean, 0.1), times=times).image - clean) < 0.7 * drift.std()


def test_what_nothing_predicts_is_kept_unless_it_is_said_to_be_noise(rng):
    times, values = rng.uniform(0, 100, 200), rng.normal(0, 1, 200)
    with pytest.warns(QualityWarning, match="kept as they are"):
        assert np.array_equal(restore(values, times=times).image, values)
    assert restore(values, times=times, noise=1).image.std() < 0.2


@pytest.mark.slow
def test_a_gap_that_cannot_be_bridged_draws_a_warning(rng):
    times = np.sort(rng.uniform(0, 400, 400))
    values = np.interp(times, np.arange(400), ndimage.gaussian_filter1d(rng.normal(size=400), 2))
    with pytest.warns(QualityWarning, match="little better than a guess"):
        restore(values, times=times, missing=abs(times - 200) < 30)


@pytest.mark.parametrize("period", [pytest.param(40, marks=pytest.mark.slow), 1.3])
def test_error_bars_weight_lines_and_curves(period, command, rng):
    times = np.sort(rng.uniform(0, 30, 300))
    clean = np.sin(2 * np.pi * times / period) + (period > 30) * np.exp(-((times - 12) ** 2))
    errors = np.where(rng.random(300) < 0.2, 1, 0.03)
    table = np.c_[np.arange(300), clean + errors * rng.normal(size=300), errors, times]
    np.savetxt("a.csv", table, delimiter=",", header="id,flux,flux_err,mjd", comments="")
    assert command("restore", "a.csv").err == ""
    flux = np.loadtxt("a.restored.csv", delimiter=",", skiprows=1, usecols=1)
    assert np.std(flux - clean) < 0.02


def test_splines_equal_their_textbook_forms(rng):
    times, values = np.cumsum(rng.uniform(0.2, 2, 40)), rng.normal(size=40)
    weights, between = rng.uniform(0.5, 2, 40), np.linspace(times[0], times[-1], 100)
    cubic = interpolate.make_smoothing_spline(times, values, weights**2, 3.0)
    assert np.allclose(Spline(times, values, weights, 2).at(between, 3.0), cubic(between))
    # Kriging under the covariance of a walk whose start is unknown.
    walk = 1e6 + np.minimum.outer(np.r_[times, between], times)
    kriged = walk[40:] @ np.linalg.solve(walk[:40] + np.diag(3 / weights**2), values)
    assert np.allclose(Spline(times, values, weights, 1).at(between, 3.0), kriged, atol=1e-4)


def test_only_what_exceeds_the_noise_goes_back(rng):
    residual = rng.normal(size=2000)
    assert (share_of_noise(residual, 1.2) == 1).all()
    residual[500] += 30
    residual[1000:1200] *= 5
    share = share_of_noise(residual, 1.2)
    assert max(share[500], np.median(share[1000:1200])) < 0.1
    assert np.mean(share[:450]) > 0.95


def telegraph(rng, times):
    switches = np.sort(rng.uniform(0, 1, int(len(times) * rng.uniform(0.02, 0.3))))
    return np.searchsorted(switches, times) % 2.0


def eclipses(rng, times):
    phases = times * rng.uniform(5, 40) % 1
    return -np.exp(-(((phases - 0.3) / 0.03) ** 2)) - 0.4 * np.exp(-(((phases - 0.8) / 0.03) ** 2))


def flares(rng, times):
    lags = times[:, None] - rng.uniform(0, 1, 6)
    return np.sin(40 * times) + ((lags > 0) * np.exp(-300 * abs(lags))) @ rng.exponential(2, 6)


def red_noise(rng, times):
    rates = np.arange(1, 3 * len(times))
    waves = np.cos(2 * np.pi * (np.outer(times, rates) + rng.random(len(rates))))
    return waves @ rates ** -rng.uniform(0.9, 2)


TRUTHS = [
    telegraph,
    eclipses,
    flares,
    red_noise,
    lambda rng, times: np.cumsum(rng.normal(0, np.diff(times, prepend=0) ** 0.5)),
    lambda rng, times: (times * rng.uniform(3, 30)) % 1,
    lambda rng, times: np.sin(rng.uniform(20, 150) * times**2) * np.exp(-3 * times),
]
SAMPLINGS = [
    lambda rng, count: rng.exponential(1, count),
    lambda rng, count: rng.uniform(0.6, 1.4, count),
    lambda rng, count: rng.exponential(1, count) + 30 * (np.arange(count) % 25 == 0),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("CSRECOVER_DRAWS", len(TRUTHS)))))
def test_no_worse_than_the_input_or_warned(seed, snr):
    rng = np.random.default_rng(seed)
    steps = SAMPLINGS[seed % len(SAMPLINGS)](rng, rng.choice([150, 400]))
    times = np.cumsum(steps) / steps.sum()
    clean = TRUTHS[seed % len(TRUTHS)](rng, times)
    noisy = clean + rng.normal(0, clean.std() * rng.choice([0.3, 0.1, 0.02]), len(times))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = restore(noisy, times=times)
    assert caught or snr(clean, result.image) > snr(clean, noisy) - 2


@pytest.mark.parametrize("unit", [1, 1j])
def test_the_nugget_is_the_noise_on_a_walk_whatever_the_weights(unit, rng):
    times, weights = distinct_times(np.cumsum(rng.exponential(1, 1000))), rng.uniform(0.5, 2, 1000)
    walk = unit * np.cumsum(rng.normal(0, np.sqrt(np.diff(times, prepend=0))))
    noisy = walk + unit * rng.normal(0, 0.8, 1000) / weights
    assert least_noise(times, noisy, weights) == pytest.approx(0.8, rel=0.12)
    assert least_noise(times, walk, weights) == 0


def test_flicker_at_uneven_times_is_kept(rng):
    flicker = np.fft.irfft(np.fft.rfft(rng.standard_normal(2**13)) / np.arange(1, 4098) ** 0.75)
    places = np.sort(rng.permutation(2**13)[:400])
    result = restore(flicker[places], times=places + rng.uniform(0, 0.5, 400))
    assert np.array_equal(result.image, flicker[places])
