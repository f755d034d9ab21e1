"""The level of white noise under a waveform, read where its spectrogram is quiet."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.waveforms.gabor import hann, padded
from csrecover.recovery.waveforms.models import SHORTEST_WINDOW, GaborModel, power_of

_LONGEST_WINDOW = 2**13
# A window length is tried on at most so many samples, and only if so many hold no gap, or half.
_MOST_SAMPLES, _LEAST_SAMPLES = 2**14, 512
# A coefficient's neighbours lie from so far, where their noise is independent of its own, to so
# far. At least so many coefficients count as quiet, or a quarter of all.
_APART, _REACH, _QUIET = 3, 24, 800
# Noise exceeds this multiple of its mean power once in fifty times.
_OUTLYING = 4.0
# And this multiple of its median once in a thousand times.
_LINE = 10.0
# So many equal samples in a row are digital silence, between stretches of the second length.
_SILENCE, _SOUND = 64, 256


def noise_level(signal: Array, known: Array) -> float | None:
    """The root mean square of the noise in one channel; None if too little of it is free of gaps.

    A tone fills the spectrum of a short window and a step that of a long one, but neither can
    lower it. So the lowest of the floors that several lengths show is the noise.
    """
    gaps = np.r_[0, np.cumsum(~known | _silence(signal))]
    longest = min(len(signal), _LONGEST_WINDOW)
    lengths = [n for n in (32, 128, 512, 2048) if 2 * n <= longest]
    floors = []
    for length in [*lengths, longest] if longest >= SHORTEST_WINDOW else []:
        starts = np.arange(0, len(signal) - length + 1, length // 2)
        starts = starts[gaps[starts] == gaps[starts + length]]
        if (len(starts) + 1) * length // 2 >= min(_LEAST_SAMPLES, len(signal) // 2) and len(starts):
            chosen = starts[:: -(-len(starts) * length // _MOST_SAMPLES)]
            floors.append(_floor(sliding_window_view(signal, length)[chosen]))
    if not floors:
        return None
    # Those within two standard errors of the lowest see the same noise.
    lowest, count = min(floors)
    alike = [power for power, _ in floors if power <= lowest * (1 + 3 / math.sqrt(count))]
    return math.sqrt(np.mean(alike))


def noise_between_gaps(filled: Array, known: Array, model: GaborModel, error: float) -> float:
    """The same where gaps are everywhere, and were filled with this root-mean-square `error`.

    A close fill hides noise, so it is read with only a cautious shrinkage in the gaps.
    """
    x = padded(filled[None], model.padded_sides(filled.shape))
    kept = model.shrinkage(x, filled.shape, 3 * error + 1e-6)(x)[0, : len(filled)]
    found = noise_level(np.where(known, filled, kept), np.ones_like(known)) or 0.0
    return min(found / math.sqrt(known.mean()), error)


def is_tonal(signal: Array) -> bool:
    """Whether lines hold much of its energy, as they do of no noise, however that varies."""
    if len(signal) < 2 * _REACH:
        return False
    signal = signal[:_MOST_SAMPLES]
    power = power_of(fft.fft((signal - signal.mean()) * hann(len(signal))))
    usual = ndimage.median_filter(power, 2 * _REACH + 1, mode="wrap")
    return bool(power[power > _LINE * usual].sum() > 0.2 * power.sum())


def _floor(pieces: Array) -> tuple[float, int]:
    """The power where the neighbours are quiet, and from how many coefficients.

    To choose by the neighbours, and not by the values themselves, leaves no bias on pure noise.
    """
    taper = hann(pieces.shape[1]).astype(pieces.real.dtype)
    tapered = (pieces - pieces.mean(1, keepdims=True)) * (taper / np.linalg.norm(taper))
    spectra = fft.fft(tapered) if np.iscomplexobj(pieces) else fft.rfft(tapered)
    power = power_of(spectra[:, 2:-1])
    # Neighbours lie along time if there is enough of it, and otherwise along frequency.
    line = (power.T if len(power) >= 2 * _REACH else power).ravel().astype(float)
    reach = min(_REACH, len(line) // 24 + _APART)
    if reach < _APART + 2:
        return _mean_power(line), line.size
    wide, near = (
        (2 * half + 1) * ndimage.uniform_filter1d(line, 2 * half + 1, mode="mirror")
        for half in (reach, _APART - 1)
    )
    around, rank = (wide - near) / (2 * (reach - _APART + 1)), min(len(line) // 4, _QUIET)
    is_quiet = around <= np.partition(around, rank)[rank]
    is_quiet |= around <= _mean_power(line[is_quiet])
    return _mean_power(line[is_quiet]), int(is_quiet.sum())


def _mean_power(power: Array) -> float:
    """Of complex Gaussian values, whose power is exponential, among a few that are far larger."""
    mean = float(np.median(power)) / math.log(2)
    kept = power[power <= _OUTLYING * mean]
    return float(kept.mean()) / (1 - _OUTLYING / math.expm1(_OUTLYING))


def _silence(signal: Array) -> Array:
    """Where a recording was muted or padded. The flat parts of a clean drawing are not that."""
    edges = np.flatnonzero(np.r_[True, signal[1:] != signal[:-1], True])
    lengths = np.diff(edges)
    is_long = lengths >= _SILENCE
    stretches = int(np.count_nonzero(np.diff(is_long, prepend=True) & ~is_long))
    if not is_long.any() or np.count_nonzero(~is_long) < _SOUND * max(stretches, 1):
        return np.zeros(len(signal), bool)
    return np.repeat(is_long, lengths)
