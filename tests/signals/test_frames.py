import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from csrecover.recovery.noise import Level
from csrecover.recovery.waveforms.dictionaries import GaborWindows
from csrecover.recovery.waveforms.gabor import Gabor, hann
from csrecover.recovery.waveforms.noise import noise_level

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
