"""Decides what noise a channel holds, and whether to remove it."""

import math
from typing import NamedTuple

from csrecover.recovery.noise import Noise
from csrecover.recovery.waveforms.dictionaries import SHORT_WINDOW, ChannelPatches, GaborWindows
from csrecover.recovery.waveforms.noise import (
    noise_between_gaps,
    noise_level,
    noise_of_differences,
)
from csrecover.signals.filling import Filled

# A reading has taken in some of the signal if it is this many times another. Chosen by hand.
FOOLED = 2.0
# Beside gaps, noise is removed if its power is this share of the fill's squared error.
_NOISY_FILL = 0.15
# It is also removed if it was read directly, and is this share of the signal: 30 dB below it.
_LOUD = 0.03


class FoundNoise(NamedTuple):
    """`noise.sigma` is the deviation of a value, as a share of the channel's."""

    noise: Noise
    is_removed: bool = True


def find_noise(filled: Filled, index: int) -> FoundNoise:
    x, known, blend = filled.x[index], filled.samples.known[index], filled.blend
    level = noise_level(x, known)
    if blend is None or known.all():
        return FoundNoise(Noise(level or 0.0))
    error = float(blend.errors[index])
    used = [one.lengths for one in blend.dictionaries if isinstance(one, GaborWindows)]
    windows = GaborWindows(used[0] if used else (SHORT_WINDOW // 4,))
    between = noise_between_gaps(x, known, windows, math.sqrt(error))
    # The stretches between the gaps may be so short that tones fill their spectra.
    is_direct = level is not None and level < FOOLED * between
    level = level if level is not None and is_direct else between
    if ChannelPatches() in blend.dictionaries:
        # The error of a fill lies at the steps, and says nothing of the noise between them.
        return FoundNoise(Noise(min(level, noise_of_differences(x[known]))))
    return FoundNoise(Noise(level), level**2 > _NOISY_FILL * error or (is_direct and level > _LOUD))
