"""The compiled loops of the fan's and the cone's projectors, which are distance-driven.

A pixel's shadow is an interval of the detector, and its weight in a cell is their overlap (De Man
and Basu). Neighbouring pixels land in nearly neighbouring cells. So a vector of pixels meets its
cells through a few shifted loads, each weighted lane by lane, and nothing is gathered or scattered.

`beam` holds the source's distance and the centre; `turns`, each view's cosine and sine; `spans`,
the part of each line of the grid that lies in the disc; and `lanes` counts 0, 1, 2 and so on.
Whatever is read through shifted loads has MARGIN zeros on both sides.
"""

import math
from typing import Any

from csrecover.arrays import Array
from csrecover.ct.geometry.base import MARGIN
from csrecover.recovery.compiled.compiler import compiled, inner
from csrecover.recovery.compiled.lanes import filler, larger, least, loader, smaller, store

# Wider vectors would drift further from their cells, and need more shifts.
SPAN = MARGIN
load, filled = loader(SPAN), filler(SPAN)


@compiled
def project_fan(
    image: Array, spans: Array, beam: tuple, turns: Array, lanes: Array, skewed: Array, views: Array
) -> None:
    """Fill views × padded columns, from views within 45° of looking up the image's columns.

    Overlapping stores would stall, so the sums for each shift have a row of `skewed` to themselves.
    """
    (side, width), columns = image.shape, views.shape[1] - 2 * MARGIN
    for view in range(len(turns)):
        for at in range(0, skewed.size, SPAN):
            store(skewed, at, filled(0))
        for line in range(side):
            for at in range(spans[line, 0], spans[line, 1], SPAN):
                x, y = at - side // 2, side // 2 - line
                low, high, _ = _shadows(x, y, beam, turns[view, 0], turns[view, 1], lanes)
                first, stop = _shifts(least(low), -least(0 - high), columns)
                values, edge = load(image, line * width + at), filled(first - 0.5)
                before = smaller(larger(edge, low), high)
                for shift in range(first, stop):
                    edge += 1
                    after, row = smaller(larger(edge, low), high), (shift + MARGIN) * MARGIN
                    store(skewed, row, load(skewed, row) + (after - before) * values)
                    before = after
        for shift in range(columns + MARGIN):
            for lane in range(SPAN):
                views[view, shift + lane] += skewed[shift, lane]


@compiled
def back_project_fan(
    views: Array, spans: Array, beam: tuple, turns: Array, lanes: Array, magnify: bool, image: Array
) -> None:
    """Add the adjoint to the image; each view times the pixel's magnification, if `magnify`."""
    (side, width), length = image.shape, views.shape[1]
    for line in range(side):
        for at in range(spans[line, 0], spans[line, 1], SPAN):
            x, y = at - side // 2, side // 2 - line
            total = load(image, line * width + at)
            for view in range(len(turns)):
                low, high, gain = _shadows(x, y, beam, turns[view, 0], turns[view, 1], lanes)
                first, stop = _shifts(least(low), -least(0 - high), length - 2 * MARGIN)
                seen = _overlapped(views, view * length + MARGIN, first, stop, low, high)
                total += seen * gain if magnify else seen
            store(image, line * width + at, total)


@compiled
def project_cone(
    volume: Array,
    spans: Array,
    beam: tuple,
    heights: tuple,
    turns: Array,
    lanes: Array,
    shadow: Array,
    views: Array,
) -> None:
    """Add lines × pixels × padded slices to views × columns × padded rows.

    `heights` holds those of the first slice and the first row, and then the numbers of both.
    """
    lowest_slice, lowest_row, slices, rows = heights
    (side, _, depth), (_, columns, length) = volume.shape, views.shape
    for line in range(side):
        for view in range(len(turns)):
            for at in range(spans[line, 0], spans[line, 1]):
                x, y = at - side // 2, side // 2 - line
                low, high, gain = _shadow(x, y, beam, turns[view, 0], turns[view, 1])
                step, source = 1 / gain, (line * side + at) * depth + MARGIN
                for row in range(0, rows, SPAN):
                    start = (lowest_row + row) * step - lowest_slice
                    store(shadow, row, _resampled(volume, source, slices, start, step, lanes))
                for column in range(max(_cell(low), 0), min(_cell(high) + 1, columns)):
                    weight = gain * (min(high, column + 0.5) - max(low, column - 0.5))
                    target = (view * columns + column) * length + MARGIN
                    for row in range(0, rows, SPAN):
                        added = load(shadow, row) * weight
                        store(views, target + row, load(views, target + row) + added)


