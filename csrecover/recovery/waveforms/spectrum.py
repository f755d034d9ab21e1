"""Noise that has a spectrum: read from a sample of it, or from under the signal.

A spectrum is a factor on the noise's deviation at evenly spaced frequencies, in the FFT's order.
"""

import math

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.noise import Noise, NoiseKind
from csrecover.recovery.waveforms.dictionaries import SHORTEST_WINDOW
from csrecover.recovery.waveforms.gabor import power_of
from csrecover.recovery.waveforms.noise import MOST_SAMPLES, periodograms, silence, whole_windows

# Samples: the shortest and the longest window in which a spectrum is read.
_SHORTEST = 32
_LONGEST = 2048
# A spectrum is read from at most so many windows, to bound the time.
_MOST_WINDOWS = 192
# A sample of the noise is so many windows long, which gives each bin a standard error of 26%.
_WINDOWS_IN_SAMPLE = 8
# Bins over which a sample's spectrum is averaged where it is smooth. Chosen by hand.
_SMOOTHED_BINS = 9
# A median reads up to a fifth too low by chance, so this share of the sample's power is as loud.
_AS_LOUD = 0.8
# A signal is so many windows long, since only its quiet part counts.
_WINDOWS_IN_SIGNAL = 32
# No frequency is taken to have less than this share of the mean power: 70 dB.
_LEAST_POWER = 1e-7

# The search for the quiet coefficients starts from this quantile of each frequency's power.
_FIRST_QUANTILE = 0.25
# A coefficient is quiet if its neighbours have less than this multiple of the noise's power. That
# is two standard errors above it.
_QUIET = 1.5
_ROUNDS = 3
# A median over this share of the frequencies leaves out the lines. Chosen by hand.
_MEDIAN_WIDTH = 1 / 32
# Noise is white unless its mean power is this multiple of that in its quietest tenth of the band.
# White noise under speech or music gives up to 1.4.
_COLOURED = 1.6
# Samples. In a shorter record a pause cannot be told from a soft passage. Chosen by hand.
_LEAST_FOR_PAUSES = 2**13
# The signal pauses, or consists of lines, if the noise has under this share of the power. A steady
# random signal gives nearly 1.
_NOISE_SHARE = 0.6
# And if so many of the coefficients are quiet, weighted by the noise's power. A signal that only
# swells and fades spends less time at its lowest. Chosen by hand.
_QUIET_SHARE = 0.25
# Cycles a sample: the band in which resampled noise is still flat. Linear interpolation to twice
# as many samples halves its power at the upper end.
_FLAT_BAND = (1 / 24, 1 / 6)
# It is flat if its power varies by less than this factor there. A 1/f spectrum varies by 4.
_FLAT = 2.2
# Such noise has at most this share of the variance. More would be the signal itself.
_RESAMPLED_SHARE = 0.1

# Samples: the window in which a power law is fitted.
_POWER_LAW_WINDOW = 64
# Cycles a sample: where the fit may start. Below the first lies the window's leakage.
_LOWEST_FITTED = (3 / 64, 1 / 8, 1 / 5)
# Of the signal's spectrum, as powers of 1/f: from pink noise to an integrated random walk.
_EXPONENTS = np.array([1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4])
# The mean square of power over its expectation is 2 for a steady Gaussian signal. Chosen by hand.
_STEADY = 3.0
# The largest χ² for each bin, and the squared relative error that leakage adds to that.
_FITS = 2.5
_LEAKAGE = 0.02


