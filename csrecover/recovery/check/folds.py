"""Which data to hold out for cross-validation. Each fold is a mask, and is the same every time."""

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array

# The share of the data in a fold, as in ten-fold cross-validation.
HELD_OUT = 0.1
# The most shifted copies of the gaps in one fold. It bounds the work where gaps are very few.
_MOST_COPIES = 24


def scattered(eligible: Array, turn: int = 0, share: float = HELD_OUT) -> Array:
    """A random share of the eligible data. The first 1 / share turns do not overlap."""
    places, count = np.random.default_rng(0).permutation(np.flatnonzero(eligible)), round(1 / share)
    held = np.zeros(eligible.shape, bool)
    held.flat[places[turn % count :: count]] = True
    return held


def like_gaps(known: Array, turn: int = 0, share: float = HELD_OUT) -> Array:
    """Known data under shifted copies of the real gaps, which makes them as hard to predict.

    `known` has the axes (channels, *sides), and every channel is shifted alike.
    """
    sides, rng = known.shape[1:], np.random.default_rng(turn)
    damaged = ~known.reshape(len(known), -1).all(1)
    wanted = max(int(share * known[damaged].any(0).sum()), 1)
    held = np.zeros_like(known)
    for _ in range(_MOST_COPIES):
        shifts = [rng.integers(side) for side in sides]
        held |= np.roll(~known, shifts, range(1, known.ndim)) & known
        if held.any(0).sum() >= wanted:
            break
    # Whole gaps are kept, in a random order, until there are enough.
    labels, count = ndimage.label(held.any(0))
    ranks = np.r_[count, rng.permutation(count)][labels]
    totals = np.bincount(ranks.ravel())[:count].cumsum()
    chosen = ranks <= min(np.searchsorted(totals, wanted), count - 1)
    chosen &= chosen.cumsum().reshape(sides) <= 2 * wanted
    return held & chosen


def whole_runs(known: Array, turn: int = 0) -> Array:
    """A share of the stretches between the gaps of a vector.

    A regular mask's copies fall on its own gaps and beside them, where prediction is far easier.
    """
    labels, count = ndimage.label(known)
    return np.r_[False, scattered(np.ones(count, bool), turn)][labels]


def errors_by_gap(errors: Array, held: Array) -> Array:
    """The squared errors summed over each connected stretch of `held`, since those go together."""
    labels, count = ndimage.label(held)
    return np.bincount(labels[held], np.abs(errors[held]) ** 2, count + 1)[1:]
