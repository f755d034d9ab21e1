"""The level of white noise under a waveform.

A signal can only add to what any of these estimators sees, so each gives an upper bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.waveforms.dictionaries import SHORTEST_WINDOW, GaborWindows
from csrecover.recovery.waveforms.gabor import hann, power_of

# Samples: the windows in which the noise is sought, besides one as long as the record.
_WINDOWS = (32, 128, 512, 2048)
_LONGEST_WINDOW = 2**13
# Samples: the most that one estimate looks at, to bound the time.
MOST_SAMPLES = 2**14
# Samples: the fewest in windows free of gaps that give an estimate, or else half of the record.
_LEAST_SAMPLES = 512
# Coefficients of Hann windows that lie this many bins or hops apart have independent noise.
_INDEPENDENT = 3
# Bins or hops: how far a coefficient's neighbourhood reaches. Chosen by hand.
_REACH = 24
# So many coefficients count as quiet, or a quarter of all. Their mean power is then known to 4%.
_QUIET = 800
# A neighbourhood is about as quiet as the noise with up to this multiple of its power.
_AS_QUIET = 1.5
# The power of noise exceeds this multiple of its mean once in 55 times.
_OUTLYING = 4.0
# It exceeds this multiple of its median once in 1,024 times.
_LINE = 10.0
# A signal is tonal if such lines hold this share of its energy. Chosen by hand.
_TONAL_SHARE = 0.2
# Samples: so many equal ones in a row may be digital silence. Chosen by hand.
_SILENCE = 64
# Samples: they are if the stretches between them are so long on average. Chosen by hand.
_SOUND = 256
# Deviations: differences beyond this are left out as steps. Noise gets there once in 370 times.
_STEP = 3.0
# What that leaves of the variance of normal values.
_VARIANCE_WITHIN_STEP = 0.9733
# The lower quartile of |z| for a standard normal z.
_QUARTILE = 0.3186
# With this share of its neighbours equal, a signal has no noise. Rounded noise ties so often only
# when it is under a third of a step.
_TIES_WITHOUT_NOISE = 0.75


class _Reading(NamedTuple):
    """The `power` of so many quiet coefficients, and the share of all that are about as quiet."""

    power: float
    cells: int
    flat_share: float


class NoiseFloor(NamedTuple):
    """Its root mean square `level`, and the share of the spectrogram that lies on it."""

    level: float
    flat_share: float


def noise_level(signal: Array, known: Array) -> float | None:
    found = noise_floor(signal, known)
    return None if found is None else found.level


def noise_floor(signal: Array, known: Array) -> NoiseFloor | None:
    """Of one channel; None if too little of it is free of gaps.

    It is read where the spectrogram is quiet. A tone fills the spectrum of a short window and a
    step that of a long one, so the lowest of the readings at several lengths counts.
    """
    usable, longest = known & ~silence(signal), min(len(signal), _LONGEST_WINDOW)
    lengths = [n for n in _WINDOWS if 2 * n <= longest]
    readings = []
    for length in [*lengths, longest] if longest >= SHORTEST_WINDOW else []:
        starts = whole_windows(usable, length)
        if len(starts) and (len(starts) + 1) * length // 2 >= min(_LEAST_SAMPLES, len(signal) // 2):
            chosen = starts[:: -(-len(starts) * length // MOST_SAMPLES)]
            readings.append(_quiet_power(periodograms(signal, chosen, length)[:, 2:-1]))
    if not readings:
        return None
    # Those within two standard errors of the lowest see the same noise.
    lowest = min(readings)
    alike = [one for one in readings if one.power <= lowest.power * (1 + 3 / lowest.cells**0.5)]
    level = math.sqrt(np.mean([one.power for one in alike]))
    return NoiseFloor(level, max(one.flat_share for one in alike))


def noise_of_differences(samples: Array) -> float:
    """From the differences of neighbours, with steps and spikes left out by sigma clipping."""
    samples = samples[: 4 * MOST_SAMPLES]
    steps = np.diff(samples[~silence(samples)])
    parts = 2 if np.iscomplexobj(steps) else 1
    sizes = np.sort(np.abs(np.r_[steps.real, steps.imag] if parts == 2 else steps), None)
    ties = int(np.count_nonzero(sizes == 0))
    if ties >= _TIES_WITHOUT_NOISE * len(sizes):
        return 0.0
    sums, count = np.cumsum(np.square(sizes, dtype=float)), 0
    deviation = max(float(sizes[len(sizes) // 4]) / _QUARTILE, float(sizes[ties]))
    while count != (count := int(np.searchsorted(sizes, _STEP * deviation, "right"))):
        deviation = math.sqrt(sums[count - 1] / count / _VARIANCE_WITHIN_STEP)
    return deviation * math.sqrt(parts / 2)


def noise_between_gaps(
    filled: Array, known: Array, usable: Array, windows: GaborWindows, error: float
) -> float:
    """From the `usable` stretches, whose short gaps were filled with this root-mean-square `error`.

    A close fit hides noise, so the gaps are given only what stands far above that error.
    """
    kept = windows.filtered(filled[None], 3 * error + 1e-6)[0]
    found = noise_level(np.where(known, filled, kept), usable)
    return error if found is None else min(found / math.sqrt(known[usable].mean()), error)


def is_tonal(signal: Array) -> bool:
    """Whether spectral lines hold much of its energy. They do so of no kind of random noise."""
    if len(signal) < 2 * _REACH:
        return False
    signal = signal[:MOST_SAMPLES]
    power = power_of(fft.fft((signal - signal.mean()) * hann(len(signal))))
    usual = ndimage.median_filter(power, 2 * _REACH + 1, mode="wrap")
    return bool(power[power > _LINE * usual].sum() > _TONAL_SHARE * power.sum())


def whole_windows(usable: Array, length: int) -> Array:
    """The starts of the half-overlapping windows whose samples are all usable."""
    gaps = np.r_[0, np.cumsum(~usable)]
    starts = np.arange(0, len(usable) - length + 1, length // 2)
    return starts[gaps[starts] == gaps[starts + length]]


def periodograms(signal: Array, starts: Array, length: int, keeps_mean: bool = False) -> Array:
    """One row for each window. White noise has its variance in every bin."""
    pieces, taper = sliding_window_view(signal, length)[starts], hann(length)
    taper = (taper / np.linalg.norm(taper)).astype(pieces.real.dtype)
    transform = fft.fft if np.iscomplexobj(pieces) else fft.rfft
    return power_of(
        transform((pieces if keeps_mean else pieces - pieces.mean(1, keepdims=True)) * taper)
    )


def silence(signal: Array) -> Array:
    """Where a recording was muted or padded. The flat parts of clean steps are not that."""
    edges = np.flatnonzero(np.r_[True, signal[1:] != signal[:-1], True])
    lengths = np.diff(edges)
    is_long = lengths >= _SILENCE
    stretches = int(np.count_nonzero(np.diff(is_long, prepend=True) & ~is_long))
    if not is_long.any() or np.count_nonzero(~is_long) < _SOUND * max(stretches, 1):
        return np.zeros(len(signal), bool)
    return np.repeat(is_long, lengths)


def _quiet_power(power: Array) -> _Reading:
    """Of the coefficients whose neighbours are quiet.

    To choose by the neighbours, and not by the values themselves, leaves no bias on pure noise.
    """
    # Neighbours lie along time if there is enough of it, and otherwise along frequency.
    line = (power.T if len(power) >= 2 * _REACH else power).ravel().astype(float)
    reach = min(_REACH, len(line) // _REACH + _INDEPENDENT)
    if reach < _INDEPENDENT + 2:
        return _Reading(_mean_power(line), line.size, 1.0)
    wide, near = (
        (2 * half + 1) * ndimage.uniform_filter1d(line, 2 * half + 1, mode="mirror")
        for half in (reach, _INDEPENDENT - 1)
    )
    around, rank = (wide - near) / (2 * (reach - _INDEPENDENT + 1)), min(len(line) // 4, _QUIET)
    is_quiet = around <= np.partition(around, rank)[rank]
    is_quiet |= around <= _mean_power(line[is_quiet])
    found = _mean_power(line[is_quiet])
    return _Reading(found, int(is_quiet.sum()), float(np.mean(around <= _AS_QUIET * found)))


def _mean_power(power: Array) -> float:
    """Of complex Gaussian values, whose power is exponential, among a few that are far larger."""
    mean = float(np.median(power)) / math.log(2)
    kept = power[power <= _OUTLYING * mean]
    return float(kept.mean()) / (1 - _OUTLYING / math.expm1(_OUTLYING))
