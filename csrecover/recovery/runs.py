"""Overlapping runs along one axis, so that a long series needs no more memory than a short one."""

from itertools import pairwise
from typing import NamedTuple

# A run keeps at most so many frames, and sees so many more at each end, as far as stacks of
# patches reach. That adds a third to the work.
_RUN_FRAMES, _RUN_MARGIN = 24, 4


class OverlappingRun(NamedTuple):
    """The stretch that is worked on, and the part of it that is kept."""

    whole: slice
    kept: slice

    @property
    def inside(self) -> slice:
        """`kept`, counted from the start of the run."""
        return slice(self.kept.start - self.whole.start, self.kept.stop - self.whole.start)


def split_into_runs(
    length: int, longest: int, margin: int, wanted: slice | None = None
) -> list[OverlappingRun]:
    """Nearly equal runs that keep all of an axis, or the `wanted` part, between them."""
    start, stop, _ = (wanted or slice(None)).indices(length)
    count = 1 if stop - start <= longest + 2 * margin else -(-(stop - start) // longest)
    edges = [start + (stop - start) * index // count for index in range(count + 1)]
    return [
        OverlappingRun(
            slice(max(first - margin, 0), min(last + margin, length)), slice(first, last)
        )
        for first, last in pairwise(edges)
    ]


def runs_of_frames(count: int) -> list[OverlappingRun]:
    return split_into_runs(count, _RUN_FRAMES, _RUN_MARGIN)
