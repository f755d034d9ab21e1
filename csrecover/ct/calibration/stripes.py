"""Stripes with sharp edges: offsets that a run of columns adds to the views, and that draw rings.

A stripe is a rising and a falling edge that match. It may be wide, and may last for only part of
the scan. The object casts such edges too, so a pair is subtracted only if it passes these tests:

1. Both edges are significant, and last long enough (`_edges`).
2. They have opposite heights, in the same views (`_pairs`).
3. Each passes `EDGE_TESTS`, which reject a round wall and a wire.
4. If it lasts throughout, the pair passes `LASTING_TESTS`, which leave narrow stripes to
   `find_faults` and reject a tube about the axis.

For the kinds of stripe, see Vo, Atwood and Drakopoulos (Optics Express 26, 2018). The thresholds
were chosen by hand, on simulated stripes, grains and wires.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import FAINTEST_STRIPE, MendedRow, filled, find_faults
from csrecover.recovery.robust import robust_deviation

# Degrees. Edges are sought in the whole scan, and in blocks this long. They must last for two.
_BLOCK_DEGREES = 20
# The fewest views in a block, so that two which the object crosses cannot move its median.
_BLOCK_VIEWS = 5
# The widest stripe, as a share of the detector.
_WIDEST_STRIPE = 0.25
# Columns. The widest edge, which allows for a stripe that covers part of a pixel.
_WIDEST_EDGE = 2
# Columns. A narrower stripe that lasts throughout is left out as a fault, at no loss.
_NARROWEST_LASTING = 4
# Standard deviations. Noise makes an edge this high in one column of 16,000.
_SIGNIFICANT = 4
# The share of an edge's height that any test tolerates as a mismatch.
_TOLERANCE = 1 / 3
# Views in which an edge of the object can hide that of a stripe, as it crosses.
_HIDDEN_VIEWS = 2
# Columns. This near the axis, the shadow of a grain hardly moves from view to view.
_NEAR_AXIS = 10
# Columns by which the wall of a tube about the axis may miss its mirror image.
_MIRROR_SLACK = 2


class _Profiles(NamedTuple):
    """Views × (columns − 1): the `steps` between columns, and the `jumps`, which lack the slope."""

    steps: Array
    jumps: Array
    centre: float | None


class _Edge(NamedTuple):
    """The steps from column to column over which a stripe rises by `height` in these views."""

    steps: range
    views: range
    height: float


def mended(sinogram: Array, angles: Array, centre: float | None) -> MendedRow:
    """Views in the order of their angles, without sharp stripes and with the faults filled."""
    sinogram = sinogram - sharp_stripes(filled(sinogram, ~np.isfinite(sinogram)), angles, centre)
    faults = find_faults(sinogram, centre)
    return MendedRow(filled(sinogram, faults), faults)


def sharp_stripes(values: Array, angles: Array, centre: float | None) -> Array:
    """What they add to each ray."""
    views, columns = values.shape
    offsets = np.zeros(values.shape)
    if views < 2 * _BLOCK_VIEWS or columns * _WIDEST_STRIPE < _NARROWEST_LASTING:
        return offsets
    steps = np.diff(values, axis=1)
    profiles = _Profiles(steps, jumps := _jumps(steps), centre)
    passes = cache(lambda edge: all(test(edge, profiles) for test in EDGE_TESTS))
    taken: list[_Edge] = []
    for pair in _pairs(_edges(jumps, angles, FAINTEST_STRIPE * np.ptp(values)), columns):
        if any(_overlap(edge, other) for edge in pair for other in taken):
            continue
        if not (any if _one_edge_suffices(*pair, profiles) else all)(map(passes, pair)):
            continue
        taken += pair
        votes = sum(_votes(edge, jumps) for edge in pair)
        (during,) = _durations(np.array([votes]), [_shared(pair[0].views, pair[1].views)])
        if len(during) < views or all(test(*pair, profiles) for test in LASTING_TESTS):
            offsets[during] += _offsets(*pair, jumps[during])
    return offsets


def _has_one_slope(edge: _Edge, profiles: _Profiles) -> bool:
    """The change of slope across the edge. A round wall rises suddenly too, but goes on rising."""
    start, stop = edge.steps.start, edge.steps.stop
    beside = slice(max(start - 3, 0), start), slice(stop, stop + 3)
    before, after = (np.median(np.median(profiles.steps[edge.views, at], 0)) for at in beside)
    return bool(abs((after - before) * len(edge.steps) / edge.height) < _TOLERANCE)


def _ends_abruptly(edge: _Edge, profiles: _Profiles) -> bool:
    """The height nearby, just before and after it. A wire's shadow moves on to the next column."""
    first, last = edge.views.start, edge.views.stop
    nearby = profiles.jumps[:, max(edge.steps.start - 2, 0) : edge.steps.stop + 2] / edge.height
    reach = _HIDDEN_VIEWS + 1
    outside = nearby[max(first - reach, 0) : first], nearby[last : last + reach]
    rest = max((np.median(views.max(1)) for views in outside if len(views)), default=0)
    shares = profiles.jumps[np.ix_(edge.views, edge.steps)] / edge.height
    noise = robust_deviation(np.diff(shares, axis=0)) / math.sqrt(2)
    return bool(rest < _TOLERANCE + min(noise, _TOLERANCE))


