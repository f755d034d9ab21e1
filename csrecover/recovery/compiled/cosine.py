"""Soft thresholding in the DCT of every overlapping patch, fused into one pass.

WIDTH neighbouring patches are handled at once, one in each lane. They share the transform across
depth and height, and no coefficient or threshold outlives its patch.
"""

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import compiled, inner
from csrecover.recovery.compiled.lanes import filled, larger, load, pointer, root, smaller, store
from csrecover.recovery.compiled.products import aligned_zeros, multiply
from csrecover.recovery.compiled.widths import WIDTH


def shrink_block(
    value: Array,
    pilot: Array,
    level: Array,
    spectrum: Array,
    basis: tuple,
    rule: tuple,
    lattice: tuple[int, int],
) -> Array:
    """The weighted mean of the shrunk patches that lie inside a block.

    `value`, `pilot` and `level` have shape (z, y, x), and their last WIDTH columns are padding.
    `basis` and `rule` are described in `dictionaries.cosine`. `lattice` is a stride and a phase:
    patches start where z + y + phase is a multiple of the stride.
    """
    across, along, *_, patch = basis
    _, height, width = value.shape
    # Array loads are unchecked, so a wrong shape would read past an array.
    assert value.shape == pilot.shape == level.shape and width % WIDTH == 0
    lines, shifts = np.arange(len(across)), np.arange(len(along))
    rows = (lines // patch[1] * height + lines % patch[1]) * width
    starts = rows, lines * width, shifts, shifts * WIDTH, lattice
    strip, patches = len(across) * width, len(across) * len(along) * WIDTH
    sums, cover = np.zeros((2, *value.shape), np.float32)
    scratch = aligned_zeros(strip, strip, strip, WIDTH + width, patches, patches, 2 * patches)
    _add_patches(value, pilot, level, spectrum, basis, rule, starts, scratch, sums, cover)
    with np.errstate(invalid="ignore"):  # No patch covers the padding.
        return np.divide(sums, cover, out=sums)


@compiled
def _add_patches(
    value: Array,
    pilot: Array,
    level: Array,
    spectrum: Array,
    basis: tuple,
    rule: tuple,
    starts: tuple,
    scratch: tuple,
    sums: Array,
    cover: Array,
) -> None:
    """Add each shrunk patch, times its weight, to `sums`, and the weight to `cover`."""
    across, along, across_back, along_back, row_window, window, neighbours, patch = basis
    rows, line_starts, shifts, lane_starts, (stride, phase) = starts
    # `pixels` holds the patches in this vector and in the one before, which overlap it.
    value_lines, pilot_lines, shrunk_lines, weights, coefficients, energy, pixels = scratch
    depth, height, width = value.shape
    lines, length = len(across), len(along)

    for z in range(depth - patch[0] + 1):
        for y in range(-(z + phase) % stride, height - patch[1] + 1, stride):
            at = (z * height + y) * width
            multiply(across, pointer(value, at), rows, pointer(value_lines, 0), width, width)
            multiply(across, pointer(pilot, at), rows, pointer(pilot_lines, 0), width, width)
            for x in range(0, width - WIDTH, WIDTH):
                for line in range(lines):
                    first, to = line * width + x, line * length * WIDTH
                    source, target = pointer(value_lines, first), pointer(coefficients, to)
                    multiply(along, source, shifts, target, WIDTH, WIDTH)
                    source, target = pointer(pilot_lines, first), pointer(energy, to)
                    multiply(along, source, shifts, target, WIDTH, WIDTH)
                noise = load(level, at + x)
                weight = _threshold(coefficients, energy, noise, spectrum, neighbours, rule)
                store(weights, WIDTH + x, weight)
                for line in range(lines):
                    first = line * length * WIDTH
                    source, target = (
                        pointer(coefficients, first),
                        pointer(pixels, 2 * first + WIDTH),
                    )
                    for j in range(length):
                        store(target, (2 * j - 1) * WIDTH, load(target, 2 * j * WIDTH))
                    multiply(along_back, source, lane_starts, target, 2 * WIDTH, WIDTH)
                for line in range(lines):
                    overlap = filled(0)
                    for j in range(length):
                        start = (2 * (line * length + j) + 1) * WIDTH - j
                        overlap += load(pixels, start) * load(weights, WIDTH + x - j)
                    store(shrunk_lines, line * width + x, overlap)
            source, target = pointer(shrunk_lines, 0), pointer(value_lines, 0)
            multiply(across_back, source, line_starts, target, width, width)
            for x in range(0, width - WIDTH, WIDTH):
                overlap = filled(0)
                for j in range(length):
                    overlap += load(weights, WIDTH + x - j) * window[j]
                for line in range(lines):
                    to = at + rows[line] + x
                    store(sums, to, load(sums, to) + load(value_lines, line * width + x))
                    store(cover, to, load(cover, to) + overlap * row_window[line])


@inner
def _threshold(
    coefficients: Array,
    energy: Array,
    noise: Array,
    spectrum: Array,
    neighbours: Array,
    rule: tuple,
) -> Array:
    """Shrink all but the mean of WIDTH patches in place, and return the patches' weights.

    `energy` arrives as the pilot's coefficients.
    """
    scale, offset, steep, from_neighbours, from_patch = rule
    count = len(neighbours)
    inverse_noise, busy = 1 / noise, filled(0)
    for k in range(1, count):
        relative = load(energy, k * WIDTH) * inverse_noise * (1 / spectrum[k])
        store(energy, k * WIDTH, relative * relative)
        busy += smaller(relative * relative, 1)
    busy *= from_patch / count
    kept = filled(1)
    for k in range(1, count):
        near = filled(0)
        for side in range(4):
            near += load(energy, neighbours[k, side] * WIDTH)
        context = load(energy, k * WIDTH) + near * (from_neighbours / 4) + busy
        size = root(context)
        divisor = context * context if steep else size * root(size)
        threshold = noise * (scale * spectrum[k]) / (divisor + offset)
        coefficient = load(coefficients, k * WIDTH)
        store(
            coefficients,
            k * WIDTH,
            coefficient - larger(smaller(coefficient, threshold), 0 - threshold),
        )
        # Smooth rather than a count of the coefficients kept, so that rounding cannot flip it.
        survival = divisor * size
        kept += smaller(larger(survival * (1 / scale) - 0.5, 0), 1)
    return 1 / kept
