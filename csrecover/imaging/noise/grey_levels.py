"""The scale on which a picture is compared with 8-bit photographs."""

from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array

_MOST_VALUES = 30_000
# With fewer levels it is a drawing or a few photons; more do not fit in a byte.
_LEVELS = (12, 255)
# Extremes that are rarer than one value in this many are points, and not areas.
_RAREST = 500


def sampled_values(pieces: Sequence[Array]) -> Array:
    """Some of the known values, in order of size."""
    stride = (len(pieces) * pieces[0].size // _MOST_VALUES) | 1
    values = np.concatenate([piece.ravel()[::stride] for piece in pieces])
    return np.sort(values[~np.isnan(values)])


def byte_step(values: Array) -> float | None:
    """The step between these sorted values, if they are bytes on some scale."""
    distinct, counts = np.unique(values, return_counts=True)
    # A few pixels may have been mended, and lie between the levels.
    gaps = np.diff(distinct[counts > 1])
    if not _LEVELS[0] <= len(gaps) <= _LEVELS[1] or (counts == 1).sum() > len(values) / 2:
        return None
    multiples = gaps / gaps.min()
    levels = np.round(multiples).sum()
    if levels > _LEVELS[1] or np.abs(multiples - np.round(multiples)).max() > 0.05:
        return None
    return float(gaps.sum() / levels)


def stretched_step(values: Array) -> float:
    """The step of these sorted values if they were stretched to bytes, but for a few extremes."""
    spared = len(values) // _RAREST
    return float(values[-1 - spared] - values[spared]) / _LEVELS[1]


def limits_of(values: Array) -> tuple[float, float]:
    """The ends of these sorted values, where whole areas were cut off at them."""
    spared = len(values) // _RAREST + 1
    if len(values) <= spared:
        return -np.inf, np.inf
    return (
        float(values[0]) if values[0] == values[spared] else -np.inf,
        float(values[-1]) if values[-1] == values[-1 - spared] else np.inf,
    )