def noise_of_sample(sample: Array, signal: Array) -> Noise:
    """The spectrum of a sample of the noise, by Welch's method (Welch, 1967).

    A room is louder at some times than at others. So where the signal with its noise usually has
    less power than the sample, that is taken in its place.
    """
    length = min(_window_for(len(sample) // _WINDOWS_IN_SAMPLE), len(sample))
    count = min(4 * len(sample) // length - 3, 4 * _MOST_WINDOWS)
    starts = np.linspace(0, len(sample) - length, count).astype(int)
    power = periodograms(sample - sample.mean(), starts, length, keeps_mean=True).mean(0)
    power += np.float32(_LEAST_POWER * power.mean() + 1e-30)
    # What differs from the neighbouring frequencies by no more than chance is smoothed.
    smooth = ndimage.uniform_filter1d(power, _SMOOTHED_BINS, mode="mirror")
    by_chance = np.abs(np.log(power / smooth.clip(1e-30))) < 3 / math.sqrt(count / 2)
    is_smooth = ndimage.minimum_filter1d(by_chance, _SMOOTHED_BINS)
    power = np.where(is_smooth, smooth, power)
    starts = _spread(whole_windows(~silence(signal), length))
    if len(starts) >= _WINDOWS_IN_SAMPLE:
        usual = np.median(periodograms(signal, starts, length, keeps_mean=True), 0) / math.log(2)
        ratio = ndimage.median_filter(usual / power, 2 * _SMOOTHED_BINS + 1, mode="mirror")
        power *= np.minimum(ratio / _AS_LOUD, 1)
    return _as_noise(power, length)


def coloured_noise(signal: Array, usable: Array) -> Noise | None:
    """The noise under a signal of variance 1, if it is not white and can be told from the signal.

    Its spectrum is the power where the spectrogram is quiet, as in minimum statistics
    (Martin, 2001). One of two tests must show that this is not the signal's own.
    """
    length = _window_for(len(signal) // _WINDOWS_IN_SIGNAL)
    starts = whole_windows(usable, length)
    if len(starts) < _WINDOWS_IN_SIGNAL // 2:
        return None
    power = periodograms(signal, _spread(starts), length)
    # Less its mean, a window says nothing of its two lowest frequencies.
    power[:, :2] = power[:, 2:3]
    if np.iscomplexobj(signal):
        power[:, -1] = power[:, -2]
    quiet_power, is_quiet = _quiet_spectrum(power)
    if not quiet_power.mean() > _COLOURED * np.quantile(quiet_power, 0.1):
        return None
    rates = np.abs(fft.fftfreq(length))[: len(quiet_power)]
    if len(signal) >= _LEAST_FOR_PAUSES and _has_pauses(power, quiet_power, is_quiet):
        return _as_noise(quiet_power, length)
    usual = np.median(power, 0) / math.log(2)
    plateau = _plateau(ndimage.median_filter(usual, _odd(len(usual) / 8), mode="mirror"), rates)
    return None if plateau is None else _as_noise(plateau, length)


def noise_under_power_law(signal: Array, usable: Array) -> float | None:
    """The least level of white noise that fits, if the signal is steady and as rough as a walk.

    Such a signal has no quiet place. Its spectrum is c·sin(πf)^−α, and the noise adds a constant.
    They are fitted by Whittle's likelihood (Whittle, 1953). None if they do not fit.
    """
    length = min(_POWER_LAW_WINDOW, 1 << (len(signal) // 4).bit_length() >> 1)
    if length < SHORTEST_WINDOW or len(starts := whole_windows(usable, length)) < 3:
        return None
    power = periodograms(signal, starts[: MOST_SAMPLES // length], length)
    rates = np.abs(fft.fftfreq(length))[: power.shape[1]]
    # Rhythms, as in an EEG, may stand on the lower part of the law. A long record can spare it.
    for lowest in _LOWEST_FITTED[: 1 + 2 * (len(starts) >= _WINDOWS_IN_SIGNAL)]:
        is_used = (rates >= max(2 / length, lowest)) & (rates < 0.5)
        if (level := _constant_in(power[:, is_used], rates[is_used])) is not None:
            return level
    return None


def _constant_in(power: Array, rates: Array) -> float | None:
    slope = 1 / np.sin(np.pi * rates)
    if not (mean := power.mean(0, float)).all():
        return None
    # The noise's share of the power at the highest frequency.
    shares = np.linspace(0, 1, 41)[:, None, None]
    shapes = shares + (1 - shares) * slope ** _EXPONENTS[:, None]
    scales = (mean / shapes).mean(-1, keepdims=True)
    spectra = (scales * shapes).reshape(-1, len(mean))
    # A Hann window halves the number of independent bins, and the deviance is twice their sum.
    deviances = len(power) * np.log(spectra).sum(-1)
    best = spectra[deviances.argmin()]
    is_steady = np.mean((power / best) ** 2) < _STEADY
    if not (is_steady and np.mean((mean / best - 1) ** 2) < _FITS / len(power) + _LEAKAGE):
        return None
    # The lower end of the interval of one standard error.
    return math.sqrt((shares * scales).ravel()[deviances <= deviances.min() + 1].min())


def power_in_window(spectrum: Array, taper: Array, bins: int) -> Array:
    """What noise of deviation 1 gives in each of an FFT's `bins`, through a taper of norm 1."""
    size = fft.next_fast_len(max(len(spectrum), 2 * len(taper)))
    rates = np.arange(len(spectrum)) / len(spectrum)
    density = np.interp(np.arange(size) / size, rates, np.square(spectrum), period=1)
    covariance = fft.ifft(density) * fft.ifft(power_of(fft.fft(taper.astype(float), size)))
    lags, folded = np.arange(1 - len(taper), len(taper)), np.zeros(bins, complex)
    np.add.at(folded, lags % bins, covariance[lags])
    return np.maximum(fft.fft(folded).real, _LEAST_POWER).astype(np.float32)


def longest_window(spectrum: Array) -> float:
    """A longer one would resolve the spectrum's peaks into lines, and take those for signal."""
    around = ndimage.median_filter(spectrum, _SMOOTHED_BINS, mode="wrap")
    return len(spectrum) if (spectrum > 2 * around)[2:-1].any() else math.inf


def coloured(white: Array, spectrum: Array) -> Array:
    """White noise, filtered to have this spectrum."""
    rates = np.arange(len(spectrum)) / len(spectrum)
    gains = np.interp(np.arange(len(white)) / len(white), rates, spectrum, period=1)
    noise = fft.ifft(fft.fft(white) * gains)
    return (noise if np.iscomplexobj(white) else noise.real).astype(white.dtype)


def _quiet_spectrum(power: Array) -> tuple[Array, Array]:
    """The mean power of each frequency's quiet coefficients, and which those are.

    They are chosen by their neighbours, which leaves no bias on pure noise.
    """
    width = _odd(_MEDIAN_WIDTH * power.shape[1])
    first = np.quantile(power, _FIRST_QUANTILE, 0) / -math.log(1 - _FIRST_QUANTILE)
    found = ndimage.median_filter(first, width, mode="nearest") + np.float32(1e-20)
    for _ in range(_ROUNDS):
        ratio = ndimage.uniform_filter1d(power / found, 7, 1, mode="mirror")
        is_quiet = (5 * ndimage.uniform_filter1d(ratio, 5, 0, mode="mirror") - ratio) < 4 * _QUIET
        # A coefficient that is itself far out belongs to the signal, whatever its neighbours are.
        counted = is_quiet & (power < 8 * found)
        means = ((power * counted).sum(0) + found) / (counted.sum(0) + 1)
        found = ndimage.median_filter(means, width, mode="nearest").astype(np.float32)
    return found, is_quiet


def _has_pauses(power: Array, quiet_power: Array, is_quiet: Array) -> bool:
    """Whether the signal stands above a steady noise at some times or frequencies, and not all."""
    is_minor = quiet_power.sum() < _NOISE_SHARE * power.mean(0).sum()
    return bool(is_minor and is_quiet.mean(0) @ quiet_power > _QUIET_SHARE * quiet_power.sum())


def _plateau(power: Array, rates: Array) -> Array | None:
    """The spectrum of white noise that was resampled: flat under a slow signal, then falling."""
    band = power[(rates >= _FLAT_BAND[0]) & (rates <= _FLAT_BAND[1])]
    height = float(np.median(band))
    found = np.where(rates < _FLAT_BAND[0], height, np.minimum(power, _FLAT * height))
    falls = power[rates > 0.4].mean() < height / _COLOURED
    is_flat = band.max() < _FLAT * band.min()
    return found if is_flat and falls and found.mean() < _RESAMPLED_SHARE else None


def _as_noise(power: Array, length: int) -> Noise:
    """From the power in the bins of a window, which for a real signal are half of them."""
    power = np.r_[power, power[length - len(power) : 0 : -1]].astype(float)
    variance = float(power.mean())
    spectrum = np.sqrt(np.maximum(power / (variance or 1), _LEAST_POWER))
    return Noise(math.sqrt(variance), spectrum, kind=NoiseKind.CORRELATED)


def _window_for(length: int) -> int:
    """The power of two nearest to a length, within the bounds."""
    return min(2 ** round(math.log2(max(length, _SHORTEST))), _LONGEST)


def _spread(starts: Array) -> Array:
    """At most `_MOST_WINDOWS`, in runs of 16 so that most keep their neighbours in time."""
    if len(starts) <= _MOST_WINDOWS:
        return starts
    firsts = np.linspace(0, len(starts) - 16, _MOST_WINDOWS // 16).astype(int)
    return starts[np.add.outer(firsts, np.arange(16)).ravel()]


def _odd(width: float) -> int:
    return max(int(width) | 1, 3)
