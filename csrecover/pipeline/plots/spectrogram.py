"""Spectrograms, for figures and pages."""

import numpy as np
from scipy import fft

from csrecover.arrays import Array

# dB from the brightest cell to black, which is about the range of a good recording.
DECIBELS = 80
# About the width of a screen in pixels, and a window of 43 ms at 48 kHz.
_MOST_COLUMNS = 1200
_LONGEST_WINDOW = 2048


def frames_of(count: int) -> Array:
    """The indices in each window of a record of so many samples, a row for each."""
    window = min(1 << round(np.log2(3 * count**0.5)), _LONGEST_WINDOW)
    starts = np.linspace(0, count - window, min(8 * count // window, _MOST_COLUMNS)).astype(int)
    return starts[:, None] + np.arange(window)


def spectrogram(frames: Array) -> Array:
    """Decibels as (frequency, time), from the lowest frequency. NaN counts as the mean."""
    is_finite = np.isfinite(frames)
    mean = frames[is_finite].mean() if is_finite.any() else 0
    pieces = np.where(is_finite, frames - mean, 0) * np.hanning(frames.shape[1])
    spectra = fft.fftshift(fft.fft(pieces), 1) if np.iscomplexobj(frames) else fft.rfft(pieces)
    return 20 * np.log10(np.abs(spectra).T + np.finfo(float).tiny)
