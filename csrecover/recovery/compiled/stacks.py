"""Filtering along stacks of WIDTH similar patches.

With G the Gram matrix of a stack's centred pilot patches, Q = G(G + tI)⁻¹ shrinks the stack's
small singular values, at the cost of one inverse and no decomposition.
"""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.compiled.compiler import compiled
from csrecover.recovery.compiled.lanes import filled, load, load_narrow, store, total
from csrecover.recovery.compiled.products import aligned_zeros, multiply
from csrecover.recovery.compiled.widths import NARROW, WIDTH

_SQUARE = WIDTH * WIDTH
# Beyond this condition number, single precision loses the inverse.
_WORST_CONDITION = 1e5


@compiled
def design_filters(
    pilot: Vector, stacks: Vector, side: int, thresholds: Vector, steep: bool
) -> tuple[Vector, Vector]:
    """A symmetric filter for each stack, and for each patch the inverse of its noise gain.

    The filter is Q, or 3Q² − 2Q³ if `steep`. It keeps the stack's mean.
    """
    size = side * side
    offsets = np.arange(size) // side * pilot.shape[1] + np.arange(size) % side
    starts = np.arange(max(size, WIDTH)) * WIDTH
    flat, identity = pilot.reshape(-1), np.eye(WIDTH, dtype=np.float32)

    filters = aligned_zeros(len(stacks) * _SQUARE).reshape(-1, WIDTH, WIDTH)
    weights = np.empty(stacks.shape, np.float32)
    patches = aligned_zeros(size * WIDTH).reshape(size, WIDTH)
    q = aligned_zeros(_SQUARE).reshape(WIDTH, WIDTH)
    square = aligned_zeros(_SQUARE).reshape(WIDTH, WIDTH)
    cube = aligned_zeros(_SQUARE).reshape(WIDTH, WIDTH)
    for index in range(len(stacks)):
        for member in range(WIDTH):
            corner = stacks[index, member]
            for p in range(size):
                patches[np.uintp(p), np.uintp(member)] = flat[
                    np.uintp(corner + offsets[np.uintp(p)])
                ]
        energy = filled(0)
        for at in range(0, size * WIDTH, WIDTH):
            values = load(patches, at)
            values -= total(values) / WIDTH
            energy += values * values
            store(patches, at, values)
        multiply(patches.T, patches, 0, starts, q, 0, WIDTH, WIDTH)
        scale = 1 / max(thresholds[index], total(energy) / _WORST_CONDITION)
        for at in range(0, _SQUARE, WIDTH):
            store(q, at, load(q, at) * scale + load(identity, at))
        _invert(q, identity)
        for at in range(0, _SQUARE, WIDTH):
            store(q, at, load(identity, at) - load(q, at))
        if steep:
            multiply(q, q, 0, starts, square, 0, WIDTH, WIDTH)
            multiply(square, q, 0, starts, cube, 0, WIDTH, WIDTH)
        for member in range(WIDTH):
            at = member * WIDTH
            row = 3 * load(square, at) - 2 * load(cube, at) if steep else load(q, at)
            row += 1 / WIDTH
            store(filters, index * _SQUARE + at, row)
            weights[index, member] = 1 / total(row * row)
    return filters, weights


@compiled
def _invert(matrix: Vector, identity: Vector) -> None:
    """Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting."""
    for i in range(WIDTH):
        unit = load(identity, i * WIDTH)
        others = 1 - unit
        pivot = (load(matrix, i * WIDTH) * others + unit) * (np.float32(1) / matrix[i, i])
        for j in range(WIDTH):
            factor = matrix[np.uintp(j), np.uintp(i)]
            store(matrix, j * WIDTH, load(matrix, j * WIDTH) * others - pivot * factor)
        store(matrix, i * WIDTH, pivot)


@compiled
def filter_stacks(
    value: Vector, stacks: Vector, filters: Vector, weights: Vector, window: Vector
) -> Vector:
    """The sum of the filtered patches, each times its weight and the (side, NARROW) window."""
    stride, side = value.shape[1], len(window)
    length = -(-side * NARROW // WIDTH) * WIDTH
    starts = np.arange(WIDTH) * length
    sums = np.zeros_like(value)
    patches, filtered = aligned_zeros(WIDTH * length), aligned_zeros(WIDTH * length)
    for index in range(len(stacks)):
        for member in range(WIDTH):
            corner = stacks[index, member]
            for row in range(side):
                pixels = load_narrow(value, corner + row * stride)
                store(patches, member * length + row * NARROW, pixels)
        multiply(filters[index], patches, 0, starts, filtered, 0, length, length)
        for member in range(WIDTH):
            corner, weight = stacks[index, member], weights[index, member]
            for row in range(side):
                pixels = load_narrow(filtered, member * length + row * NARROW)
                pixels *= load_narrow(window, row * NARROW) * weight
                at = corner + row * stride
                store(sums, at, load_narrow(sums, at) + pixels)
    return sums


@compiled
def coverage(like: Vector, stacks: Vector, weights: Vector, window: Vector) -> Vector:
    """What `filter_stacks` would give for a plane of ones."""
    cover, stride = np.zeros_like(like), like.shape[1]
    for index in range(len(stacks)):
        for member in range(WIDTH):
            for row in range(len(window)):
                at = stacks[index, member] + row * stride
                share = load_narrow(window, row * NARROW) * weights[index, member]
                store(cover, at, load_narrow(cover, at) + share)
    return cover