@compiled
def back_project_cone(
    views: Array,
    spans: Array,
    beam: tuple,
    heights: tuple,
    turns: Array,
    lanes: Array,
    shadow: Array,
    lines: tuple,
    volume: Array,
) -> None:
    """Add the adjoint to the volume's `lines`, from the first up to the second."""
    lowest_slice, lowest_row, slices, rows = heights
    (side, _, depth), (_, columns, length) = volume.shape, views.shape
    for view in range(len(turns)):
        for line in range(lines[0], lines[1]):
            for at in range(spans[line, 0], spans[line, 1]):
                x, y = at - side // 2, side // 2 - line
                low, high, gain = _shadow(x, y, beam, turns[view, 0], turns[view, 1])
                for row in range(MARGIN, MARGIN + rows, SPAN):
                    store(shadow, row, filled(0))
                for column in range(max(_cell(low), 0), min(_cell(high) + 1, columns)):
                    weight = min(high, column + 0.5) - max(low, column - 0.5)
                    source = (view * columns + column) * length
                    for row in range(MARGIN, MARGIN + rows, SPAN):
                        added = load(views, source + row) * weight
                        store(shadow, row, load(shadow, row) + added)
                target = (line * side + at) * depth + MARGIN
                for level in range(0, slices, SPAN):
                    start = (lowest_slice + level) * gain - lowest_row
                    added = _resampled(shadow, MARGIN, rows, start, gain, lanes)
                    store(volume, target + level, load(volume, target + level) + added)


@inner
def _shadow(x: int, y: int, beam: tuple, cos: float, sin: float) -> tuple[float, float, float]:
    """The columns between which a pixel's longer midline lands, and its magnification."""
    distance, centre = beam
    nearness = 1 / (distance + y * cos - x * sin)
    slope, gain = nearness * (x * cos + y * sin), nearness * distance
    half = gain / 2 * max(abs(cos + slope * sin), abs(sin - slope * cos))
    return centre + slope * distance - half, centre + slope * distance + half, gain


@inner
def _shadows(x: int, y: int, beam: tuple, cos: float, sin: float, lanes: Array) -> tuple:
    """`_shadow` for the pixels from x on, with each lane's number taken off its columns."""
    distance, centre = beam
    lane = load(lanes, 0)
    # The padding outside the disc may lie behind the source.
    nearness = 1 / larger(distance + y * cos - x * sin - lane * sin, 1)
    slope, gain = nearness * (x * cos + y * sin + lane * cos), nearness * distance
    along, across = cos + slope * sin, sin - slope * cos
    half = gain * 0.5 * larger(larger(along, 0 - along), larger(across, 0 - across))
    middle = slope * distance + (centre - lane)
    return middle - half, middle + half, gain


@inner
def _cell(place: float) -> int:
    return math.floor(place + 0.5)


@inner
def _shifts(low: float, high: float, count: int) -> tuple[int, int]:
    """The range of shifts at which some lane meets one of `count` cells between these places."""
    return max(_cell(low), 1 - SPAN), min(_cell(high) + 1, count)


@inner
def _overlapped(cells: Array, origin: int, first: int, stop: int, low: Any, high: Any) -> Any:
    """In each lane, the integral of the cells from `low` to `high`, counted from its own number."""
    total, edge = filled(0), filled(first - 0.5)
    before = smaller(larger(edge, low), high)
    for shift in range(first, stop):
        edge += 1
        after = smaller(larger(edge, low), high)
        total += (after - before) * load(cells, origin + shift)
        before = after
    return total


@inner
def _resampled(
    cells: Array, origin: int, count: int, start: float, step: float, lanes: Array
) -> Any:
    """The integrals of `count` cells over adjoining intervals of length `step` from `start` on."""
    drift = (SPAN - 1) * (step - 1)
    first, stop = _shifts(start - step / 2 + min(drift, 0), start + step / 2 + max(drift, 0), count)
    # Places are counted from the first shift, which keeps them small enough for single precision.
    low = load(lanes, 0) * (step - 1) + (start - step / 2 - first)
    return _overlapped(cells, origin + first, 0, stop - first, low, low + step)
