"""Overlapping runs along one axis: of the frames of a series, or of the sides of tiles."""

from itertools import pairwise
from typing import NamedTuple

# Frames that a run sees beyond each end, which is as far as tracked stacks of patches reach.
_RUN_MARGIN = 4
# Frames that a run keeps, at most. The margins then add a third to the work.
_RUN_FRAMES = 24


class OverlappingRun(NamedTuple):
    """The stretch that is worked on, and the part of it that is kept."""

    whole: slice
    kept: slice

    @property
    def inside(self) -> slice:
        """`kept`, counted from the start of the run."""
        return slice(self.kept.start - self.whole.start, self.kept.stop - self.whole.start)

    @classmethod
    def around(cls, kept: slice, margin: int, length: int) -> "OverlappingRun":
        """With a margin at each end, as far as an axis of this length allows."""
        return cls(slice(max(kept.start - margin, 0), min(kept.stop + margin, length)), kept)


def split_into_runs(
    length: int, longest: int, margin: int = 0, wanted: slice | None = None
) -> list[OverlappingRun]:
    """Nearly equal runs that keep all of an axis, or the `wanted` part, between them."""
    start, stop, _ = (wanted or slice(None)).indices(length)
    count = 1 if stop - start <= longest + 2 * margin else -(-(stop - start) // longest)
    edges = [start + (stop - start) * index // count for index in range(count + 1)]
    return [OverlappingRun.around(slice(*span), margin, length) for span in pairwise(edges)]


def runs_of_frames(count: int) -> list[OverlappingRun]:
    return split_into_runs(count, _RUN_FRAMES, _RUN_MARGIN)
