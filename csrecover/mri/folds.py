"""Which samples of a scan to hold out. They go in whole readouts, as the missing ones did."""

from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.encoding.transform import full_block
from csrecover.mri.scan import CheckedScan
from csrecover.recovery import held_out
from csrecover.recovery.check.folds import scattered

# A trajectory whose readouts are not known, such as a spiral, is cut into this many stretches.
_STRETCHES = 80
# With fewer readouts outside the calibration region, one would be too large a loss.
_FEWEST_READOUTS = 3


def held_samples(frames: Sequence[CheckedScan]) -> Array | None:
    """A mask over the samples of all the frames, or None if no gap is like theirs."""
    first = frames[0]
    if len(frames) > 1 and all(np.array_equal(first.points, one.points) for one in frames):
        # These frames all lack the same samples, so they must all lack the held ones.
        held = held_samples([first])
        return None if held is None else np.tile(held, len(frames))
    parts, count = [], 0
    for labels in map(_readouts, frames):
        parts.append(np.where(labels < 0, -1, labels + count))
        count += labels.max() + 1
    labels = np.concatenate(parts)
    eligible = np.bincount(labels[labels >= 0], minlength=1) > 0
    if eligible.sum() < _FEWEST_READOUTS:
        return None
    return scattered(eligible, share=held_out.HELD_SHARE)[labels] & (labels >= 0)


def _readouts(frame: CheckedScan) -> Array:
    """A number for the readout of each sample, or −1 for one that must not be held out."""
    count = len(frame.points)
    if frame.sampled is not None:
        return _lines(frame.sampled)
    if frame.spokes is None:
        return np.arange(count) * _STRETCHES // count
    labels = np.full(count, -1)
    labels[frame.spokes] = np.arange(len(frame.spokes))[:, None]
    return labels


def _lines(sampled: Array) -> Array:
    """Lines through the calibration region are spared, since the maps have seen them."""
    across = [axis for axis in range(sampled.ndim) if not _is_readout(sampled, axis)]
    if not across:
        return np.full(int(sampled.sum()), -1)
    block, sides = full_block(sampled), [sampled.shape[axis] for axis in across]
    numbers = np.arange(np.prod(sides)).reshape(sides)
    numbers[*(block[axis] for axis in across)] = -1
    return numbers[*np.argwhere(sampled).T[across]]


def _is_readout(sampled: Array, axis: int) -> bool:
    """Whether every line along the axis has the same unbroken run of samples, or none."""
    lines = np.moveaxis(sampled, axis, -1).reshape(-1, sampled.shape[axis])
    run = np.flatnonzero(lines.any(0))
    return bool(np.isin(lines.sum(1), (0, run[-1] - run[0] + 1)).all())
