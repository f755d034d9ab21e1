"""Whether three channels are the colours of a photograph, or three images that share a frame.

Colours are restored together, which is better for a photograph. Among stains or bands it would
print the edges and the noise of one channel on the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array

# tuning/photons.py prints the next two statistics, for photographs and for unrelated channels.
# The edges or the grain of a photograph's colours correlate by more than this.
_LEAST_CORRELATION = 0.25
# Their contrasts and their noise lie within this factor.
_WIDEST_RATIO = 3.0
# Pixels along the blocks between which edges are taken.
_BLOCK = 4
# Enough pixels for a correlation to 0.01.
_MOST_PIXELS = 2**15


class Likeness(NamedTuple):
    """The correlation of the two least alike channels, and the widest ratio between two levels."""

    correlation: float
    ratio: float


def are_colours(samples: Sequence[Array]) -> bool:
    """From samples of shape (3, *space), with NaN for missing pixels. In doubt, they are."""
    found = likeness(samples)
    return found.correlation > _LEAST_CORRELATION and found.ratio < _WIDEST_RATIO


def likeness(samples: Sequence[Array]) -> Likeness:
    """Colours share their edges; or, where they are saturated, at least the camera's grain."""
    views = [*samples, *(sample.swapaxes(-1, -2) for sample in samples if sample.ndim > 2)]
    pairs = [_block_pairs(view, _MOST_PIXELS // len(samples)) for view in views]
    pixels = np.concatenate([pair for pair in pairs if pair.shape[2:] == pairs[0].shape[2:]], 1)
    pixels = pixels[:, ~np.isnan(pixels).any((0, 2, 3, 4))].astype(float)
    if pixels.shape[1] < 8:
        return Likeness(1.0, 1.0)
    grain = np.diff(pixels).reshape(3, -1)
    level = np.abs(grain).mean(1)
    if not level.all():
        return Likeness(1.0, np.inf if level.any() else 1.0)
    grain = _tamed(grain / level[:, None], 3)
    of_grain = _least_correlation(np.einsum("in,jn->ij", grain, grain))

    # Each edge is measured twice, in alternate pixels, so that noise drops out of their product.
    steps = np.diff(pixels, axis=3)[:, :, :, 0] / level[:, None, None, None]
    halves = np.concatenate([steps[..., start::2].mean((2, 3)) for start in (0, 1)])
    first, second = np.split(_tamed(halves, 4), 2)
    shared = np.einsum("in,jn->ij", first, second) / first.shape[1]
    chance = 2 * (first**2 + second**2).mean(1) / first.shape[1] ** 0.5
    if (np.diag(shared) < 2 * chance).all():
        return Likeness(1.0, level.max() / level.min())
    np.fill_diagonal(shared, np.maximum(np.diag(shared), chance))
    contrast = level * np.diag(shared) ** 0.5
    return Likeness(
        max(_least_correlation((shared + shared.T) / 2), of_grain),
        max(level.max() / level.min(), contrast.max() / contrast.min()),
    )


def _block_pairs(sample: Array, most: int) -> Array:
    """Blocks that lie side by side, as (3, pairs, rows, 2, columns)."""
    rows = sample.reshape(3, -1, sample.shape[-1])
    height, width = min(_BLOCK, rows.shape[1]), 2 * _BLOCK
    down, across = rows.shape[1] // height, rows.shape[2] // width
    blocks = rows[:, : down * height, : across * width].reshape(3, down, height, across, 2, _BLOCK)
    blocks = blocks[:, :: rows[0].size // most + 1]
    return blocks.swapaxes(2, 3).reshape(3, -1, height, 2, _BLOCK)


def _tamed(values: Array, limit: float) -> Array:
    """A few strong edges, or hot pixels, must not speak for the whole image."""
    return values / np.hypot(1, np.abs(values).max(0) / limit)


def _least_correlation(covariance: Array) -> float:
    deviations = np.sqrt(np.diag(covariance))
    return float((covariance / np.outer(deviations, deviations)).min())
