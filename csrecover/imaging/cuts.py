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

# The limits below were chosen by hand, unless a derivation is given.
# Pixels along the blocks between which edges are taken. They may move by one block a frame.
_BLOCK = 4
# The correlation of two frames' edges, below which they show different things. tuning/series.py
# prints it for neighbouring frames and for unrelated ones.
_LEAST_CORRELATION = 0.35
# A frame's edges count once they stand this many standard errors above the noise's.
_SURE = 4.0
# The frames of a shot share one level of noise, so their grain may differ by at most this factor.
_MOST_GRAIN_RATIO = 1.25
# Where frames are flattest, at least this share of the noise's power must change between them.
_LEAST_CHANGING = 0.5
# Pixels in each stretch whose flatness is judged.
_STRETCH = 64


class _Frame(NamedTuple):
    """`halves` are each half's edges, as (half, direction and sample, *blocks).

    `energy` is their covariance, with its standard `error`. `grain` is the mean size of
    the finest detail.
    """

    halves: Array
    energy: float
    error: float
    grain: float


def shots_of(samples: Sequence[Array]) -> list[slice]:
    """The stretches between cuts, from samples of shape (channel, frame, *space)."""
    count = samples[0].shape[1]
    numbers = [at for at in range(count) if any(np.isfinite(one[:, at]).any() for one in samples)]
    # Fourth powers are taken, which extreme units would not survive.
    peak = max(float(np.abs(one).max(where=np.isfinite(one), initial=0)) for one in samples) or 1.0
    frames = (_described([sample[:, at] / peak for sample in samples]) for at in numbers)
    cuts: list[int] = []
    grains: list[float] = []
    for at, (first, second) in zip(numbers[1:], pairwise(frames), strict=True):
        grains = [*(grains or [first.grain]), second.grain]
        is_unlike = max(grains) > _MOST_GRAIN_RATIO * min(grains)
        if is_unlike or _correlation(first, second) < _LEAST_CORRELATION:
            cuts, grains = [*cuts, at], []
    return [slice(*span) for span in pairwise([0, *cuts, count])]


def has_fixed_noise(samples: Sequence[Array], sigma: float) -> bool:
    """Whether noise of this level is mostly the same in two neighbouring frames.

    The priors would keep a sensor's fixed pattern, or a frame that is repeated, as a still scene.
    """
    count = samples[0].shape[1]
    grains = (_grain(np.concatenate([s[:, at] for s in samples]) / sigma) for at in range(count))
    for first, second in pairwise(grains):
        energies = (first**2 + second**2).mean(1)
        if not (energies > 0).any():
            continue
        is_flat = (energies > 0) & (energies <= np.median(energies[energies > 0]))
        changing = float(np.mean((first - second)[is_flat] ** 2))
        # White noise has an energy of 2 here. Correlated noise has less, and a texture adds more.
        if changing < _LEAST_CHANGING * min(float(energies[is_flat].mean()), 2):
            return True
    return False


def edge_correlation(first: Sequence[Array], second: Sequence[Array]) -> float:
    """Of two frames, from their samples. It is 1 where noise hides the edges of either."""
    return _correlation(_described(first), _described(second))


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
    sizes = np.abs(_grain(grey))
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
    grain = float(np.nanmean(sizes)) if np.isfinite(sizes).any() else 0.0
    return _Frame(np.stack(halves), float(products.mean()), error, grain)


def _grain(planes: Array) -> Array:
    """Second differences along the longest side, in stretches. White noise keeps its level."""
    lines = np.moveaxis(planes.real, int(np.argmax(planes.shape[1:])) + 1, -1)
    steps = np.diff(np.where(np.isfinite(lines), lines, np.nan), 2).ravel() / 6**0.5
    return steps[: steps.size // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
