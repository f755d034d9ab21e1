"""Soft thresholding in the DCT of every overlapping patch, fused into one pass.

WIDTH neighbouring patches are handled at once, one in each lane. They share the transform across
depth and height, and no coefficient or threshold outlives its patch.
"""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.compiled.compiler import compiled
from csrecover.recovery.compiled.lanes import filled, larger, load, root, smaller, store
from csrecover.recovery.compiled.products import aligned_zeros, multiply
from csrecover.recovery.compiled.widths import WIDTH


@compiled
def shrink_block(
    value: Vector, pilot: Vector, level: Vector, spectrum: Vector, basis: tuple, rule: tuple
) -> Vector:
    """The weighted mean of the shrunk patches that lie inside a block.

    `value`, `pilot` and `level` have shape (z, y, x), and their last WIDTH columns are padding.
    `basis` and `rule` are described in `frames.cosine`.
    """
    across, along, across_back, along_back, row_window, window, neighbours, patch = basis
    depth, height, width = value.shape
    # Vector loads are unchecked, so a wrong shape would read past an array.
    assert value.shape == pilot.shape == level.shape and width % WIDTH == 0
    lines, length = len(across), len(along)
    count = lines * length
    rows = (np.arange(lines) // patch[1] * height + np.arange(lines) % patch[1]) * width
    shifts, line_starts = np.arange(length), np.arange(lines) * width
    lane_starts = shifts * WIDTH

    sums, cover = np.zeros_like(value), np.zeros_like(value)
    value_lines, pilot_lines = aligned_zeros(lines * width), aligned_zeros(lines * width)
    shrunk_lines, weights = aligned_zeros(lines * width), aligned_zeros(WIDTH + width)
    coefficients, energy = aligned_zeros(count * WIDTH), aligned_zeros(count * WIDTH)
    # The pixels of the patches in this vector and the one before, which overlap it.
    pixels = aligned_zeros(2 * count * WIDTH)

    for z in range(depth - patch[0] + 1):
        for y in range(height - patch[1] + 1):
            at = (z * height + y) * width
            multiply(across, value, at, rows, value_lines, 0, width, width)
            multiply(across, pilot, at, rows, pilot_lines, 0, width, width)
            for x in range(0, width - WIDTH, WIDTH):
                for line in range(lines):
                    source, target = line * width + x, line * length * WIDTH
                    multiply(along, value_lines, source, shifts, coefficients, target, WIDTH, WIDTH)
                    multiply(along, pilot_lines, source, shifts, energy, target, WIDTH, WIDTH)
                noise = load(level, at + x)
                weight = _threshold(coefficients, energy, noise, spectrum, neighbours, rule)
                store(weights, WIDTH + x, weight)
                for line in range(lines):
                    first = line * length * WIDTH
                    target = 2 * first + WIDTH
                    for j in range(length):
                        store(
                            pixels,
                            target + (2 * j - 1) * WIDTH,
                            load(pixels, target + 2 * j * WIDTH),
                        )
                    multiply(
                        along_back,
                        coefficients,
                        first,
                        lane_starts,
                        pixels,
                        target,
                        2 * WIDTH,
                        WIDTH,
                    )
                for line in range(lines):
                    overlap = filled(0)
                    for j in range(length):
                        start = (2 * (line * length + j) + 1) * WIDTH - j
                        overlap += load(pixels, start) * load(weights, WIDTH + x - j)
                    store(shrunk_lines, line * width + x, overlap)
            multiply(across_back, shrunk_lines, 0, line_starts, value_lines, 0, width, width)
            for x in range(0, width - WIDTH, WIDTH):
                overlap = filled(0)
                for j in range(length):
                    overlap += load(weights, WIDTH + x - j) * window[j]
                for line in range(lines):
                    to = at + rows[line] + x
                    store(sums, to, load(sums, to) + load(value_lines, line * width + x))
                    store(cover, to, load(cover, to) + overlap * row_window[line])
    return sums / cover


@compiled
def _threshold(
    coefficients: Vector,
    energy: Vector,
    noise: Vector,
    spectrum: Vector,
    neighbours: Vector,
    rule: tuple,
) -> Vector:
    """Shrink all but the mean of WIDTH patches in place, and return the patches' weights.

    `energy` arrives as the pilot's coefficients.
    """
    scale, floor, steep, from_neighbours, from_patch = rule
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
        threshold = noise * (scale * spectrum[k]) / (divisor + floor)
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
