"""What each constant of the signals' recovery is worth, on made-up signals or on WAV files.

    python tuning/signals.py [FILE.wav ...]

The constants were chosen on recordings of speech, a trumpet and a heartbeat, so the made-up signals
are a check on other data. Each row changes one constant, and gives the mean SNR in dB.
"""

import os
import sys
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pywt
from scipy import signal
from scipy.io import wavfile

from csrecover import restore
from csrecover.recovery.waveforms import cross_validation, denoising, dictionaries, path
from csrecover.signals import channel

TOY = "CSRECOVER_TOY" in os.environ
COUNT = 256 if TOY else 4096
CHANGES = [
    (dictionaries, "_SMOOTHING", (0.0, 0.25)),
    (path, "_FIRST_SHARE", (0.05, 0.5)),
    (cross_validation, "_WEIGHT_EXPONENT", (1, 100)),
    (cross_validation, "_DEEPEST", (0.05, 0.6)),
    (cross_validation, "_PATCH_PREFERENCE", (1.0,)),
    (cross_validation, "_CLIPPED_STEEPNESS", (1.0, 2.2)),
    (denoising, "_PILOT_CUT", (1.6, 3.0)),
    (denoising, "_PILOT_SMOOTHING", (0.0,)),
    (channel, "_LAST_DEBLURRING_LEVEL", (0.7, 5.0)),
]
# Fields of the schedule that solves all the data.
SCHEDULE_CHANGES = {"rtol": (0.01, 0.15), "momentum": (0.0, 0.8), "mu": (0.4, 2.5)}


def made_up() -> list[np.ndarray]:
    """A vowel that glides, a bell, and steps."""
    rng, t = np.random.default_rng(0), np.arange(COUNT)
    pulses = np.diff(np.floor(0.011 * t + 2 * np.sin(t / 900)), prepend=0) * np.sin(t / 700) ** 2
    poles = 0.97 * np.exp(np.outer([1j, -1j], [0.25, 0.6, 1.1])).ravel()
    vowel = signal.lfilter(1, np.poly(poles).real, pulses + 0.01 * rng.standard_normal(COUNT))
    rates = 1j * rng.uniform(0.1, 1.5, 12) - rng.uniform(1, 6, 12) / COUNT
    bell = np.exp(np.outer(t % 3000, rates)).imag @ rng.random(12)
    return [vowel] if TOY else [vowel, bell, pywt.data.demo_signal("Blocks", COUNT)]


def scores(x: np.ndarray) -> list[float]:
    rng, (low, high) = np.random.default_rng(1), np.quantile(x, [0.05, 0.95])
    noise, kernel = x.std() * rng.standard_normal(len(x)), np.array([1, 4, 6, 4, 1]) / 16
    cases = [
        (x, {"missing": rng.random(len(x)) < 0.5}),
        (x, {"missing": np.arange(len(x)) % 200 >= 184}),
        (x.clip(low, high), {"saturation": (low, high)}),
        (x + 0.3 * noise, {}),
        (np.convolve(x, kernel, "same") + 0.02 * noise, {"blur": kernel}),
    ]
    return [
        10 * np.log10(x.var() / np.mean((restore(y, **told).image - x) ** 2)) for y, told in cases
    ]


def show(label: str, signals: list[np.ndarray]) -> None:
    means = np.mean([scores(x) for x in signals], 0)
    print(f"{label:28}" + "".join(f"{mean:9.2f}" for mean in means), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    signals = [wavfile.read(name)[1][:COUNT] * 1.0 for name in sys.argv[1:]] or made_up()
    print(f"{'':28} dropouts     gaps  clipped    noise     blur")
    show("as it is", signals)
    for module, name, values in CHANGES:
        assert hasattr(module, name), name
        for value in values if not TOY else ():
            with mock.patch.object(module, name, value):
                show(f"{name.lstrip('_')} {value}", signals)
    for name, values in SCHEDULE_CHANGES.items():
        for value in values if not TOY else values[: name == "mu"]:
            with mock.patch.object(path, "FINAL", replace(path.FINAL, **{name: value})):
                show(f"{name} {value}", signals)
