"""Time, memory and quality on signals, beside what someone in the field would use.

    python performance/signals.py [sound] [noise] [release] [minute] [hour] [nmr] [FILE.wav ...]
                                  [--release FOLDER]

sound     against a few lines of thresholding, in processor time in one process
noise     against the package noisereduce, at the better of its two modes
release   against the csrecover package in FOLDER, such as a `git worktree` of an earlier release

Their sound is synthetic unless WAV files are named. The other parts run the command, and report
its wall time, processor time and peak memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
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


def decibels(truth: np.ndarray, found: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / np.sum((found - truth) ** 2)))


def sounds(files: list[str], count: int) -> dict[str, np.ndarray]:
    """At 16 kHz."""
    count = 2048 if TOY else count
    named = {Path(name).name: wavfile.read(name)[1][:count] * 1.0 for name in files}
    return named or {"music": music(count, 16_000, 0)}


def sound(files: list[str]) -> None:
    print(f"{'':24}csrecover       baseline    ratio")
    for name, x in sounds(files, 16_384).items():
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
                print(f"{decibels(x[scored], z[scored]):5.1f} dB {seconds:.3f} s", end="")
            print(f"{runs[0][1] / max(runs[1][1], 1e-9):6.1f}", flush=True)


def noises(count: int) -> dict[str, np.ndarray]:
    rng, t = np.random.default_rng(1), np.arange(count) / 16_000
    white, rates = rng.standard_normal(count), np.fft.rfftfreq(count, 1 / 16_000)
    # The mains wanders by a few hundredths of a hertz.
    phase = 2 * np.pi * 60 * t + 0.1 * np.sin(1.3 * t)
    rumble = signal.lfilter(*signal.butter(2, [80, 900], "bandpass", fs=16_000), white)
    return {
        "white": white,
        "pink": np.fft.irfft(np.fft.rfft(white) / np.sqrt(rates + 30), count),
        "codec": signal.sosfilt(signal.ellip(8, 0.5, 70, 5500, fs=16_000, output="sos"), white),
        "hum": sum(np.sin(k * phase + k) / k for k in range(1, 12)) + 0.05 * white,
        "room": rumble * (1 + 0.3 * np.sin(5 * t)) + 0.02 * white,
    }


def noise(files: list[str]) -> None:
    """Noise 8 dB under the sound. `told` is with a second of the noise alone, from before it."""
    print(f"{'':28}csrecover   noisereduce  time ratio")
    for name, x in sounds(files, 32_768).items():
        for kind, whole in noises(16_000 + len(x)).items():
            sample, added = np.split(whole * x.std() / whole.std() / 10**0.4, [16_000])
            y = x + added
            for told in None, sample:
                z, seconds = timed(lambda y=y, s=told: csrecover.restore(y, noise_sample=s).image)
                label = f"{name[:12]:12}{kind:6}{'untold' if told is None else 'told':8}"
                print(f"{label}{decibels(x, z):7.1f} dB", end="")
                if not TOY:
                    theirs, their_seconds = max(
                        (timed(partial(reduced, y, told, steady)) for steady in (True, False)),
                        key=lambda run, x=x: decibels(x, run[0]),
                    )
                    print(f"{decibels(x, theirs):9.1f} dB{seconds / their_seconds:10.2f}", end="")
                print(flush=True)


def reduced(y: np.ndarray, sample: np.ndarray | None, is_stationary: bool) -> np.ndarray:
    import noisereduce

    return noisereduce.reduce_noise(y, 16_000, is_stationary, sample)


def heartbeat(count: int) -> np.ndarray:
    """At 360 samples a second, with a wandering baseline and faint noise."""
    rng, t = np.random.default_rng(0), np.arange(count) / 360
    since = t[:, None] - np.cumsum(rng.normal(0.8, 0.03, count // 200)) + 0.4
    waves = (0.15, -0.17, 0.03), (-0.15, -0.02, 0.01), (1.2, 0, 0.011), (0.3, 0.28, 0.06)
    x = sum(size * np.exp(-0.5 * ((since - at) / width) ** 2).sum(1) for size, at, width in waves)
    x = x + 0.04 * np.sin(1.5 * t) + rng.normal(0, 0.008, count)
    return x - x.mean()


def measured(files: list[str]) -> dict[str, tuple[float, float]]:
    """The dB and the seconds of the work that is compared with a release."""
    found, long = {}, {"20 s at 44.1 kHz": music(2048 if TOY else 20 * RATE, RATE, 1)}
    for name, x in (sounds(files, 32_768) | long).items():
        top = np.quantile(abs(x), 0.99)
        z, seconds = timed(
            lambda x=x, top=top: csrecover.restore(x.clip(-top, top), saturation=(-top, top)).image
        )
        found[f"{name}, 1% clipped"] = decibels(x[abs(x) >= top], z[abs(x) >= top]), seconds
    x, A = heartbeat(512), np.random.default_rng(0).standard_normal((128, 512))
    z, seconds = timed(lambda: csrecover.recover(A, A @ x, shape=(512,)).x)
    return found | {"a heartbeat from 128 measurements": (decibels(x, z), seconds)}


def release(files: list[str], folder: Path | None) -> None:
    now, then = measured(files), {}
    if folder:
        environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
        line = [sys.executable, __file__, "json", *files]
        then = json.loads(subprocess.check_output(line, env=environment))
    for name, (score, seconds) in now.items():
        print(f"{name:36}{score:5.1f} dB {seconds:6.2f} s", end="")
        if then:
            print(
                f"; the release {then[name][0]:5.1f} dB; time ratio {seconds / then[name][1]:.2f}",
                end="",
            )
        print()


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
    warnings.simplefilter("ignore", csrecover.QualityWarning)
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--release", type=Path)
    arguments = parser.parse_args()
    files = [word for word in arguments.words if word.endswith(".wav")]
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "hour": partial(hour, Path(scratch)),
            "nmr": partial(nmr, Path(scratch)),
            "sound": partial(sound, files),
            "noise": partial(noise, files),
            "release": partial(release, files, arguments.release),
            "minute": partial(minute, Path(scratch)),
        }
        for word in [word for word in arguments.words if word not in files] or parts:
            print(json.dumps(measured(files))) if word == "json" else parts[word]()
