"""What was removed beyond the noise is signal, and goes back."""

import numpy as np
from scipy import ndimage, special

from csrecover.arrays import Array

# The share of the windows given back that may be noise alone. Chosen by hand.
_FALSE_DISCOVERIES = 0.01
# Deviations. In a window no value counts for more, so that one event does not fail its neighbours.
_WINSORISED = 3.0
# Values in the shortest window of several, which one such value cannot fail.
_SHORTEST = 5
# Each window is this many times as long as the last, which keeps it centred.
_GROWTH = 3


def share_of_noise(residual: Array, tolerance: float = 1.0) -> Array:
    """For each value of a vector over its noise, the share of it that may be removed.

    It is 1 wherever the residual passes for noise of up to `tolerance`. In a window of any length
    that fails the χ² test, it is the noise's Wiener gain, as in block thresholding (Cai, 1999).
    """
    power, parts = np.abs(residual) ** 2, 1 + np.iscomplexobj(residual)

    def excess(power: Array, width: int) -> Array:
        """The mean power of any window that holds the value and fails the test, or else 1."""
        means = ndimage.uniform_filter1d(power, width).clip(0)
        chances = special.chdtrc(parts * width, parts * width * means / tolerance**2)
        return ndimage.maximum_filter1d(np.where(_discoveries(chances), means, 1), width)

    share, width = 1 / excess(power, 1), _SHORTEST
    power = np.minimum(power, (_WINSORISED * tolerance) ** 2)
    while width < len(power):
        found = excess(power, width)
        share = np.minimum(share, 1 / found)
        # What a short window has explained must not count against the long ones around it.
        power[found > 1], width = 1, _GROWTH * width
    return share / max(np.mean(np.abs(share * residual / tolerance) ** 2), 1)


def _discoveries(chances: Array) -> Array:
    """By Benjamini and Hochberg (1995), whose threshold falls as clear events grow common."""
    ranked = np.sort(chances)
    passes = ranked <= _FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1) / len(ranked)
    return chances <= ranked[passes].max(initial=-1)
