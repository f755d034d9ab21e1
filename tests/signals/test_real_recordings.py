"""Noise with a spectrum, clipping that nobody stated, error bars and copied channels."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from csrecover import InputError, QualityWarning, restore

pytestmark = pytest.mark.filterwarnings("error")

RATE = 8000
T = np.arange(12_000) / RATE


def notes():
    """Six of them, with a pause after each."""
    turn, since = np.divmod(T, 0.25)
    phases = 2 * np.pi * np.outer(since * 230 * 1.17**turn, [1, 2, 3])
    return np.sin(phases) @ [1, 0.5, 0.3] * np.sin(np.pi * np.minimum(since / 0.15, 1)) ** 2


def rumble(rng, count, pole=0.9):
    return 0.05 * signal.lfilter([1], [1, -pole], rng.standard_normal(count))


def hum(seconds, mains=60.02):
    return sum(0.2 / k * np.sin(2 * np.pi * k * mains * seconds + k) for k in range(1, 9))


@pytest.mark.parametrize("is_told", [False, True])
def test_coloured_noise_is_removed(is_told, rng, snr):
    noise = rumble(rng, len(T))
    result = restore(notes() + noise, noise_sample=rumble(rng, RATE) if is_told else None)
    assert result.noise_kind == "correlated"
    assert result.noise == pytest.approx(noise.std(), rel=0.15)
    assert snr(notes(), result.image) > snr(notes(), notes() + noise) + 7


def test_each_channel_has_its_own_sample(rng, snr):
    clean = np.array([notes(), notes()[::-1]])
    noise, sample = np.hsplit(np.array([rumble(rng, 18_000, p) for p in (0.9, -0.9)]), [len(T)])
    result = restore(clean + noise, channel_axis=0, noise_sample=sample)
    assert snr(clean, result.image) > snr(clean, clean + noise) + 7


def test_hum_goes_with_a_sample_though_the_mains_has_drifted(rng, snr):
    sample = rng.normal(hum(T[:RATE] + 3, 59.98), 0.003)
    result = restore(rng.normal(notes() + hum(T), 0.003), noise_sample=sample)
    assert snr(notes(), result.image) > 35


def test_a_sample_that_is_too_loud_costs_little(rng, snr):
    noisy, sample = notes() + rumble(rng, len(T)), rumble(rng, RATE)
    right, loud = (snr(notes(), restore(noisy, noise_sample=k * sample).image) for k in (1, 3))
    assert loud > right - 1.5


def test_an_unusable_sample_is_named(rng):
    with pytest.warns(QualityWarning, match="silent"):
        restore(notes()[:500], noise_sample=np.zeros(200))
    with pytest.raises(InputError, match="complex"):
        restore(notes()[:500], noise_sample=rng.standard_normal(400).view(complex))


@pytest.mark.parametrize("mains", [0, 50, 60])
def test_hum_in_a_file_gets_a_note(mains, command, rng):
    values = rng.normal(notes() + hum(T, mains), 0.01) / 4
    wavfile.write("a.wav", RATE, values.astype(np.float32))
    said = " ".join(command("restore", "a.wav").out.split())
    assert (
        ("--noise-sample" in said) == (f"{mains} Hz" in said.replace("8000 Hz", "")) == bool(mains)
    )


def test_a_steady_rhythm_on_a_power_law_is_not_noise(rng, snr):
    pink = np.fft.irfft(np.fft.rfft(rng.standard_normal(9000)) / np.arange(2, 4503) ** 0.5)
    rhythm = signal.lfilter([0.1], [1, -1.87, 0.93], rng.standard_normal(9000))
    eeg = pink / pink.std() + rhythm
    assert snr(eeg, restore(eeg).image + 1e-9) > 30


def test_a_resampled_spectrum_is_denoised_and_keeps_its_line(rng):
    def spectrum(at):
        return 0.2 * at + 1500 / (1 + ((at - 400) / 3) ** 2)

    pixels, axis = np.arange(1200), np.linspace(0, 1199, 1900)
    noisy = np.interp(axis, pixels, rng.normal(spectrum(pixels), 12))
    found = restore(noisy).image
    assert np.std(found - spectrum(axis)) < 0.5 * np.std(noisy - spectrum(axis))
    assert found.max() > 0.97 * noisy.max()


@pytest.mark.parametrize(
    ("top", "dtype"), [(32_767, "i2"), (32_400, "i2"), (9000, "i2"), (0.7, "f4")]
)
def test_clipping_is_found_where_it_is(top, dtype, snr):
    clean = 1.3 * top * np.sin(0.11 * np.arange(500)) * np.cos(0.013 * np.arange(500))
    stored = clean.clip(-top, top).astype(dtype)
    result = restore(stored)
    assert result.saturated == np.count_nonzero(abs(clean) >= top)
    assert snr(clean, result.image) > snr(clean, stored) + 15


@pytest.mark.parametrize(
    "values",
    [
        np.rint(90 * np.sin(np.arange(900) / 30)).astype(np.int8),
        (np.sin(np.arange(900) / 9) + 0.7).clip(0),
        np.tile([1.0, 2, 3, 4, 5], 4).repeat(20),
    ],
    ids=["rounded", "resting on zero", "steps"],
)
def test_other_flat_tops_are_not_clipping(values):
    assert restore(values).saturated == 0


def test_the_least_integer_is_a_gap(rng):
    clean = 900 + 100 * np.sin(np.arange(600) / 7)
    stored = np.rint(rng.normal(clean, 1)).astype(np.int16)
    stored[300:320] = -(2**15)
    result = restore(stored)
    assert result.saturated == 0
    assert np.sqrt(np.mean((result.image - clean) ** 2)) < 0.6


def test_copies_of_a_channel_do_as_well_as_one(tones, rng):
    noisy = rng.normal(tones(2000), 0.05)
    copies = restore(np.outer([1, -0.5], noisy), channel_axis=0).image
    assert np.allclose(copies[0], restore(noisy).image, atol=1e-3)


@pytest.mark.parametrize("kind", ["a few bad points", "a worse instrument", "counts"])
def test_error_bars_weight_an_even_fit(kind, command, rng):
    t = np.arange(800)
    clean = 30 + 20 * np.sin(t / 25) + 3000 / (1 + ((t - 500) / 4) ** 2) * (kind == "counts")
    errors = {
        "a few bad points": np.where(rng.random(800) < 0.1, 10, 0.5),
        "a worse instrument": np.where(t > 500, 5, 0.5),
        "counts": clean**0.5,
    }[kind]
    noisy = rng.normal(clean, errors)
    np.savetxt("a.csv", np.c_[t, noisy, errors], delimiter=",", header="t,y,y_err", comments="")
    assert command("restore", "a.csv").status == 0
    found = np.loadtxt("a.restored.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.std((found - clean) / errors) < 0.5
    assert np.std(found - clean) < np.std(noisy - clean)


@pytest.mark.slow
def test_a_long_record_finds_its_window_and_fills_half_its_samples(rng, snr):
    result = restore(notes(), missing=rng.random(len(T)) < 0.5)
    assert snr(notes(), result.image) > 40
