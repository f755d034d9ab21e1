"""A frame of a reduced image, for blotches wider than a patch."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Frame, Level, Shrink
from csrecover.recovery.frames.stacks import SMALLEST_SIDE, PatchStacks
from csrecover.recovery.operators.sampling import block_means, enlarge

# What the finer stages leave of the noise lies mostly at the lowest frequencies.
_FALL = np.exp(-np.indices((8, 8)).sum(0).ravel() / 3)


@dataclass(frozen=True)
class Coarse:
    """Applies `frame` to the means over blocks of side `factor`, and spreads the change.

    `gains` are factors on the noise at the lowest frequency, for each plane. `phase` is a row and
    a column at which blocks start.
    """

    frame: Frame
    factor: int
    gains: tuple[float, ...]
    phase: tuple[int, int] = (0, 0)

    def shrinkage(self, pilot: Vector, level: Level, reused: bool) -> Shrink:
        before = [-start % self.factor for start in self.phase]
        sides = list(zip(before, pilot.shape[1:], strict=True))
        padding = [(0, 0)] + [(extra, -(extra + side) % self.factor) for extra, side in sides]
        inside = tuple(slice(extra, extra + side) for extra, side in sides)

        def reduced(planes: Vector) -> Vector:
            return block_means(np.pad(planes, padding, "symmetric"), self.factor)

        lowest = 1.0 if level.spectrum is None else level.spectrum[:, 1]
        spectrum = np.outer(lowest * np.array(self.gains[: len(pilot)]) / self.factor, _FALL)
        size = reduced(level.size[None])[0] if isinstance(level.size, np.ndarray) else level.size
        frame, small_pilot = self.frame, reduced(pilot)
        if isinstance(frame, PatchStacks):
            if min(small_pilot.shape[1:]) < SMALLEST_SIDE:
                return lambda planes: planes
            row, column = np.add(self.phase, before) // self.factor
            frame = replace(frame, phase=(row, column))
        shrink_reduced = frame.shrinkage(small_pilot, Level(size, spectrum), reused)

        def shrink(planes: Vector) -> Vector:
            small = reduced(planes)
            return planes + enlarge(shrink_reduced(small) - small, self.factor)[:, *inside]

        return shrink