def _is_wide(rise: _Edge, fall: _Edge, profiles: _Profiles) -> bool:
    return fall.steps.start - rise.steps.start >= _NARROWEST_LASTING


def _has_no_mirror_image(rise: _Edge, fall: _Edge, profiles: _Profiles) -> bool:
    """The jumps across the axis. Anything round about the axis shows on both sides of it."""
    if (centre := profiles.centre) is None:
        return True
    usual = np.median(profiles.jumps, 0)

    def is_mirrored(edge: _Edge) -> bool:
        place = round(2 * centre - edge.steps.start - 1)
        opposite = usual[max(place - _MIRROR_SLACK, 0) : max(place + _MIRROR_SLACK + 1, 0)]
        return bool((opposite / -edge.height).max(initial=0) > _TOLERANCE)

    return not (is_mirrored(rise) and is_mirrored(fall))


EDGE_TESTS = (_has_one_slope, _ends_abruptly)
LASTING_TESTS = (_is_wide, _has_no_mirror_image)


def _one_edge_suffices(rise: _Edge, fall: _Edge, profiles: _Profiles) -> bool:
    """Edges that come and go together, far from the axis, are a stripe even if one is crossed."""
    views, steps = profiles.jumps.shape
    axis = (steps + 1) / 2 if profiles.centre is None else profiles.centre
    lag = max(abs(rise.views.start - fall.views.start), abs(rise.views.stop - fall.views.stop))
    is_far = max(abs(edge.steps.start - axis) for edge in (rise, fall)) > _NEAR_AXIS
    return len(rise.views) < views and lag <= _HIDDEN_VIEWS and is_far


def _jumps(steps: Array) -> Array:
    """How far each step exceeds the median of the four beside it, which is the object's slope."""
    padded, count = np.pad(steps, [(0, 0), (2, 2)], "reflect"), steps.shape[1]
    a, b, c, d = (padded[:, start : start + count] for start in (0, 1, 3, 4))
    lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
    return steps - (lower + np.minimum(np.maximum(a, b), np.maximum(c, d))) / 2


