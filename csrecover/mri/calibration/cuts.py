"""Where one frame of a scan has nothing in common with the next, so that each is better alone."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.calibration.maps import holds_maps, taper
from csrecover.mri.encoding.trajectory import fitted_centre
from csrecover.mri.encoding.transform import full_block, middle, to_images
from csrecover.mri.scan import CheckedScan

# Pixels a side at which frames are compared, in 2-D and 3-D. That tells one head from another, and
# is too coarse for the noise or a heartbeat to matter. Chosen by hand.
_SIDE = {2: 64, 3: 32}
# The correlation of two frames' edges, below which they show different things. tuning/series.py
# prints it for neighbouring frames and for unrelated ones.
_LEAST_CORRELATION = 0.5
# Edges are compared only if they have this many times the energy that noise would give them.
# Chosen by hand.
_LEAST_OVER_NOISE = 5.0


def shots_of(frames: Sequence[CheckedScan], noise: float) -> list[slice]:
    """The stretches between cuts. Frames that fill the centre only together are never parted."""
    whole = [slice(0, len(frames))]
    if len(frames) == 1 or (correlations := edge_correlations(frames, noise)) is None:
        return whole
    cuts = [at for at, value in enumerate(correlations, 1) if value < _LEAST_CORRELATION]
    return [slice(*span) for span in pairwise([0, *cuts, len(frames)])]


def edge_correlations(frames: Sequence[CheckedScan], noise: float) -> list[float] | None:
    """Of each frame's magnitude with the next's. It is 1 where noise hides either."""
    blocks = []
    for frame in frames:
        if (block := _middle_of(frame)) is None:
            return None
        blocks.append(block)
    return [_correlation(*pair, noise) for pair in pairwise(blocks)]


def _middle_of(frame: CheckedScan) -> Array | None:
    """K-space near the centre, or None if the frame could not be reconstructed alone."""
    sides = tuple(min(side, _SIDE[len(frame.sides)]) for side in frame.sides)
    if frame.sampled is None:
        unit = np.abs(frame.samples).max()
        centre = fitted_centre((frame.samples / unit).astype("c8"), frame.points, frame.sides)
        if not holds_maps(centre.shape[1:], frame.sides):
            return None
        kspace = np.zeros((len(centre), *sides), complex)
        kspace[:, *middle(sides, centre.shape[1:])] = centre * np.float64(unit)
        return kspace
    if not holds_maps(frame.sampled[full_block(frame.sampled)].shape, frame.sides):
        return None
    return frame.cropped(sides).kspace()


def _correlation(first: Array, second: Array, noise: float) -> float:
    # The same samples of both, so that their aliasing is alike too.
    weights = (first.any(0) & second.any(0)) * taper(first.shape[1:])
    unit = max(np.abs(first).max(), np.abs(second).max())
    rng = np.random.default_rng(0)
    mere_noise = rng.normal(0, noise / 2**0.5, (*first.shape, 2)) @ [1, 1j]
    one, other, least = (_edges(weights * (k / unit)) for k in (first, second, mere_noise))
    if min(one @ one, other @ other) <= _LEAST_OVER_NOISE * (least @ least):
        return 1.0
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))


def _edges(kspace: Array) -> Array:
    magnitude = np.linalg.norm(to_images(kspace), axis=0)
    return np.concatenate([np.diff(magnitude, axis=a).ravel() for a in range(magnitude.ndim)])
