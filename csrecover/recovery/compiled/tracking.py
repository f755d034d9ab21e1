"""Finding, for each reference patch of a frame, the most similar patches in the frames around it.

Its own frame is searched widely. In the others a small window follows the best match from frame to
frame, which is known as predictive search.
"""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import compiled, inner
from csrecover.recovery.compiled.lanes import below, load, load_narrow, store, total
from csrecover.recovery.compiled.matching import OUTSIDE, limit_for_stack
from csrecover.recovery.compiled.products import aligned_zeros
from csrecover.recovery.compiled.widths import NARROW, WIDTH


def track_patches(
    guide: Array, frame: int, rows: Array, columns: Array, side: int, radius: int, nearness: float
) -> Array:
    """For each reference corner in `frame`, the flat offsets of WIDTH patches, its own first.

    `guide` is (frame, row, column), and its last WIDTH columns are padding. The reference's frame
    is searched over WIDTH columns, and `radius` rows each way. `nearness` is the cost of a squared
    pixel of distance from where a patch was expected.
    """
    frames, height, _ = guide.shape
    lines = min(2 * radius + 1, height - side + 1)
    count = lines * WIDTH + (frames - 1) * NARROW * NARROW
    # The corner of each run of NARROW candidates, and those that are chosen.
    corners = np.empty(count // NARROW, np.int32), np.empty(count + 1, np.int32)
    scratch = *aligned_zeros(count), *corners, np.arange(WIDTH, dtype=np.float32)
    stacks = np.empty((len(rows) * len(columns), WIDTH), np.int32)
    _track(guide, frame, rows, columns, side, lines, np.float32(nearness), scratch, stacks)
    return stacks


@compiled
def _track(
    guide: Array,
    frame: int,
    rows: Array,
    columns: Array,
    side: int,
    lines: int,
    nearness: np.float32,
    scratch: tuple,
    stacks: Array,
) -> None:
    distances, starts, chosen, ramp = scratch
    frames, height, stride = guide.shape
    last_row, last_column = height - side, stride - WIDTH - side
    limit = np.float32(1)
    for index in range(len(stacks)):
        y, x = rows[index // len(columns)], columns[index % len(columns)]
        top, left = _start(y, lines, last_row), _start(x, WIDTH, last_column)
        shift, at = load(ramp, 0) + (left - x), 0
        for row in range(top, top + lines):
            start = (frame * height + row) * stride + left
            even = (shift * shift + (row - y) * (row - y)) * nearness
            odd = below(last_column - x, shift) * OUTSIDE
            for i in range(side):
                for j in range(side):
                    pixel = guide[np.uintp(frame), np.uintp(y + i), np.uintp(x + j)]
                    gap = load(guide, start + i * stride + j) - pixel
                    even, odd = odd, even + gap * gap
            store(distances, at, even + odd)
            for lane in range(0, WIDTH, NARROW):
                starts[(at + lane) // NARROW] = start + lane
            at += WIDTH

        for direction in range(-1, 2, 2):
            near_y, near_x, other = y, x, frame + direction
            while 0 <= other < frames:
                top, left = _start(near_y, NARROW, last_row), _start(near_x, NARROW, last_column)
                across, first = load_narrow(ramp, 0) + (left - near_x), at
                for row in range(top, top + NARROW):
                    start = (other * height + row) * stride + left
                    one = (across * across + (row - near_y) * (row - near_y)) * nearness
                    two = across * 0
                    for i in range(side):
                        for j in range(side):
                            pixel = guide[np.uintp(frame), np.uintp(y + i), np.uintp(x + j)]
                            step = load_narrow(guide, start + i * stride + j) - pixel
                            one, two = two, one + step * step
                    store(distances, at, one + two)
                    starts[at // NARROW] = start
                    at += NARROW
                best = _least(distances, first, at) - first
                near_y, near_x = top + best // NARROW, left + best % NARROW
                other += direction

        limit = limit_for_stack(distances, limit)
        own, found = (frame * height + y) * stride + x, 1
        for run in range(len(starts)):
            if total(below(load_narrow(distances, run * NARROW), limit)):
                for j in range(NARROW):
                    chosen[np.uintp(found)] = starts[run] + j
                    is_near = distances[np.uintp(run * NARROW + j)] < limit
                    found += is_near & (starts[run] + j != own)
        chosen[0] = own
        for member in range(WIDTH):
            stacks[index, member] = chosen[member if member < found else 0]


@inner
def _start(centre: int, length: int, last: int) -> int:
    """Of a window around `centre`, slid inwards to lie from 0 to `last` if it can."""
    start = centre - length // 2
    start = start if start + length <= last else last + 1 - length
    return start if start > 0 else 0


@inner
def _least(values: Array, start: int, stop: int) -> int:
    best, least = start, values[np.uintp(start)]
    for at in range(start, stop):
        if values[np.uintp(at)] < least:
            best, least = at, values[np.uintp(at)]
    return best
