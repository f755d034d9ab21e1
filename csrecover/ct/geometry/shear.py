"""The compiled loops of the parallel projector.

Seen from one view, each line of the image is the line before it, shifted. So whole lines are added
to a profile that has several cells a pixel, which takes only contiguous vector arithmetic. The
profile is then smoothed by a pixel's footprint and read at the detector's columns.

Lines are padded to whole vectors, and `spans` holds the part of each that lies in the disc.
"""

from csrecover.arrays import Array
from csrecover.recovery.compiled.compiler import compiled, inner
from csrecover.recovery.compiled.lanes import filled, load, store
from csrecover.recovery.compiled.widths import WIDTH


@compiled
def project(lines: Array, geometry: tuple, scratch: tuple, sinogram: Array) -> None:
    """Fill views × columns. `ParallelProjector` describes the geometry and the scratch arrays."""
    spans, columns, slopes, pitches, footprints = geometry
    by_phase, profile, smooth = scratch
    (count, width), (phases, length) = lines.shape, by_phase.shape
    for view in range(len(slopes)):
        _clear(by_phase)
        for line in range(count):
            first, second, share = _landing(line, count, slopes[view], phases, length)
            for at in range(spans[line, 0], spans[line, 1], WIDTH):
                values = load(lines, line * width + at)
                store(by_phase, first + at, load(by_phase, first + at) + values * (1 - share))
                store(by_phase, second + at, load(by_phase, second + at) + values * share)
        for phase in range(phases):
            for at in range(length):
                profile[at, phase] = by_phase[phase, at]
        _smooth(profile, footprints, view, smooth)
        origin, step = _origin(count, phases), phases / pitches[view]
        for column in range(len(columns)):
            place = origin + step * columns[column]
            if 0 <= place < smooth.size - 1:
                cell = int(place)
                rise = smooth.flat[cell + 1] - smooth.flat[cell]
                sinogram[view, column] = smooth.flat[cell] + (place - cell) * rise


@compiled
def back_project(sinogram: Array, geometry: tuple, scratch: tuple, lines: Array) -> None:
    """Add to the lines: the steps of `project`, each transposed, in reverse order."""
    spans, columns, slopes, pitches, footprints = geometry
    by_phase, profile, smooth = scratch
    (count, width), (phases, length) = lines.shape, by_phase.shape
    for view in range(len(slopes)):
        _clear(profile)
        origin, step = _origin(count, phases), phases / pitches[view]
        for column in range(len(columns)):
            place = origin + step * columns[column]
            if 0 <= place < profile.size - 1:
                cell = int(place)
                profile.flat[cell] += (1 - (place - cell)) * sinogram[view, column]
                profile.flat[cell + 1] += (place - cell) * sinogram[view, column]
        _smooth(profile, footprints, view, smooth)
        for phase in range(phases):
            for at in range(length):
                by_phase[phase, at] = smooth[at, phase]
        for line in range(count):
            first, second, share = _landing(line, count, slopes[view], phases, length)
            for at in range(spans[line, 0], spans[line, 1], WIDTH):
                values = load(by_phase, first + at) * (1 - share)
                values += load(by_phase, second + at) * share
                store(lines, line * width + at, load(lines, line * width + at) + values)


@inner
def _clear(cells: Array) -> None:
    for at in range(0, cells.size, WIDTH):
        store(cells, at, filled(0))


@inner
def _origin(count: int, phases: int) -> int:
    """The cell of the profile that the axis lands on."""
    return phases * (2 * (count // 2) + WIDTH)


@inner
def _landing(
    line: int, count: int, slope: float, phases: int, length: int
) -> tuple[int, int, float]:
    """The two cells between which a line's first pixel lands, and the second's share of it."""
    place = _origin(count, phases) + phases * (slope * (line - count // 2) - count // 2)
    cell = int(place)
    first = cell % phases * length + cell // phases
    second = (cell + 1) % phases * length + (cell + 1) // phases
    return first, second, place - cell


@inner
def _smooth(profile: Array, footprints: Array, view: int, smooth: Array) -> None:
    """Convolve with a symmetric footprint. No pixel lands near the ends, which stay zero."""
    taps = footprints.shape[1]
    for at in range(WIDTH, profile.size - WIDTH, WIDTH):
        total = filled(0)
        for tap in range(taps):
            total += load(profile, at + tap - taps // 2) * footprints[view, tap]
        store(smooth, at, total)
