"""Tests what a denoiser removed. What does not look like the noise that was assumed goes back."""

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.recovery.check.residual import isolated_events
from csrecover.recovery.moments import kurtosis

# The removed share of the variance from which its distribution is tested. Chosen by hand.
_MOST = 0.3
# An excess kurtosis below this is not that of noise. Normal values have 0, and bits −2.
_FLAT_TOPPED = -1.0
# A spectrum that was read from the signal is doubtful if this share of the variance goes: 6 dB.
_MUCH = 0.25
# With less than this share of the variance left, nearly everything was removed: 13 dB.
_NEXT_TO_NOTHING = 0.05


def with_signal_put_back(data: Array, denoised: Array, level: float, is_white: bool) -> Array:
    """`data` are the known samples, of a variance near 1, and `level` is that of their noise."""
    removed = data - denoised
    if np.mean(np.abs(removed) ** 2) > _MOST * np.var(data) and _is_flat_topped(removed):
        doubt(
            "the samples are as irregular as noise, but their values are not spread as those of "
            "noise are, so they were kept as they are; to smooth them, state the noise"
        )
        return data
    if np.var(denoised) < _NEXT_TO_NOTHING * np.var(data):
        doubt(
            "nearly all of the variation was taken for noise; if the signal itself is that "
            "irregular, state the noise, or give a sample of it"
        )
    elif not is_white and np.mean(np.abs(removed) ** 2) > _MUCH * np.var(data):
        doubt(
            "much of the signal was taken for a steady, coloured noise; if that is part of the "
            "signal, state the noise, or give a sample of it"
        )
    # A room's noise has events of its own, which would come back as clicks.
    return np.where(isolated_events(removed / level), data, denoised) if is_white else denoised


def _is_flat_topped(values: Array) -> bool:
    """A test of the kurtosis, whose standard error is √(24 / n) for normal values."""
    parts = np.r_[values.real, values.imag] if np.iscomplexobj(values) else values
    excess = kurtosis((parts - parts.mean()).astype(float)) - 3
    return bool(excess < min(_FLAT_TOPPED, -3 * (24 / len(parts)) ** 0.5))