def _edges(jumps: Array, angles: Array, faintest: float) -> set[_Edge]:
    """Those that are significant in some block of views, and last for two blocks."""
    views = len(jumps)
    count = max(min(views // _BLOCK_VIEWS, math.ceil(np.ptp(angles) / _BLOCK_DEGREES)), 1)
    blocks = (np.arange(views), *np.array_split(np.arange(views), count))
    found = [edge for block in blocks for edge in _edges_in(jumps, block, faintest)]
    votes = np.reshape([_votes(edge, jumps) for edge in found], (-1, views))
    edges = set()
    for edge, during in zip(found, _durations(votes, [e.views for e in found]), strict=True):
        if len(during) >= min(2 * views / count, views):
            height = float(np.median(_heights(edge, jumps)[during])) or edge.height
            edges.add(_Edge(edge.steps, during, height))
    return edges


def _edges_in(jumps: Array, block: Array, faintest: float) -> Iterator[_Edge]:
    """Where the median jump over a block of views is significant, among those of all columns."""
    usual = np.median(jumps[block], 0)
    threshold = max(_SIGNIFICANT * robust_deviation(usual), faintest)
    for sizes in (usual, -usual):
        for (run,) in ndimage.find_objects(ndimage.label(sizes > threshold)[0]):
            # A high jump biases the slope beside it, which leaves small false jumps there.
            own = sizes[run].tolist()
            strong = [at for at, size in enumerate(own, run.start) if size > _TOLERANCE * max(own)]
            steps = range(strong[0], strong[-1] + 1)
            if len(steps) <= _WIDEST_EDGE and steps.start > 0 and steps.stop < len(usual):
                height = sum(usual[steps.start : steps.stop].tolist())
                yield _Edge(steps, range(block[0], block[-1] + 1), height)


def _heights(edge: _Edge, jumps: Array) -> Array:
    return jumps[:, edge.steps.start : edge.steps.stop].sum(1)


def _votes(edge: _Edge, jumps: Array) -> Array:
    """For each view: 1 at the edge's full height, −1 at none, and 0 if far from both."""
    shares = _heights(edge, jumps) / edge.height
    return np.minimum(np.abs(shares), 1) - np.minimum(np.abs(shares - 1), 1)


def _durations(votes: Array, known: list[range]) -> list[range]:
    """For each row of votes, the run of views with the largest sum, about the `known` views."""
    views = votes.shape[1]
    totals, places = np.cumsum(np.pad(votes, [(0, 0), (1, 0)]), 1), np.arange(views + 1)
    middles = np.array([one[len(one) // 2] for one in known], int)
    starts = views - np.where(places <= middles[:, None], totals, np.inf)[:, ::-1].argmin(1)
    stops = np.maximum(np.where(places >= middles[:, None], totals, -np.inf).argmax(1), middles + 1)
    starts[starts <= _HIDDEN_VIEWS] = 0
    stops[stops >= views - _HIDDEN_VIEWS] = views
    return list(map(range, starts.tolist(), stops.tolist()))


def _pairs(edges: set[_Edge], columns: int) -> list[tuple[_Edge, _Edge]]:
    """Edges that undo each other in the same views: the nearest first, and then the best."""

    def mismatch(rise: _Edge, fall: _Edge) -> float:
        overlap = len(_shared(rise.views, fall.views)) / max(len(rise.views), len(fall.views))
        return max(abs(fall.height / rise.height + 1), 1 - overlap)

    pairs = [
        (rise, fall)
        for rise, fall in permutations(edges, 2)
        if 0 <= fall.steps.start - rise.steps.stop < _WIDEST_STRIPE * columns
        and mismatch(rise, fall) < _TOLERANCE
    ]
    return sorted(pairs, key=lambda two: (two[1].steps[0] - two[0].steps[0], mismatch(*two)))


def _shared(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _overlap(one: _Edge, other: _Edge) -> bool:
    return bool(_shared(one.steps, other.steps) and _shared(one.views, other.views))


def _offsets(rise: _Edge, fall: _Edge, jumps: Array) -> Array:
    """Of each column. Both edges measure the one height."""
    usual, steps = np.median(jumps, 0), np.zeros(jumps.shape[1])
    height = (usual[rise.steps].sum() - usual[fall.steps].sum()) / 2
    for edge, sign in ((rise, 1), (fall, -1)):
        sizes = np.abs(usual[edge.steps]) + np.finfo(float).tiny
        steps[edge.steps] = sign * height * sizes / sizes.sum()
    offsets = np.cumsum(np.append(0, steps))
    offsets[fall.steps.stop :] = 0
    return offsets
