"""The compiled loops of the projector.

Seen from one view, each line of the image is the line before it, shifted. So whole lines are added
to a profile that has PHASES cells a pixel, which takes only contiguous vector arithmetic. The
profile is then smoothed by a pixel's footprint and read at the detector's columns.

Lines are padded to whole vectors, and `spans` holds the part of each that lies in the disc.
"""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.compiled.compiler import compiled
from csrecover.recovery.compiled.lanes import filled, load, store
from csrecover.recovery.compiled.widths import WIDTH


@compiled
def project(lines: Vector, spans: Vector, views: tuple, columns: Vector, phases: int) -> Vector:
    """Views × columns. `views` holds their slopes, pitches and footprints."""
    slopes, pitches, footprints = views
    count, width = lines.shape
    length = 2 * width + 2 * WIDTH
    sinogram = np.zeros((len(slopes), len(columns)), np.float32)
    by_phase = np.empty((phases, length), np.float32)
    profile, smooth = np.zeros(phases * length, np.float32), np.zeros(phases * length, np.float32)
    for view in range(len(slopes)):
        by_phase[:] = 0
        for line in range(count):
            first, second, share = _landing(line, count, slopes[view], phases, length)
            for at in range(spans[line, 0], spans[line, 1], WIDTH):
                values = load(lines, line * width + at)
                store(by_phase, first + at, load(by_phase, first + at) + values * (1 - share))
                store(by_phase, second + at, load(by_phase, second + at) + values * share)
        for phase in range(phases):
            for at in range(length):
                profile[at * phases + phase] = by_phase[phase, at]
        _smooth(profile, footprints[view], smooth)
        origin, step = _origin(count, phases), phases / pitches[view]
        for column in range(len(columns)):
            place = origin + step * columns[column]
            if 0 <= place < len(smooth) - 1:
                cell = int(place)
                value = smooth[cell] + (place - cell) * (smooth[cell + 1] - smooth[cell])
                sinogram[view, column] = value
    return sinogram


@compiled
def back_project(
    sinogram: Vector, spans: Vector, views: tuple, columns: Vector, phases: int, width: int
) -> Vector:
    """The steps of `project`, each transposed, in reverse order."""
    slopes, pitches, footprints = views
    count, length = len(spans), 2 * width + 2 * WIDTH
    lines = np.zeros((count, width), np.float32)
    by_phase = np.empty((phases, length), np.float32)
    profile, smooth = np.zeros(phases * length, np.float32), np.zeros(phases * length, np.float32)
    for view in range(len(slopes)):
        profile[:] = 0
        origin, step = _origin(count, phases), phases / pitches[view]
        for column in range(len(columns)):
            place = origin + step * columns[column]
            if 0 <= place < len(profile) - 1:
                cell = int(place)
                profile[cell] += (1 - (place - cell)) * sinogram[view, column]
                profile[cell + 1] += (place - cell) * sinogram[view, column]
        _smooth(profile, footprints[view], smooth)
        for phase in range(phases):
            for at in range(length):
                by_phase[phase, at] = smooth[at * phases + phase]
        for line in range(count):
            first, second, share = _landing(line, count, slopes[view], phases, length)
            for at in range(spans[line, 0], spans[line, 1], WIDTH):
                values = load(by_phase, first + at) * (1 - share)
                values += load(by_phase, second + at) * share
                store(lines, line * width + at, load(lines, line * width + at) + values)
    return lines


@compiled
def _origin(count: int, phases: int) -> int:
    """The cell of the profile that the axis lands on."""
    return phases * (2 * (count // 2) + WIDTH)


@compiled
def _landing(
    line: int, count: int, slope: float, phases: int, length: int
) -> tuple[int, int, float]:
    """The two cells between which a line's first pixel lands, and the second's share of it."""
    place = _origin(count, phases) + phases * (slope * (line - count // 2) - count // 2)
    cell = int(place)
    first = cell % phases * length + cell // phases
    second = (cell + 1) % phases * length + (cell + 1) // phases
    return first, second, place - cell


@compiled
def _smooth(profile: Vector, footprint: Vector, smooth: Vector) -> None:
    """Convolve with a symmetric footprint. No pixel lands near the ends, which stay zero."""
    reach = len(footprint) // 2
    for at in range(WIDTH, len(profile) - WIDTH, WIDTH):
        total = filled(0)
        for tap in range(len(footprint)):
            total += load(profile, at + tap - reach) * footprint[tap]
        store(smooth, at, total)
