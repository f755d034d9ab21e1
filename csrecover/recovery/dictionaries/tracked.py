"""Stacks of similar patches that reach across frames, and so follow motion. Two dimensions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.widths import WIDTH
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.dictionaries.stacks import NEARNESS, PatchStacks, plane_deviations
from csrecover.recovery.noise import Level
from csrecover.recovery.threads import map_in_threads

# A stack draws on this many frames before its reference patch, and after it.
FRAMES_EACH_WAY = 4
_FRAMES_PER_BAND = 4
# In rows and columns: how far the grid of reference patches moves from one frame to the next.
_STAGGER = (2, 3)


class _FrameBand(NamedTuple):
    """The stacks of a few frames, as offsets into `frames`, and each plane's filters."""

    frames: slice
    stacks: Array
    filters: list[tuple[Array, Array]]
    cover: list[Array]


@dataclass(frozen=True)
class TrackedStacks(PatchStacks):
    """`PatchStacks` for planes of shape (planes, frame, row, column).

    A patch that has no likeness in the other frames, as at a flash or a cut, is stacked with
    patches of its own frame. Since stacks reach into each frame from the others, `step` may exceed
    `side`. A pixel that no stack covers is left as it is.
    """

    radius: int = 8

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        from csrecover.recovery.compiled.stacks import filter_stacks

        guide = _padded(pilot / plane_deviations(level, len(pilot))[:, None, None, None])
        sizes, window = np.broadcast_to(np.float32(level.size), pilot.shape[1:]), self._window()
        bands = np.array_split(np.arange(len(sizes)), -(-len(sizes) // _FRAMES_PER_BAND))

        def design(index: int) -> _FrameBand:
            return self._band(guide, sizes, bands[index].tolist(), window)

        stored = list(map_in_threads(design, range(len(bands)))) if reused else None
        covers: list[Array] = []

        def shrink(planes: Array) -> Array:
            value = _padded(planes)

            def filter_band(index: int) -> tuple[_FrameBand, list[Array]]:
                band = stored[index] if stored else design(index)
                return band, [
                    filter_stacks(_tall(plane[band.frames]), band.stacks, *filters, window)
                    for plane, filters in zip(value, band.filters, strict=True)
                ]

            sums, cover = np.zeros_like(value), covers[0] if covers else np.zeros_like(value)
            for band, filtered in map_in_threads(filter_band, range(len(bands))):
                for plane, part in enumerate(filtered):
                    _tall(sums[plane, band.frames])[:] += part
                    if not covers:
                        _tall(cover[plane, band.frames])[:] += band.cover[plane]
            covers[:] = [cover]
            return np.divide(sums, cover, out=value, where=cover > 0)[..., :-WIDTH]

        return shrink

    def _band(self, guide: Array, sizes: Array, frames: list[int], window: Array) -> _FrameBand:
        from csrecover.recovery.compiled.stacks import coverage, design_filters
        from csrecover.recovery.compiled.tracking import track_patches

        count, height, width = sizes.shape
        span = slice(_around(frames[0], count).start, _around(frames[-1], count).stop)
        found, variances = [], []
        for frame in frames:
            phase = (start + frame * by for start, by in zip(self.phase, _STAGGER, strict=True))
            rows, columns = map(self._grid, (height, width), phase)
            variance = sizes[frame][np.ix_(rows + self.side // 2, columns + self.side // 2)] ** 2
            near, nearness = _around(frame, count), NEARNESS * float(variance.mean())
            offsets = track_patches(
                guide[0, near], frame - near.start, rows, columns, self.side, self.radius, nearness
            )
            found.append(offsets + np.int32((near.start - span.start) * guide[0, 0].size))
            variances.append(variance.ravel())
        stacks = np.concatenate(found)
        thresholds = self.threshold * self.side**2 * np.concatenate(variances)
        planes = [_tall(plane[span]) for plane in guide]
        filters = [design_filters(one, stacks, self.side, thresholds, self.steep) for one in planes]
        cover = [coverage(planes[0], stacks, weights, window) for _, weights in filters]
        return _FrameBand(span, stacks, filters, cover)


def _around(frame: int, count: int) -> slice:
    """The frames that are searched. Near either end of the series they slide inwards."""
    length = 2 * FRAMES_EACH_WAY + 1
    start = max(min(frame - FRAMES_EACH_WAY, count - length), 0)
    return slice(start, min(start + length, count))


def _padded(planes: Array) -> Array:
    padded = np.zeros((*planes.shape[:-1], planes.shape[-1] + WIDTH), np.float32)
    padded[..., :-WIDTH] = planes
    return padded


def _tall(frames: Array) -> Array:
    """A view of frames as one picture, each below the last."""
    return frames.reshape(-1, frames.shape[-1])
