"""Filtering along stacks of WIDTH similar patches.

With G the Gram matrix of a stack's centred pilot patches, Q = G(G + tI)⁻¹ shrinks the stack's
small singular values, at the cost of one inverse and no decomposition.
"""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import TILE, compiled, inner
from csrecover.recovery.compiled.lanes import filled, load, load_narrow, pointer, store, total
from csrecover.recovery.compiled.products import aligned_zeros, multiply
from csrecover.recovery.compiled.widths import NARROW, WIDTH

_SQUARE = WIDTH * WIDTH
_IDENTITY = np.eye(WIDTH, dtype=np.float32)
# Beyond this condition number, single precision loses the inverse.
_WORST_CONDITION = 1e5


def design_filters(
    pilot: Array, stacks: Array, side: int, thresholds: Array, steep: bool
) -> tuple[Array, Array]:
    """A symmetric filter for each stack, and for each patch the inverse of its noise gain.

    The filter is Q, or 3Q² − 2Q³ if `steep`. It keeps the stack's mean.
    """
    size = side * side
    offsets = np.arange(size) // side * pilot.shape[1] + np.arange(size) % side
    starts = np.arange(max(size, WIDTH)) * WIDTH
    filters, *spaces = aligned_zeros(len(stacks) * _SQUARE, size * WIDTH, _SQUARE, _SQUARE, _SQUARE)
    filters = filters.reshape(-1, WIDTH, WIDTH)
    scratch = _IDENTITY, *(space.reshape(-1, WIDTH) for space in spaces)
    weights = np.empty(stacks.shape, np.float32)
    _design(pilot.ravel(), stacks, offsets, starts, thresholds, steep, scratch, filters, weights)
    return filters, weights


@compiled
def _design(
    flat: Array,
    stacks: Array,
    offsets: Array,
    starts: Array,
    thresholds: Array,
    steep: bool,
    scratch: tuple,
    filters: Array,
    weights: Array,
) -> None:
    identity, patches, q, square, cube = scratch
    size = len(offsets)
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
        multiply(patches.T, pointer(patches, 0), starts, pointer(q, 0), WIDTH, WIDTH)
        least = total(energy) / _WORST_CONDITION
        scale = 1 / (least if least > thresholds[index] else thresholds[index])
        for at in range(0, _SQUARE, WIDTH):
            store(q, at, load(q, at) * scale + load(identity, at))
        _invert(q, identity)
        for at in range(0, _SQUARE, WIDTH):
            store(q, at, load(identity, at) - load(q, at))
        if steep:
            multiply(q, pointer(q, 0), starts, pointer(square, 0), WIDTH, WIDTH)
            multiply(square, pointer(q, 0), starts, pointer(cube, 0), WIDTH, WIDTH)
        for member in range(WIDTH):
            at = member * WIDTH
            row = 3 * load(square, at) - 2 * load(cube, at) if steep else load(q, at)
            row += 1 / WIDTH
            store(filters, index * _SQUARE + at, row)
            weights[index, member] = 1 / total(row * row)


@inner
def _invert(matrix: Array, identity: Array) -> None:
    """Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting."""
    for i in range(WIDTH):
        unit = load(identity, i * WIDTH)
        others = 1 - unit
        pivot = (load(matrix, i * WIDTH) * others + unit) * (np.float32(1) / matrix[i, i])
        for j in range(WIDTH):
            factor = matrix[np.uintp(j), np.uintp(i)]
            store(matrix, j * WIDTH, load(matrix, j * WIDTH) * others - pivot * factor)
        store(matrix, i * WIDTH, pivot)


def filter_stacks(
    value: Array, stacks: Array, filters: Array, weights: Array, window: Array
) -> Array:
    """The sum of the filtered patches, each times its weight and the (side, NARROW) window."""
    length = -(-len(window) * NARROW // TILE) * TILE
    scratch = aligned_zeros(WIDTH * length, WIDTH * length)
    sums = np.zeros(value.shape, np.float32)
    _add_filtered(value, stacks, filters, weights, window, np.arange(WIDTH) * length, scratch, sums)
    return sums


@compiled
def _add_filtered(
    value: Array,
    stacks: Array,
    filters: Array,
    weights: Array,
    window: Array,
    starts: Array,
    scratch: tuple,
    sums: Array,
) -> None:
    patches, filtered = scratch
    stride, side, length = value.shape[1], len(window), starts[1]
    for index in range(len(stacks)):
        for member in range(WIDTH):
            corner = stacks[index, member]
            for row in range(side):
                pixels = load_narrow(value, corner + row * stride)
                store(patches, member * length + row * NARROW, pixels)
        multiply(filters[index], pointer(patches, 0), starts, pointer(filtered, 0), length, length)
        for member in range(WIDTH):
            corner, weight = stacks[index, member], weights[index, member]
            for row in range(side):
                pixels = load_narrow(filtered, member * length + row * NARROW)
                pixels *= load_narrow(window, row * NARROW) * weight
                at = corner + row * stride
                store(sums, at, load_narrow(sums, at) + pixels)


def coverage(like: Array, stacks: Array, weights: Array, window: Array) -> Array:
    """What `filter_stacks` would give for a plane of ones."""
    cover = np.zeros(like.shape, np.float32)
    _add_cover(stacks, weights, window, cover)
    return cover


@compiled
def _add_cover(stacks: Array, weights: Array, window: Array, cover: Array) -> None:
    stride = cover.shape[1]
    for index in range(len(stacks)):
        for member in range(WIDTH):
            for row in range(len(window)):
                at = stacks[index, member] + row * stride
                share = load_narrow(window, row * NARROW) * weights[index, member]
                store(cover, at, load_narrow(cover, at) + share)
