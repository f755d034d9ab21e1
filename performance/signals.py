"""Time and memory on signals, beside the few lines that someone in the field would write.

    python performance/signals.py [sound] [minute] [hour] [nmr]

The sound is synthetic unless WAV files are named too. `sound` compares processor time in one
process. The others run the command, and report its wall time, processor time and peak memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
RATE = 44_100


def music(count: int, rate: int, seed: int) -> np.ndarray:
    """Plucked notes with vibrato that overlap, over faint noise. Its deviation is 1."""
    rng, length = np.random.default_rng(seed), rate // 2
    x, t = np.zeros(count + length), np.arange(length) / rate
    for start in range(0, count, rate // 6):
        pitch = 110 * 2 ** (rng.integers(30) / 12)
        phase = 2 * np.pi * pitch * (t + 1e-4 * np.sin(35 * t))
        partials = sum(np.sin(k * phase + rng.uniform(0, 6)) / k for k in range(1, 11))
        envelope = (1 - np.exp(-300 * t)) * np.exp(-6 * t) * (1 - t / t[-1])
        x[start : start + length] += rng.uniform(0.3, 1) * envelope * partials
    return x[:count] / x.std() + 0.003 * rng.standard_normal(count)


class Baseline:
    """Thresholding in one periodic frame of sine windows, 1,024 long and a quarter apart."""

    def __init__(self, count: int) -> None:
        self.taper = signal.windows.cosine(1024) / 2**0.5
        self.places = np.add.outer(np.arange(0, count, 256), np.arange(1024)) % count

    def spectra(self, x: np.ndarray) -> np.ndarray:
        return np.fft.rfft(self.taper * x[self.places], norm="ortho")

    def waveform(self, spectra: np.ndarray) -> np.ndarray:
        pieces = self.taper * np.fft.irfft(spectra, norm="ortho")
        return np.bincount(self.places.ravel(), pieces.ravel())

    def fill(self, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A hundred steps of a falling garrote, with momentum."""
        x, move = y, 0.0
        for cut in np.geomspace(0.5, 1e-3, 100) * np.abs(self.spectra(y)).max():
            spectra = self.spectra(x + 0.8 * move)
            spectra *= 1 - cut**2 / np.maximum(np.abs(spectra) ** 2, cut**2)
            move = self.waveform(spectra).clip(low, high) - x
            x = x + move
        return x

    def denoise(self, y: np.ndarray, noise: float) -> np.ndarray:
        """A hard threshold and then a Wiener filter, told the noise."""
        spectra = self.spectra(y)
        pilot = self.waveform(np.where(np.abs(spectra) > 1.25 * noise, spectra, 0))
        power = np.abs(self.spectra(pilot)) ** 2
        return self.waveform(spectra * power / (power + noise**2 / 4))


def timed(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    seconds = []
    for _ in range(1 if TOY else 3):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def sound(files: list[str]) -> None:
    count = 2048 if TOY else 16_384
    sounds = {Path(name).name: wavfile.read(name)[1][:count] * 1.0 for name in files}
    print(f"{'':24}csrecover       baseline    ratio")
    for name, x in (sounds or {"music": music(count, 16_000, 0)}).items():
        rng, baseline, top = np.random.default_rng(0), Baseline(len(x)), np.quantile(abs(x), 0.9)
        tasks = {}
        gaps = {"dropouts": rng.random(len(x)) < 0.5, "gaps": np.arange(len(x)) % 1600 >= 1536}
        for task, lost in gaps.items():
            y, bounds = x * ~lost, (np.where(lost, end, x) for end in (-np.inf, np.inf))
            tasks[task] = lost, y, {"missing": lost}, partial(baseline.fill, y, *bounds)
        y, limits = x.clip(-top, top), {"saturation": (-top, top)}
        bounds = np.where(y <= -top, -np.inf, y), np.where(y >= top, np.inf, y)
        tasks["clipped"] = abs(x) >= top, y, limits, partial(baseline.fill, y, *bounds)
        y = x + (noise := x.std() / 10**0.5) * rng.standard_normal(len(x))
        tasks["hiss"] = slice(None), y, {}, partial(baseline.denoise, y, noise)
        for task, (scored, y, told, rival) in tasks.items():
            runs = timed(lambda y=y, told=told: csrecover.restore(y, **told).image), timed(rival)
            print(f"{name[:12]:12}{task:9}", end="")
            for z, seconds in runs:
                snr = 10 * np.log10(np.sum(x[scored] ** 2) / np.sum((z - x)[scored] ** 2))
                print(f"{snr:5.1f} dB {seconds:.3f} s", end="")
            print(f"{runs[0][1] / max(runs[1][1], 1e-9):6.1f}", flush=True)


def command(label: str, *words: object) -> None:
    started = time.perf_counter()
    line = [sys.executable, "-m", "csrecover", *map(str, words), "--quiet", "--force"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{label}: the command failed")
    seconds, processor = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    memory = usage.ru_maxrss / 1024
    print(f"{label}: {seconds:.1f} s, {processor:.1f} s of processor, {memory:.0f} MB", flush=True)


def minute(folder: Path) -> None:
    count = RATE // 10 if TOY else 60 * RATE
    first, second = music(count, RATE, 1), music(count, RATE, 2)
    stereo = np.column_stack([first + 0.4 * second, second + 0.4 * first])
    stereo *= 2**15 / np.quantile(abs(stereo), 0.95)
    wavfile.write(folder / "a.wav", RATE, stereo.clip(-(2**15), 2**15 - 1).astype(np.int16))
    command(f"{count / RATE:g} s of stereo, 5% clipped", "restore", folder / "a.wav", "--float")
    error, before = (
        np.sum((values - stereo) ** 2)
        for values in (
            2**15 * wavfile.read(folder / "a.restored.wav")[1],
            wavfile.read(folder / "a.wav")[1],
        )
    )
    print(f"  the error fell by {10 * np.log10(before / error):.1f} dB")


def hour(folder: Path) -> None:
    """Mono with hiss. A child's peak memory starts at its parent's, so this one holds little."""
    import wave

    rng, piece = np.random.default_rng(0), music(RATE // 10 if TOY else 10 * RATE, RATE, 1)
    for repeats in [1] if TOY else [90, 360]:
        with wave.open(str(folder / "b.wav"), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            for _ in range(repeats):
                file.writeframes((3000 * rng.normal(piece, 0.1)).astype("<i2").tobytes())
        command(f"{repeats * len(piece) / RATE / 60:.2g} minutes", "restore", folder / "b.wav")


def nmr(folder: Path) -> None:
    from csrecover.nmr.simulation import simulate_hsqc

    simulate_hsqc(None, 0, 64).files()["hsqc"](folder / "hsqc")
    command("an HSQC, 64 of 256 increments", "nmr", folder / "hsqc")


if __name__ == "__main__":
    files = [word for word in sys.argv[1:] if word.endswith(".wav")]
    chosen = [word for word in sys.argv[1:] if word not in files] or [
        "hour",
        "nmr",
        "sound",
        "minute",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen:
            sound(files) if part == "sound" else {"minute": minute, "hour": hour, "nmr": nmr}[part](
                Path(scratch)
            )
