"""Decides what noise a channel holds, and whether to remove it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.noise import Noise
from csrecover.recovery.waveforms.dictionaries import (
    PATCH_LENGTH,
    SHORTEST_WINDOW,
    ChannelPatches,
    GaborWindows,
    oscillates,
)
from csrecover.recovery.waveforms.noise import (
    noise_between_gaps,
    noise_floor,
    noise_level,
    noise_of_differences,
    silence,
)
from csrecover.recovery.waveforms.spectrum import coloured_noise, noise_under_power_law
from csrecover.signals.filling import Filled, in_long_runs

# A reading has taken in much of the signal if it is this many times another. Chosen by hand.
FOOLED = 2.0
# The spectrogram's reading gives way to one that is under this share of it. That is three of its
# standard errors, at 300 samples.
_SIGNIFICANTLY_LOWER = 0.75
# A signal has no steps if sigma clipping leaves this share of the variance of its differences.
_WITHOUT_STEPS = 0.6
# A floor is trusted fully if it covers the larger of these shares of the spectrogram. Any sloping
# spectrum gives the smaller, since the quietest quarter defines the floor.
_FLAT_SHARES = (0.33, 0.43)
# At the smaller, the noise is taken for this share of the floor. Chosen by hand.
_LEAST_TRUST = 0.5
# Beside gaps, noise is removed if its power is this share of the fill's squared error. Chosen by
# hand.
_NOISY_FILL = 0.15
# But not if it is 50 dB under the signal, since the fill of a clean signal errs by that much.
_OWN_ERROR = 0.003
# It is also removed if it was read directly, and is within 30 dB of the signal.
_LOUD = 0.03


class FoundNoise(NamedTuple):
    """`noise.sigma` is the deviation of a value, as a share of the channel's."""

    noise: Noise
    is_removed: bool = True


def find_noise(filled: Filled, index: int, may_be_coloured: bool) -> FoundNoise:
    """Coloured noise if that shows, or else white noise at the lowest level found."""
    x, known = filled.x[index], filled.samples.known[index]
    noise = coloured_noise(x, known & ~silence(x)) if may_be_coloured else None
    if known.all():
        return FoundNoise(noise or Noise(_white_level(x, known)))
    used = filled.dictionaries
    if filled.by_lines[index][~known].all() or ChannelPatches() in used:
        # The error of such a fill lies at steps, and says nothing of the noise between them.
        return FoundNoise(noise or Noise(_white_level(x, known, doubts_slopes=False)))
    error, is_direct = float(filled.errors[index]), True
    if noise is None:
        assert isinstance(used[0], GaborWindows)
        noise, is_direct = _beside_gaps(x, known, replace(used[0], are_coupled=False), error)
    limits_the_fill = noise.sigma**2 > _NOISY_FILL * error and noise.sigma > _OWN_ERROR
    return FoundNoise(noise, limits_the_fill or (is_direct and noise.sigma > _LOUD))


def _white_level(x: Array, known: Array, doubts_slopes: bool = True) -> float:
    """From the known samples alone. To close up short gaps leaves white noise as it is.

    The spectrogram's noise floor is the answer, unless one of three tests shows it too high.
    """
    samples = x[known]
    # A long gap leaves a step, so no window may hold the sample after it.
    usable = ~np.roll(in_long_runs(~known, SHORTEST_WINDOW), 1)[known]
    floor = noise_floor(samples, usable) or noise_floor(samples, np.ones_like(usable))
    differences = noise_of_differences(samples)
    # 1. Steps so dense that every window holds one: most differences of neighbours are smaller.
    if floor is None or differences < _SIGNIFICANTLY_LOWER * floor.level:
        return differences
    # 2. A steady signal as rough as a random walk: a power law explains the floor.
    has_steps = differences**2 < _WITHOUT_STEPS * np.var(np.diff(samples)[usable[1:]]) / 2
    # Gaps that are closed up in a wave spread its lines into just such a law.
    is_wave = not known.all() and oscillates(x[None], known[None], PATCH_LENGTH)
    under = None if has_steps or is_wave else noise_under_power_law(samples, usable)
    if under is not None and under < _SIGNIFICANTLY_LOWER * floor.level:
        return under
    # 3. A spectrum that slopes everywhere, so that its lowest part is probably the signal's own.
    if doubts_slopes and _SIGNIFICANTLY_LOWER * differences > floor.level:
        return floor.level * float(np.interp(floor.flat_share, _FLAT_SHARES, (_LEAST_TRUST, 1)))
    return floor.level


def _beside_gaps(x: Array, known: Array, windows: GaborWindows, error: float) -> tuple[Noise, bool]:
    """White noise, and whether it was read directly from the known samples."""
    direct = _white_level(x, known, doubts_slopes=False)
    usable = ~in_long_runs(~known, SHORTEST_WINDOW)
    between = noise_between_gaps(x, known, usable, windows, math.sqrt(error))
    whole = noise_level(x, known)
    # Closing up gaps spreads tones over the spectrum, and short stretches do not resolve them.
    if whole is not None and whole < FOOLED * between:
        return Noise(min(whole, direct)), True
    return Noise(min(between, direct)), direct < between
