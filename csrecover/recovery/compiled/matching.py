"""Finding, for each reference patch, the most similar patches near it."""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.compiled.compiler import compiled
from csrecover.recovery.compiled.lanes import below, filled, load, store, total
from csrecover.recovery.compiled.products import aligned_zeros
from csrecover.recovery.compiled.widths import WIDTH

_OUTSIDE = 1e30


@compiled
def match_patches(
    guide: Vector, rows: Vector, columns: Vector, side: int, radius: int, nearness: float
) -> Vector:
    """For each reference corner, the flat offsets of WIDTH similar patches, its own first.

    The search covers `radius`, a multiple of WIDTH / 2, each way. `nearness` is the cost of a
    squared pixel of distance. The last 2·radius columns of `guide` are padding.
    """
    height, stride = guide.shape
    span = 2 * radius
    last_row, last_column = height - side, stride - span - side
    lines = min(span + 1, last_row + 1)
    stacks = np.empty((len(rows) * len(columns), WIDTH), np.int32)
    distances, ramp = aligned_zeros(lines * span), np.arange(span).astype(np.float32)
    chosen = np.empty(lines * span + 1, np.int32)
    limit, index = np.float32(1), 0
    for y in rows:
        top = min(max(y - radius, 0), last_row + 1 - lines)
        for x in columns:
            left = max(min(x - radius, last_column + 1 - span), 0)
            for line in range(lines):
                for lane in range(0, span, WIDTH):
                    shift = load(ramp, lane) + (left - x)
                    even = (shift * shift + (top + line - y) ** 2) * nearness
                    odd = below(last_column - x, shift) * _OUTSIDE
                    for i in range(side):
                        at = (top + line + i) * stride + left + lane
                        for j in range(side):
                            gap = load(guide, at + j) - guide[np.uintp(y + i), np.uintp(x + j)]
                            even, odd = odd, even + gap * gap
                    store(distances, line * span + lane, even + odd)
            limit = _limit_for_stack(distances, limit)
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
    return stacks


@compiled
def _limit_for_stack(distances: Vector, guess: np.float32) -> np.float32:
    """A distance that WIDTH candidates are under. Bisection by counting beats a sort here."""
    low, high, limit = np.float32(0), np.float32(_OUTSIDE / 2), guess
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
        limit = np.float32(min(2 * limit, (low + high) / 2))
    return high
