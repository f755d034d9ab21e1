"""Stripes: offsets that the detector's columns add to the line integrals, and that draw rings.

A stripe with sharp sides is measured by the jumps at them and subtracted, however wide it is and
even if it lasts for only part of the scan. The faint ones that all columns have are left to the
fit, as noise that the views share.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import (
    FAINTEST_STRIPE,
    MendedRow,
    filled,
    find_faults,
)
from csrecover.recovery.robust import robust_deviation

# Stripes are sought in all the views, and in blocks of this many degrees and at least these views.
_BLOCK_DEGREES, _BLOCK_VIEWS = 20, 5
# A stripe is at most this share of the detector wide, and each side at most two columns.
_WIDEST, _WIDEST_SIDE = 0.25, 2
# A narrower one that lasts is left out as a fault, at no loss.
_NARROWEST_LASTING = 4
# In standard deviations. It takes two sides that match to make a stripe.
_SIGNIFICANT = 4
# Over these many parts of its time, a stripe keeps its height to this share.
_PARTS, _STEADY = 5, 0.15
# As a share of its height: how far a stripe's sides may differ, and how much else may happen
# beside it. The shadow of a grain or a wall breaks one of these.
_TOLERANCE = 1 / 3
# An edge of the object can hide a side in this many views.
_HIDDEN = 2
# Within this many columns of the axis, grains hardly move from view to view.
_NEAR_AXIS = 10
# In columns: how far from its mirror image the wall of a tube about the axis may lie.
_MIRROR_SLACK = 2
# Stripes wider than about 1/this, in columns, are taken for the object unless they are measured.
_LOWEST_FREQUENCY = 0.15
# They are measured in differences of Gaussians from this width up, while the detector is at least
# this many times as wide.
_FINEST_BAND, _BAND_SAMPLES = 0.7, 48
# At the finest of them, the halves of a scan with no stripes share about as much as they do not.
_STANDS_OUT = 2


class _Side(NamedTuple):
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
    if views < 2 * _BLOCK_VIEWS or columns * _WIDEST < _NARROWEST_LASTING:
        return offsets
    steps = np.diff(values, axis=1)
    jumps, faintest = _jumps(steps), FAINTEST_STRIPE * np.ptp(values)
    count = max(min(views // _BLOCK_VIEWS, math.ceil(np.ptp(angles) / _BLOCK_DEGREES)), 1)
    blocks = (np.arange(views), *np.array_split(np.arange(views), count))
    found = (side for block in blocks for side in _jumps_in(jumps, block, faintest))
    sides = {_with_duration(side, jumps) for side in found}
    sides = {side for side in sides if len(side.views) >= min(2 * views / count, views)}
    is_clear = cache(lambda side: _is_clear(side, steps, jumps))
    taken: list[_Side] = []
    for rise, fall in _pairs(sides, columns):
        if any(_overlap(side, other) for side in (rise, fall) for other in taken):
            continue
        # The object may cross one side, if both come and go together.
        is_partial = len(rise.views) < views and _are_simultaneous(rise.views, fall.views)
        axis = columns / 2 if centre is None else centre
        is_far = max(abs(side.steps.start - axis) for side in (rise, fall)) > _NEAR_AXIS
        if not (any if is_partial and is_far else all)(map(is_clear, (rise, fall))):
            continue
        taken += [rise, fall]
        shares = [jumps[:, side.steps].sum(1) / side.height for side in (rise, fall)]
        during = _duration(np.array(shares), _shared(rise.views, fall.views))
        is_narrow = fall.steps.start - rise.steps.start < _NARROWEST_LASTING
        if len(during) < views or not (is_narrow or _is_tube(rise, fall, jumps, centre)):
            offsets[during] += _profile(rise, fall, jumps[during])
    return offsets


def _jumps(steps: Array) -> Array:
    """How far each step exceeds the median of the four beside it, which is the object's slope."""
    padded, count = np.pad(steps, [(0, 0), (2, 2)], "reflect"), steps.shape[1]
    a, b, c, d = (padded[:, start : start + count] for start in (0, 1, 3, 4))
    lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
    return steps - (lower + np.minimum(np.maximum(a, b), np.maximum(c, d))) / 2


