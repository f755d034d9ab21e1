"""Where one frame of a time-lapse can learn nothing from the next, so that each is better alone.

Each frame is split like a chessboard into two halves, whose noise is independent. The covariance of
their edges is then that of the scene, whatever the noise, both within a frame and between two.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.operators.sampling import block_means

# Edges are taken between blocks of this side, and may move by one block from frame to frame.
_BLOCK = 4
# The correlation of two frames' edges, below which they show different things. tuning/series.py
# prints it for neighbouring frames and for unrelated ones.
_LEAST_CORRELATION = 0.45
# A frame's edges count once they stand this many standard errors above the noise's.
_SURE = 5.0
# Frames share one model of their noise, so their grain may differ by no more than this factor.
_MOST_GRAIN_RATIO = 1.6
# Grain that agrees this well is a copy, whose noise the priors would take for a still scene.
_COPY = 0.999


class _Frame(NamedTuple):
    """`halves` are each half's edges, as (half, direction and sample, *blocks)."""

    halves: Array
    energy: float
    error: float
    grain: Array


def shots_of(samples: Sequence[Array]) -> list[slice]:
    """The stretches between cuts, from samples of shape (channel, frame, *space)."""
    count = samples[0].shape[1]
    numbers = [at for at in range(count) if any(np.isfinite(one[:, at]).any() for one in samples)]
    # Fourth powers are taken, which extreme units would not survive.
    peak = max(float(np.abs(one).max(where=np.isfinite(one), initial=0)) for one in samples) or 1.0
    frames = (_described([sample[:, at] / peak for sample in samples]) for at in numbers)
    cuts = [at for at, pair in zip(numbers[1:], pairwise(frames), strict=True) if _is_cut(*pair)]
    return [slice(*span) for span in pairwise([0, *cuts, count])]


def edge_correlation(first: Sequence[Array], second: Sequence[Array]) -> float:
    """Of two frames, from their samples. It is 1 where noise hides the edges of either."""
    return _correlation(_described(first), _described(second))


def _is_cut(first: _Frame, second: _Frame) -> bool:
    lower, higher = sorted(float(np.abs(one.grain).mean()) for one in (first, second))
    sizes = np.linalg.norm(first.grain) * np.linalg.norm(second.grain)
    is_copy = abs(np.vdot(first.grain, second.grain)) > _COPY * sizes
    is_unlike = higher > _MOST_GRAIN_RATIO * lower
    return bool(is_copy or is_unlike) or _correlation(first, second) < _LEAST_CORRELATION


def _correlation(first: _Frame, second: _Frame) -> float:
    if any(one.energy <= _SURE * one.error for one in (first, second)):
        return 1.0
    # The same pixels of two frames could share a fixed pattern, so halves are crossed here too.
    axes, others = tuple(range(2, first.halves.ndim)), second.halves[::-1]
    shifts = product((-1, 0, 1), repeat=len(axes))
    shared = max(float((first.halves * np.roll(others, by, axes)).mean()) for by in shifts)
    return shared / (first.energy * second.energy) ** 0.5


def _described(samples: Sequence[Array]) -> _Frame:
    grey = np.stack([(np.abs(one) if np.iscomplexobj(one) else one).mean(0) for one in samples])
    grey = np.where(np.isfinite(grey), grey, np.nan).astype(float)
    grain = np.diff(grey, 2, int(np.argmax(grey.shape[1:])) + 1).ravel()
    grey = np.pad(grey, [(0, 0)] + [(0, -side % _BLOCK) for side in grey.shape[1:]], "reflect")
    is_black, halves = np.indices(grey.shape[1:]).sum(0) % 2 == 0, []
    for half in is_black, ~is_black:
        known = half & ~np.isnan(grey)
        share = block_means(known.astype(float), _BLOCK)
        means = block_means(np.where(known, grey, 0), _BLOCK) / np.where(share, share, np.nan)
        axes = range(1, means.ndim)
        edges = [np.diff(means, axis=axis, append=means.take([-1], axis)) for axis in axes]
        halves.append(np.nan_to_num(np.concatenate(edges)))
    products, noise = halves[0] * halves[1], (halves[0] - halves[1]) ** 2 / 2
    error = float(np.sqrt((noise**2).sum() / 3)) / noise.size
    grain = np.nan_to_num(grain) if grain.size else np.zeros(1)
    return _Frame(np.stack(halves), float(products.mean()), error, grain)
