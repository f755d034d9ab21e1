"""A dictionary of a reduced image, for blotches wider than a patch."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink
from csrecover.recovery.dictionaries.stacks import PatchStacks, holds_stacks
from csrecover.recovery.noise import Level
from csrecover.recovery.operators.sampling import block_means, enlarge

# A factor on the noise at each frequency of the 8×8 DCT, since what the finer stages leave of it
# lies mostly at the lowest. Chosen by hand.
_FALL = np.exp(-np.indices((8, 8)).sum(0).ravel() / 3)


@dataclass(frozen=True)
class Coarse:
    """Applies `dictionary` to the means over blocks of side `factor`, and spreads the change.

    `gains` are factors on the noise at the lowest frequency, for each plane; the last serves for
    any further ones. `phase` is a row and a column at which blocks start.
    """

    dictionary: Dictionary
    factor: int
    gains: tuple[float, ...]
    phase: tuple[int, int] = (0, 0)

    def times(self, factor: float) -> "Coarse":
        return replace(self, gains=tuple(factor * gain for gain in self.gains))

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        before = [-start % self.factor for start in self.phase]
        sides = list(zip(before, pilot.shape[1:], strict=True))
        padding = [(0, 0)] + [(extra, -(extra + side) % self.factor) for extra, side in sides]
        inside = tuple(slice(extra, extra + side) for extra, side in sides)

        def reduced(planes: Array) -> Array:
            return block_means(np.pad(planes, padding, "symmetric"), self.factor)

        lowest = 1.0 if level.spectrum is None else np.sqrt(level.spectrum[:, [1, 8]].prod(1))
        gains = np.take(self.gains, range(len(pilot)), mode="clip")
        spectrum = np.outer(lowest * gains / self.factor, _FALL)
        size = reduced(level.size[None])[0] if isinstance(level.size, np.ndarray) else level.size
        dictionary, small_pilot = self.dictionary, reduced(pilot)
        if isinstance(dictionary, PatchStacks):
            if not holds_stacks(small_pilot.shape[1:]):
                return lambda planes: planes
            row, column = np.add(self.phase, before) // self.factor
            dictionary = replace(dictionary, phase=(row, column))
        shrink_reduced = dictionary.shrinkage(small_pilot, Level(size, spectrum), reused)

        def shrink(planes: Array) -> Array:
            small = reduced(planes)
            return planes + enlarge(shrink_reduced(small) - small, self.factor)[:, *inside]

        return shrink
