"""Finds clicks in signals that oscillate, and spikes in those that do not. Both become gaps."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.robust import MEDIAN_DEVIATION
from csrecover.recovery.waveforms.dictionaries import GaborWindows, oscillates
from csrecover.signals.filling import Filled, filled_in

# Frequencies are loud from this share of the signal's root mean square. Chosen by hand.
_LOUD = 0.5
# Samples, in the windows where they are sought. Chosen by hand.
_WINDOW = 256
# A click stands this many local deviations out of what the spectrum does not explain. Gaussian
# noise does so once in 10⁹ samples; the margin is for attacks and glottal pulses.
_CLICK_DEVIATIONS = 6.0
# Removing the loud frequencies leaves ripples beside a click, below this share of it, and within
# `_END` samples. Chosen by hand.
_RIPPLE = 0.4
# Samples. The mirror image beyond each end is no part of the signal, and spoils so many.
_END = 8
# A large click or spike hides the small ones near it, so the search is repeated at most so often.
_ROUNDS = 3
# The broad bands of a spectrum swing up and down too, but fewer times than this. Chosen by hand.
_FEWEST_HALF_PERIODS = 16
# Samples: half a period of the lowest voices at 44.1 kHz.
_LONGEST_LAG = 256

# Samples. A cosmic ray or a glitch is at most this wide.
_WIDEST_SPIKE = 3
# A spike stands this many deviations out. Gaussian noise does so once in 3 million samples.
_SPIKE_DEVIATIONS = 5.0
# Samples, over which the noise beside a spike is read. The standard error is then 15%.
_NOISE_WINDOW = 129
# Where over this share of the samples are spikes, they touch and hide each other. Chosen by hand.
_MOST_SPIKES = 0.06


def find_spikes(values: Array) -> tuple[Array, Array]:
    """Where rows, which may hold NaN, have spikes; and for each row, whether those are all.

    They are not in a row that oscillates or is complex, nor where spikes are dense.
    """
    spikes, are_all = np.zeros(values.shape, bool), np.zeros(len(values), bool)
    for row, line in enumerate(values):
        known = ~np.isnan(line)
        if np.isrealobj(line) and not _oscillates(line - np.median(line[known]), known):
            spikes[row] = _spikes(line, known)
            are_all[row] = spikes[row].sum() <= _MOST_SPIKES * known.sum()
    return spikes, are_all


def _spikes(line: Array, known: Array) -> Array:
    """A short run that stands out of its neighbours, with no flanks that lead up to it.

    An instrument spreads a real line over its neighbours, and a cosmic ray strikes after the
    optics. That is the idea of van Dokkum (2001), here in one dimension.
    """
    places, spikes = np.arange(len(line)), np.zeros(len(line), bool)
    line = line / (np.abs(line[known]).max() or 1.0)
    for _ in range(_ROUNDS):
        kept = known & ~spikes
        x, found = np.interp(places, places[kept], line[kept]), spikes.copy()
        least = _SPIKE_DEVIATIONS * _local_noise(x)
        for width, sign in itertools.product(range(1, _WIDEST_SPIKE + 1), (1, -1)):
            # Each row is a run, with three samples on either side.
            wide = np.pad(sign * x, (3, width + 2), "reflect")
            rows = np.lib.stride_tricks.sliding_window_view(wide, width + 6)
            run, beside, beyond = rows[:, 3:-3].min(1), rows[:, [2, -3]], rows[:, [0, -1]]
            # Flanks that fall towards the run count too: it is then the valley between two peaks.
            height, flanks = run - beside.mean(1), np.abs((beside - beyond).mean(1))
            # The top 1, 2 or 3 samples of a Gaussian or Lorentzian line, 2.5 samples or more across
            # at half height, stand at most 0.6, 1.5 or 2.8 times the rise of its flanks.
            is_spike = height > least + width * flanks
            # The sample at the edge of a step stands out of one neighbour only.
            is_spike &= run - beside.max(1) > height / 2
            found |= np.convolve(is_spike, np.ones(width, bool))[: len(x)] & known
        if np.array_equal(found, spikes):
            break
        spikes = found
    return spikes


def _local_noise(x: Array) -> Array:
    """The deviation of a sample less the mean of its neighbours, which follows photon noise."""
    sizes = np.abs(ndimage.convolve1d(x, [-0.5, 1, -0.5], mode="mirror"))
    typical = ndimage.median_filter(sizes, _NOISE_WINDOW, mode="mirror") / MEDIAN_DEVIATION
    # The median is zero in whole numbers that seldom change, whose flicker is no spike.
    flicker = np.quantile(sizes, 0.9)
    return np.where(typical > 0, typical, flicker) + np.finfo(np.float32).eps


def _oscillates(x: Array, known: Array) -> bool:
    """Large clicks would outweigh the signal's own correlation, so they are clipped first."""
    x = np.where(known, x, 0)
    x = x / (np.quantile(np.abs(x[known]), 0.9) or 1)
    clipped = x / np.maximum(np.abs(x), 1)
    longest = min(len(x) // _FEWEST_HALF_PERIODS, _LONGEST_LAG)
    return oscillates((clipped - clipped[known].mean())[None], known[None], longest)


def without_clicks(filled: Filled, method: Method) -> tuple[Filled, int]:
    """The signals with their clicks filled, and the count. Only those that oscillate have any."""
    samples, effort = filled.samples, filled.effort
    clicks = np.zeros(samples.shape, bool)
    searched = list(map(_oscillates, filled.x, samples.known))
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
    ripples = _RIPPLE * ndimage.maximum_filter1d(rest, 2 * _END + 1)
    rest[:_END] = rest[-_END:] = 0
    return rest > np.maximum(_CLICK_DEVIATIONS * spread, ripples)
