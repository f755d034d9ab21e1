"""The small matrix product that every patch transform is made of."""

from itertools import accumulate, pairwise

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import TILE, inner_for
from csrecover.recovery.compiled.lanes import Pointer, filler, loader, store
from csrecover.recovery.compiled.widths import WIDTH

load_tile, filled_tile = loader(TILE), filler(TILE)


def aligned_zeros(*counts: int) -> tuple[Array, ...]:
    """Arrays that start on cache lines, so that no vector straddles two. Counts are in floats."""
    assert not any(count % WIDTH for count in counts)
    space = np.zeros(sum(counts) + 16, np.float32)
    edges = accumulate(counts, initial=-space.ctypes.data % 64 // 4)
    return tuple(space[start:stop] for start, stop in pairwise(edges))


def _multiply_in_numpy(
    matrix: Array, source: Pointer, rows: Array, target: Pointer, stride: int, width: int
) -> None:
    columns = np.arange(width)
    terms = source.cells[source.offset + rows[: matrix.shape[1], None] + columns]
    places = target.offset + np.arange(len(matrix))[:, None] * stride + columns
    target.cells[places] = matrix @ terms


@inner_for(_multiply_in_numpy)
def multiply(
    matrix: Array,
    source: Pointer,
    source_rows: Array,
    target: Pointer,
    target_stride: int,
    width: int,
) -> None:
    """target = matrix @ source, for rows of `width` floats, a multiple of TILE.

    `source` and `target` are pointers. Row j of the source starts at source_rows[j], so rows may
    overlap. Row i of the target starts at i·target_stride.
    """
    rows, terms = matrix.shape
    for x in range(0, width, TILE):
        for i in range(0, rows - 3, 4):
            a = b = c = d = filled_tile(0)
            for j in range(terms):
                row = load_tile(source, source_rows[np.uintp(j)] + x)
                a += row * matrix[np.uintp(i), np.uintp(j)]
                b += row * matrix[np.uintp(i + 1), np.uintp(j)]
                c += row * matrix[np.uintp(i + 2), np.uintp(j)]
                d += row * matrix[np.uintp(i + 3), np.uintp(j)]
            at = i * target_stride + x
            store(target, at, a)
            store(target, at + target_stride, b)
            store(target, at + 2 * target_stride, c)
            store(target, at + 3 * target_stride, d)
        for i in range(rows - rows % 4, rows):
            a = filled_tile(0)
            for j in range(terms):
                row = load_tile(source, source_rows[np.uintp(j)] + x)
                a += row * matrix[np.uintp(i), np.uintp(j)]
            store(target, i * target_stride + x, a)
