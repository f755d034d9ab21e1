"""Dictionaries of pictures and volumes, applied to slices of a series (planes, frame, *space)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink
from csrecover.recovery.noise import Level

_ALL = slice(None)


@dataclass(frozen=True)
class FrameByFrame:
    dictionary: Dictionary

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        frames = [(frame,) for frame in range(pilot.shape[1])]
        return _on_slices(self.dictionary, frames, pilot, level, reused)


@dataclass(frozen=True)
class TimeAsDepth:
    """For the 4×4×4 DCT, on (frame, row, column). A volume goes one depth at a time."""

    dictionary: Dictionary

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        if (spectrum := level.spectrum) is not None:
            # The power at 4×4 frequencies of rows and columns, the same at each one over time.
            powers = spectrum**2
            if pilot.ndim == 4:
                powers = powers.reshape(-1, 4, 2, 4, 2).mean((2, 4))
            else:
                powers = powers.reshape(-1, 4, 4, 4).mean(1)
            level = Level(level.size, np.tile(np.sqrt(powers).reshape(-1, 16), 4))
        depths = [(_ALL, *depth) for depth in np.ndindex(pilot.shape[2:-2])]
        return _on_slices(self.dictionary, depths, pilot, level, reused)


def _on_slices(
    dictionary: Dictionary,
    indices: Sequence[tuple[Any, ...]],
    pilot: Array,
    level: Level,
    reused: bool,
) -> Shrink:
    """`indices` pick the slices, on the axes after the planes."""

    def shrinkage_of(index: tuple[Any, ...]) -> Callable[[Array], Array]:
        size = level.size[index] if isinstance(level.size, np.ndarray) else level.size
        return dictionary.shrinkage(pilot[_ALL, *index], Level(size, level.spectrum), reused)

    stored = list(map(shrinkage_of, indices)) if reused else None

    def shrink(planes: Array) -> Array:
        result = np.empty(planes.shape, np.float32)
        for shrink_slice, index in zip(stored or map(shrinkage_of, indices), indices, strict=True):
            result[_ALL, *index] = shrink_slice(planes[_ALL, *index])
        return result

    return shrink
