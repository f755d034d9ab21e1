"""Finds clicks in signals that oscillate, and fills them as gaps."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.robust import MEDIAN_DEVIATION
from csrecover.recovery.waveforms.dictionaries import GaborWindows, oscillates
from csrecover.signals.filling import Filled, filled_in

# Frequencies are loud from this share of the signal's root mean square, in windows so long.
_LOUD, _WINDOW = 0.5, 256
# A click stands this many local deviations out of what the spectrum does not explain. Gaussian
# noise does so once in 10⁹ samples; the margin is for attacks and glottal pulses.
_DEVIATIONS = 6.0
# A large click hides the small ones near it, so the search is repeated at most so often.
_ROUNDS = 3
_END = 8


def without_clicks(filled: Filled, method: Method) -> tuple[Filled, int]:
    """The signals with their clicks filled, and the count. Only those that ring are searched."""
    samples, effort = filled.samples, filled.effort
    clicks = np.zeros(samples.shape, bool)
    # Large clicks would outweigh the signal's own correlation.
    tamed = filled.x / np.maximum(np.abs(filled.x) / (np.quantile(np.abs(filled.x), 0.9) or 1), 1)
    tamed -= tamed.mean(1, keepdims=True)
    searched = [
        oscillates(x[None], known[None]) for x, known in zip(tamed, samples.known, strict=True)
    ]
    for _ in range(_ROUNDS):
        found = np.zeros_like(clicks)
        for index in np.flatnonzero(searched):
            found[index] = _clicks(filled.x[index])
        found &= samples.known & ~clicks
        if not found.any():
            break
        clicks |= found
        rest = replace(samples, values=samples.values * ~clicks, known=samples.known & ~clicks)
        filled = filled_in(rest, filled.units, method)
        effort += filled.effort
    return replace(filled, effort=effort), int(clicks.sum())


def _clicks(x: Array) -> Array:
    """A click is spread over all frequencies, so it survives the removal of the loud ones."""
    side = len(x)
    windows = GaborWindows((min(_WINDOW, side),))
    margin = min(_WINDOW, side - 1)
    wide = np.pad(x, margin, "reflect", reflect_type="odd")[None]
    left = (wide - windows.filtered(wide, _LOUD))[0, margin : margin + side]
    rest = np.abs(left)
    spread = ndimage.median_filter(rest, margin | 1, mode="mirror") / MEDIAN_DEVIATION
    # The removal makes a click ring, by less than this share of it.
    near = 0.4 * ndimage.maximum_filter1d(rest, 17)
    # The mirror image beyond each end is no part of the signal, and spoils the removal there.
    rest[:_END] = rest[-_END:] = 0
    return rest > np.maximum(_DEVIATIONS * spread, near)
