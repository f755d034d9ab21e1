from pathlib import Path

import numpy as np
import pytest

from csrecover import InputError, restore
from csrecover.signals.uneven import are_in_step, grid_places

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
