"""Hum: steady lines in the noise, as the mains and its harmonics make them.

A filter would take the signal's share of each line's band with it. So each line is followed as a
sinusoid of slowly changing amplitude and phase, and subtracted.
"""

import math

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.waveforms.gabor import hann, power_of
from csrecover.recovery.waveforms.noise import periodograms

# A line has this many times the median power around it. Noise gets there once in 10⁹ bins.
_LINE = 30.0
# Bins: the width of that median.
_AROUND = 41
# At most so many lines are followed, the strongest first, to bound the time.
_MOST_LINES = 48
# Samples: the most of a sample in which lines are sought. The mains drifts over longer times.
_LONGEST_SAMPLE = 2**16
# A line's amplitude is measured in blocks that are this many to a sample of the noise.
_BLOCKS_IN_SAMPLE = 8
# Samples: the shortest block, in which lines are still apart.
_SHORTEST_BLOCK = 64
# Hops: the deviation of the Gaussian over which the amplitudes are averaged. Chosen by hand.
_SMOOTHING = 8.0
_ROUNDS = 3
# No line is taken for more than this many times its size in the sample. The rest is signal.
_MOST_GROWTH = 1.5

# Hz.
_MAINS = (50, 60)
# Seconds: the window in which the mains is sought, and the shortest record that can show it.
_MAINS_WINDOW = 1.0
_LEAST_SECONDS = 0.4


def without_hum(x: Array, sample: Array) -> tuple[Array, Array]:
    """A signal and a sample of its noise, both without the lines that the sample shows."""
    length = min(len(sample), _LONGEST_SAMPLE)
    hop = min(length // _BLOCKS_IN_SAMPLE, len(x)) // 2
    if 2 * hop < _SHORTEST_BLOCK:
        return x, sample
    for rate, size in _lines(sample[:length] - sample.mean()):
        x, sample = (one - _followed(one, rate, size, hop) for one in (x, sample))
    return x, sample


def mains_frequency(x: Array, rate: float) -> int | None:
    """50 or 60, if a steady line lies at it or at two of its next harmonics."""
    length = min(round(_MAINS_WINDOW * rate), len(x))
    if length < _LEAST_SECONDS * rate or length < 4 * _AROUND:
        return None
    starts = np.linspace(0, len(x) - length, min(2 * len(x) // length - 1, 9)).astype(int)
    power = np.median(periodograms(x, starts, length), 0)[: round(400 * length / rate)]
    is_line = power > _LINE * ndimage.median_filter(power, _AROUND // 2, mode="mirror") + 1e-6
    for mains in _MAINS:
        bins = np.rint(mains * np.arange(1, 6) * length / rate).astype(int)
        found = is_line[bins[bins < len(is_line)]]
        if found[:1].any() or found.sum() >= 2:
            return mains
    return None


def _lines(sample: Array) -> list[tuple[float, float]]:
    """Each line's frequency in cycles a sample, and its complex amplitude's size."""
    taper, finer = hann(len(sample)), 4
    transform = fft.fft if np.iscomplexobj(sample) else fft.rfft
    power = power_of(transform(sample * taper / taper.sum(), finer * len(sample)))
    usual = ndimage.median_filter(power[::finer], _AROUND, mode="mirror").repeat(finer)
    # The sidelobes of a strong line lie within a few bins of it.
    is_peak = power == ndimage.maximum_filter1d(power, 16 * finer + 1)
    peaks = np.flatnonzero(is_peak & (power > _LINE * usual[: len(power)]))
    peaks = peaks[(peaks > 2 * finer * _BLOCKS_IN_SAMPLE) & (peaks < len(power) - 1)]
    peaks = peaks[np.argsort(-power[peaks])[:_MOST_LINES]]
    return [(at / finer / len(sample), math.sqrt(power[at])) for at in peaks.tolist()]


def _followed(x: Array, rate: float, size: float, hop: int) -> Array:
    """The line near this frequency, by complex demodulation and a robust running mean."""
    count, taper = -(-len(x) // hop), hann(2 * hop).reshape(2, hop)
    blocks, inside = np.zeros((count, hop), x.dtype), np.zeros((count, hop), np.float32)
    blocks.flat[: len(x)], inside.flat[: len(x)] = x - x.mean(), 1
    within, starts = (
        np.exp(2j * np.pi * rate * n) for n in (np.arange(hop), hop * np.arange(count))
    )
    # Each window has its middle between two blocks.
    sums, cover = (
        np.r_[0, halves[:, 0]] + np.r_[halves[:, 1], 0]
        for halves in (blocks @ (taper / within).T / starts[:, None], inside @ taper.T)
    )
    seen = sums / cover
    # The frequency of the mains differs a little from that in the sample.
    limited = seen / np.maximum(np.abs(seen) / size, 1)
    spectrum, rates = np.abs(fft.fft(limited, 16 * len(seen))), fft.fftfreq(16 * len(seen))
    drift = rates[np.where(np.abs(rates) < 1 / _BLOCKS_IN_SAMPLE, spectrum, 0).argmax()]
    turning = np.exp(2j * np.pi * drift * np.arange(len(seen)))
    seen, weights = seen / turning, (cover / hop) ** 4
    trust = weights / np.maximum(np.abs(seen) / size, 1) ** 4
    for _ in range(_ROUNDS):
        amplitude = _smoothed(trust * seen) / _smoothed(trust)
        # Where the signal shares the line's band, the blocks say little of the hum.
        error = ndimage.uniform_filter1d(power_of(seen - amplitude), 3, mode="mirror")
        trust = weights / (error / size**2 + np.quantile(error / size**2, 0.25) + 1e-12)
    amplitude *= turning / np.maximum(np.abs(amplitude) / (_MOST_GROWTH * size), 1)
    ramp = np.arange(hop) / hop
    ends = np.stack([amplitude[:-1], amplitude[1:]], 1) * starts[:, None]
    line = (ends @ (np.stack([1 - ramp, ramp]) * within)).ravel()[: len(x)]
    return (line if np.iscomplexobj(x) else 2 * line.real).astype(x.dtype)


def _smoothed(values: Array) -> Array:
    return ndimage.gaussian_filter1d(values, _SMOOTHING, mode="constant")
