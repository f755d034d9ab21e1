"""Finding, for each reference patch, the most similar patches near it."""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import compiled, inner
from csrecover.recovery.compiled.lanes import below, filled, load, store, total
from csrecover.recovery.compiled.products import aligned_zeros
from csrecover.recovery.compiled.widths import WIDTH

OUTSIDE = 1e30


def match_patches(
    guide: Array, rows: Array, columns: Array, side: int, radius: int, nearness: float
) -> Array:
    """For each reference corner, the flat offsets of WIDTH similar patches, its own first.

    The search covers `radius`, a multiple of WIDTH / 2, each way. `nearness` is the cost of a
    squared pixel of distance. The last 2·radius columns of `guide` are padding.
    """
    span = 2 * radius
    last_row, last_column = len(guide) - side, guide.shape[1] - span - side
    lines = min(span + 1, last_row + 1)
    # Near the frame the search slides inwards.
    tops = np.minimum(np.maximum(rows - radius, 0), last_row + 1 - lines)
    lefts = np.maximum(np.minimum(columns - radius, last_column + 1 - span), 0)
    ramp = np.arange(span, dtype=np.float32)
    scratch = *aligned_zeros(lines * span), np.empty(lines * span + 1, np.int32)
    stacks = np.empty((len(rows) * len(columns), WIDTH), np.int32)
    corners = rows, columns, tops, lefts
    _search(guide, corners, side, lines, last_column, nearness, ramp, scratch, stacks)
    return stacks


@compiled
def _search(
    guide: Array,
    corners: tuple,
    side: int,
    lines: int,
    last_column: int,
    nearness: float,
    ramp: Array,
    scratch: tuple,
    stacks: Array,
) -> None:
    """Fill `stacks`. Each search covers `lines` rows and a column for each step of `ramp`."""
    rows, columns, tops, lefts = corners
    distances, chosen = scratch
    stride, span = guide.shape[1], len(ramp)
    limit, index = np.float32(1), 0
    for row in range(len(rows)):
        y, top = rows[row], tops[row]
        for column in range(len(columns)):
            x, left = columns[column], lefts[column]
            for line in range(lines):
                down = top + line - y
                for lane in range(0, span, WIDTH):
                    shift = load(ramp, lane) + (left - x)
                    even = (shift * shift + down * down) * nearness
                    odd = below(last_column - x, shift) * OUTSIDE
                    for i in range(side):
                        at = (top + line + i) * stride + left + lane
                        for j in range(side):
                            gap = load(guide, at + j) - guide[np.uintp(y + i), np.uintp(x + j)]
                            even, odd = odd, even + gap * gap
                    store(distances, line * span + lane, even + odd)
            limit = limit_for_stack(distances, limit)
            own, found = y * stride + x, 1
            for line in range(lines):
                start = (top + line) * stride + left
                for lane in range(0, span, WIDTH):
                    if total(below(load(distances, line * span + lane), limit)):
                        for j in range(lane, lane + WIDTH):
                            chosen[np.uintp(found)] = start + j
                            near = distances[np.uintp(line * span + j)] < limit
                            found += near & (start + j != own)
            chosen[0] = own
            for member in range(WIDTH):
                stacks[index, member] = chosen[member if member < found else 0]
            index += 1


@inner
def limit_for_stack(distances: Array, guess: np.float32) -> np.float32:
    """A distance that WIDTH candidates are under. Bisection by counting beats a sort here."""
    low, high, limit = np.float32(0), np.float32(OUTSIDE / 2), guess
    for _ in range(60):
        under = filled(0)
        for at in range(0, len(distances), WIDTH):
            under += below(load(distances, at), limit)
        count = total(under)
        if count >= WIDTH:
            high = limit
        else:
            low = limit
        if count == WIDTH or high - low < 1e-4 * low:
            break
        middle = (low + high) / 2
        limit = np.float32(2 * limit if 2 * limit < middle else middle)
    return high
