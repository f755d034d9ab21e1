import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from csrecover.recovery.noise import Level
from csrecover.recovery.waveforms.dictionaries import GaborWindows
from csrecover.recovery.waveforms.gabor import Gabor, PartialGabor, hann
from csrecover.recovery.waveforms.noise import noise_level, noise_of_differences
from csrecover.recovery.waveforms.spectrum import power_in_window

quick = settings(max_examples=25, derandomize=True, deadline=None)
axes = st.lists(st.tuples(st.integers(5, 70), st.sampled_from([8, 16, 64])), min_size=1, max_size=2)


def random(shape, is_complex, seed=0):
    parts = np.random.default_rng(seed).standard_normal((2, *shape), np.float32)
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


@quick
@given(axes, st.booleans())
def test_synthesis_undoes_analysis(axes, is_complex):
    frame = Gabor.around(*zip(*axes, strict=True), is_complex)
    x = random((2, *frame.sides), is_complex)
    assert np.allclose(frame.synthesise(frame.analyse(x)), x, atol=1e-4)


@quick
@given(st.integers(40, 300), st.sampled_from([8, 16, 32]), st.booleans(), st.integers(0, 99))
def test_a_partial_frame_agrees_with_the_whole_one(side, window, is_complex, seed):
    frame = Gabor.around((side,), (window,), is_complex)
    x, other = (random((2, *frame.sides), is_complex, seed + turn) for turn in range(2))
    wanted = np.arange(*frame.sides) % 37 == seed % 37
    partial, changed = PartialGabor(frame, wanted, x), np.where(wanted, other, x)
    gains = np.linspace(0, 1, frame.analyse(x).shape[-1], dtype=np.float32)
    whole, part = (one.synthesise(gains * one.analyse(changed)) for one in (frame, partial))
    assert np.allclose(part[:, wanted], whole[:, wanted], atol=1e-4)


def test_the_power_of_coloured_noise_in_a_window_is_welchs(rng):
    noise = signal.lfilter([1], [1, -0.9], rng.standard_normal(200_000))
    spectrum = 1 / abs(np.fft.fft([1, -0.9], 512))
    expected = signal.welch(noise, window=hann(32), detrend=False, return_onesided=False)[1]
    found = power_in_window(spectrum, hann(32) / np.linalg.norm(hann(32)), 32)
    assert np.allclose(found, expected, rtol=0.06)


@pytest.mark.parametrize("is_complex", [False, True])
def test_differences_read_the_noise_between_dense_steps(is_complex, rng):
    noise = 0.02 * random((4000,), is_complex)
    found = noise_of_differences(rng.integers(2, size=1000).repeat(4) + noise)
    assert found == pytest.approx(noise.std(), rel=0.05)


def test_analysis_is_a_short_time_fourier_transform():
    frame = Gabor.around((200,), (32,), False)
    x = random((1, *frame.sides), False)
    transform = signal.ShortTimeFFT(hann(32) / np.linalg.norm(hann(32)), 8, 1)
    assert np.allclose(abs(frame.analyse(x)[0, :20]), abs(transform.stft(x[0], 2, 22)).T, atol=1e-5)


@quick
@given(st.sampled_from([16, 32, 100]), st.booleans(), st.booleans(), st.floats(0.1, 3))
def test_shrinkage_is_symmetric_and_between_zero_and_one(window, is_complex, coupled, level):
    """That is what makes each stage's F monotone."""
    windows = GaborWindows((window,), coupled).over((3, 100))
    pilot, u, v = (random((3, *windows.padded_sides), is_complex, seed) for seed in range(3))
    shrink = windows.shrinkage(pilot, Level(level), True)
    assert np.vdot(u, shrink(v)).real == pytest.approx(np.vdot(shrink(u), v).real, abs=1e-3)
    assert 0 <= np.vdot(u, shrink(u)).real <= np.vdot(u, u).real


@pytest.mark.parametrize("kind", ["nothing", "tones", "steps", "spikes", "chirp", "muted"])
def test_the_noise_is_found_under_any_signal(kind, rng, tones):
    t = np.arange(4096)
    clean = {
        "tones": tones(4096),
        "steps": rng.standard_normal(16).repeat(256),
        "spikes": 1.0 * (t % 300 == 7),
        "chirp": np.sin(t**2 / 3000),
    }.get(kind, 0)
    noisy = (clean + 0.01 * rng.standard_normal(4096)) * (t >= 2000 * (kind == "muted"))
    assert noise_level(noisy, t >= 0) == pytest.approx(0.01, rel=0.1)
