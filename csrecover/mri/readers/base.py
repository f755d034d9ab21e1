"""The scans of one file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Self, TypeAlias

from csrecover.arrays import Array
from csrecover.instrument import Stager
from csrecover.mri.scan import Scan

# A scan's place along T, which counts frames and echoes, and along S, which counts slices.
Place: TypeAlias = Mapping[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class RawData(ABC):
    """Scans of one shape, each of one frame of one slice or volume.

    Attributes:
        counts: the length of T and of S, where it is over 1.
        view: the sides of the middle of each image that is wanted, if not all of it is.
        spacing: micrometres along Z, Y and X, where they are known.
        affine: from the view's (X, Y, Z) to millimetres right, forward and up, if that is known.
        frame_labels: what the file calls the frames, in their order, as in "echo 0, echo 1".
        bart_axes: the letter of each of BART's dimensions, if the file was BART's.
    """

    counts: Mapping[str, int]
    view: tuple[int, ...] | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)
    affine: Array | None = None
    frame_labels: str = ""
    bart_axes: str | None = None

    @abstractmethod
    def reader(self, place: Place) -> Callable[[], Scan]:
        """What reads one scan. It can be pickled, and holds nothing that only the others need."""

    def staged(self, stage: Stager) -> Self:
        return self

    def places(self, letters: str = "TS") -> list[Place]:
        """Every place along these axes."""
        counts = {letter: count for letter, count in self.counts.items() if letter in letters}
        indices = product(*map(range, counts.values()))
        return [dict(zip(counts, index, strict=True)) for index in indices]


def several(counts: Mapping[str, int]) -> dict[str, int]:
    return {letter: counts[letter] for letter in "TS" if counts.get(letter, 1) > 1}