def _jumps_in(jumps: Array, block: Array, faintest: float) -> Iterator[_Side]:
    """Those that most views of a block have."""
    usual = np.median(jumps[block], 0)
    bar = max(_SIGNIFICANT * robust_deviation(usual), faintest)
    for sizes in (usual, -usual):
        for (run,) in ndimage.find_objects(ndimage.label(sizes > bar)[0]):
            # Beside a high jump, the slope that it was measured from is a little off.
            strong = run.start + np.flatnonzero(sizes[run] > _TOLERANCE * sizes[run].max())
            steps = range(strong[0], strong[-1] + 1)
            if len(steps) <= _WIDEST_SIDE and steps.start > 0 and steps.stop < len(usual):
                yield _Side(steps, range(block[0], block[-1] + 1), float(usual[steps].sum()))


def _with_duration(side: _Side, jumps: Array) -> _Side:
    heights = jumps[:, side.steps].sum(1)
    views = _duration(heights[None] / side.height, side.views)
    return _Side(side.steps, views, float(np.median(heights[views])) or side.height)


def _duration(shares: Array, known: range) -> range:
    """The views, about the `known` ones, in which some sides have their full heights."""
    # A share that is near neither is the object's, and has no vote.
    votes = (np.clip(np.abs(shares), 0, 1) - np.clip(np.abs(shares - 1), 0, 1)).sum(0)
    view = known[len(known) // 2]
    earlier, later = (np.cumsum(np.append(0, part)) for part in (votes[:view][::-1], votes[view:]))
    start, stop = view - int(earlier.argmax()), view + max(int(later.argmax()), 1)
    return range(start * (start > _HIDDEN), len(votes) if stop >= len(votes) - _HIDDEN else stop)


def _is_clear(side: _Side, steps: Array, jumps: Array) -> bool:
    """Whether a side is sharp and steady, and comes and goes at once."""
    (start, stop), (first, last) = ((span.start, span.stop) for span in side[:2])
    # A round wall rises suddenly too, but goes on rising.
    beside = slice(max(start - 3, 0), start), slice(stop, stop + 3)
    before, after = (np.median(np.median(steps[first:last, near], 0)) for near in beside)
    bend = (after - before) * len(side.steps)
    # A grain that circles close to the axis changes its steps, slowly.
    shares = jumps[first:last, start:stop] / side.height
    parts = np.array([np.median(part, 0) for part in np.array_split(shares, _PARTS)])
    # An edge of the object may rest on a stripe for one of the parts.
    parts = np.delete(parts, np.abs(parts - np.median(parts, 0)).max(1).argmax(), 0)
    noise = robust_deviation(np.diff(shares, axis=0)) / math.sqrt(2)
    chance = _SIGNIFICANT * noise * math.sqrt(_PARTS / len(shares))
    # A wire's shadow rests in a column as it turns back, but then moves on to the next.
    nearby = jumps[:, max(start - 2, 0) : stop + 2] / side.height
    outside = nearby[max(first - _HIDDEN - 1, 0) : first], nearby[last : last + _HIDDEN + 1]
    rest = max((np.median(views.max(1)) for views in outside if len(views)), default=0)
    return bool(
        abs(bend / side.height) < _TOLERANCE
        and np.ptp(parts, 0).max() < _STEADY + min(chance, _TOLERANCE)
        and rest < _TOLERANCE + min(noise, _TOLERANCE)
    )


def _pairs(sides: set[_Side], columns: int) -> list[tuple[_Side, _Side]]:
    """Sides that undo each other in the same views: the nearest first, and then the best."""

    def mismatch(rise: _Side, fall: _Side) -> float:
        overlap = len(_shared(rise.views, fall.views)) / max(len(rise.views), len(fall.views))
        return max(abs(fall.height / rise.height + 1), 1 - overlap)

    pairs = [
        (rise, fall)
        for rise, fall in permutations(sides, 2)
        if 0 <= fall.steps.start - rise.steps.stop < _WIDEST * columns
        and mismatch(rise, fall) < _TOLERANCE
    ]
    return sorted(pairs, key=lambda two: (two[1].steps[0] - two[0].steps[0], mismatch(*two)))


def _are_simultaneous(one: range, other: range) -> bool:
    return max(abs(one.start - other.start), abs(one.stop - other.stop)) <= _HIDDEN


def _shared(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _overlap(one: _Side, other: _Side) -> bool:
    return bool(_shared(one.steps, other.steps) and _shared(one.views, other.views))


def _is_tube(rise: _Side, fall: _Side, jumps: Array, centre: float | None) -> bool:
    """Anything round about the axis shows on both sides of it."""
    if centre is None:
        return False
    usual = np.median(jumps, 0)

    def is_mirrored(side: _Side) -> bool:
        place = round(2 * centre - side.steps.start - 1)
        opposite = usual[max(place - _MIRROR_SLACK, 0) : max(place + _MIRROR_SLACK + 1, 0)]
        return bool((opposite / -side.height).max(initial=0) > _TOLERANCE)

    return is_mirrored(rise) and is_mirrored(fall)


def _profile(rise: _Side, fall: _Side, jumps: Array) -> Array:
    """The offset of each column. Both sides measure the one height."""
    usual, steps = np.median(jumps, 0), np.zeros(jumps.shape[1])
    height = (usual[rise.steps].sum() - usual[fall.steps].sum()) / 2
    for side, sign in ((rise, 1), (fall, -1)):
        sizes = np.abs(usual[side.steps]) + np.finfo(float).tiny
        steps[side.steps] = sign * height * sizes / sizes.sum()
    profile = np.cumsum(np.append(0, steps))
    profile[fall.steps.stop :] = 0
    return profile


def stripe_spectrum(sinogram: Array, centre: float) -> Array:
    """The variance of the offsets that all columns have, at each frequency of a view's DCT."""
    frequencies = np.pi * np.arange(sinogram.shape[1]) / sinogram.shape[1]
    level, lowest = stripe_level(sinogram), _LOWEST_FREQUENCY
    variances = np.full(len(frequencies), level**2)
    if level and (bands := _broad_levels(sinogram, centre)):
        middles, levels = np.log(bands[::-1]).T
        broad = np.interp(np.log(np.maximum(frequencies, frequencies[1])), middles, levels)
        variances = np.maximum(variances, np.exp(2 * broad) * (frequencies < 2 * bands[0][0]))
        lowest = min(lowest, bands[-1][0] / 2)
    return variances * frequencies**4 / (frequencies**4 + lowest**4)


def _broad_levels(sinogram: Array, centre: float) -> list[tuple[float, float]]:
    """Octave by octave downwards, as long as stripes stand out: the frequency, and their level.

    Only what differs between the two sides of the axis counts. Layers about the axis do not.
    """
    mirror, columns = round(2 * centre), sinogram.shape[1]
    both = sinogram[:, max(mirror + 1 - columns, 0) : mirror + 1]
    uneven, bands, width = (both - both[:, ::-1]) / math.sqrt(2), [], _FINEST_BAND

    def band(values: Array) -> Array:
        fine, coarse = (ndimage.gaussian_filter1d(values, k * width) for k in (1, 2))
        return fine - coarse

    while _BAND_SAMPLES * width < both.shape[1]:
        gain = np.linalg.norm(band(np.eye(1, both.shape[1], both.shape[1] // 2)))
        shared, apart = _shared_and_apart(band(uneven) / gain)
        if not shared > _STANDS_OUT * apart:
            break
        bands.append((1 / width, math.sqrt(shared**2 - apart**2)))
        width *= 2
    return bands


def _shared_and_apart(detail: Array) -> tuple[float, float]:
    """The deviations of what the two halves of a scan have in common, and of what they do not."""
    first, second = (np.median(half, 0) for half in np.array_split(detail, 2))
    return robust_deviation(first + second) / 2, robust_deviation(first - second) / 2


def stripe_level(sinogram: Array) -> float:
    """The standard deviation of the offsets that all columns have, or 0 if none show.

    An offset is the same in both halves of a scan, where noise and the object's detail differ.
    """
    if len(sinogram) < 4 or sinogram.shape[1] < 16:
        return 0.0
    shared, apart = _shared_and_apart(np.diff(sinogram, 4, axis=1) / math.sqrt(math.comb(8, 4)))
    # Each deviation has a relative standard error of 1.7 / √columns.
    significant = shared > apart * (1 + 6 / np.sqrt(sinogram.shape[1]))
    return float(np.sqrt(shared**2 - apart**2)) if significant else 0.0
