"""Stacks of similar patches, each shrunk in the principal axes of its pilot. Two dimensions."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.widths import NARROW
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.noise import Level, like_white
from csrecover.recovery.threads import map_in_threads

# Pixels. Smaller images hold too few patches to fill a stack.
_SMALLEST_SIDE = 16
# Rows of stacks in the work that is handed to a thread.
_ROWS_PER_BAND = 8
# A match costs this share of the noise's variance per squared pixel of distance, so near ones win.
# Chosen by hand.
NEARNESS = 0.06


def holds_stacks(sides: tuple[int, ...]) -> bool:
    """Whether planes of these sides can be described by stacks of patches."""
    return len(sides) == 2 and min(sides) >= _SMALLEST_SIDE


class _Filters(NamedTuple):
    filters: Array
    weights: Array
    cover: Array


class _Band(NamedTuple):
    rows: slice
    stacks: Array
    parts: list[_Filters]


@dataclass(frozen=True)
class PatchStacks:
    """At every `step`-th pixel, a stack of the 32 most similar patches within `radius`.

    A principal axis along which the pilot has energy e per pixel passes with gain
    e / (e + threshold·s²) at level s, made more like a step if `steep`.
    `phase` is a row and a column that the grid of stacks passes through.
    """

    # The filters are frozen at the pilot.
    is_linear: ClassVar[bool] = True

    side: int
    step: int
    threshold: float = 1.0
    steep: bool = False
    radius: int = 16
    phase: tuple[int, int] = (0, 0)

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        from csrecover.recovery.compiled.stacks import filter_stacks

        count, height, width = pilot.shape
        deviations = plane_deviations(level, count)
        guide = self._padded(pilot / deviations[:, None, None])
        sizes = np.broadcast_to(np.float32(level.size), (height, width))
        rows, columns = map(self._grid, (height, width), self.phase)
        window = self._window()
        bands = np.array_split(rows, -(-len(rows) // _ROWS_PER_BAND))

        def design(index: int) -> _Band:
            return self._design(guide, sizes, bands[index], columns, window)

        stored = list(map_in_threads(design, range(len(bands)))) if reused else None

        def shrink(planes: Array) -> Array:
            value = self._padded(planes)

            def filter_band(index: int) -> tuple[slice, list[Array], list[Array]]:
                span, stacks, parts = stored[index] if stored else design(index)
                filtered = [
                    filter_stacks(plane[span], stacks, part.filters, part.weights, window)
                    for plane, part in zip(value, parts, strict=True)
                ]
                return span, filtered, [part.cover for part in parts]

            sums, covers = np.zeros_like(value), np.zeros_like(value)
            for span, filtered, cover in map_in_threads(filter_band, range(len(bands))):
                sums[:, span] += filtered
                covers[:, span] += cover
            return sums[..., :width] / covers[..., :width]

        return shrink

    def _design(
        self, guide: Array, sizes: Array, rows: Array, columns: Array, window: Array
    ) -> _Band:
        from csrecover.recovery.compiled.matching import match_patches
        from csrecover.recovery.compiled.stacks import coverage, design_filters

        # Near the border the search slides inwards, up to twice its radius.
        last = guide.shape[1] - self.side
        top = max(min(rows[0] - self.radius, last - 2 * self.radius), 0)
        span = slice(top, max(rows[-1] + self.radius, 2 * self.radius) + self.side)
        guide = guide[:, span]
        variances = sizes[np.ix_(rows + self.side // 2, columns + self.side // 2)].ravel() ** 2
        nearness = NEARNESS * float(variances.mean())
        stacks = match_patches(guide[0], rows - top, columns, self.side, self.radius, nearness)
        thresholds = self.threshold * self.side**2 * variances
        parts = []
        for plane in guide:
            filters, weights = design_filters(plane, stacks, self.side, thresholds, self.steep)
            parts.append(_Filters(filters, weights, coverage(plane, stacks, weights, window)))
        return _Band(span, stacks, parts)

    def _grid(self, extent: int, phase: int) -> Array:
        last = extent - self.side
        return np.unique(np.r_[0, np.arange(phase % self.step, last, self.step), last])

    def _padded(self, planes: Array) -> Array:
        return np.pad(
            np.ascontiguousarray(planes, np.float32), [(0, 0), (0, 0), (0, 2 * self.radius)]
        )

    def _window(self) -> Array:
        taper = np.kaiser(self.side, 2.0)
        return np.outer(taper, np.pad(taper, (0, NARROW - self.side))).astype(np.float32)


def plane_deviations(level: Level, count: int) -> Array:
    return np.ones(count, np.float32) if level.spectrum is None else like_white(level.spectrum)
