"""Gradient delays in radial scans, from where the spokes cross.

A delay moves the spoke of direction n by Sn, for a small symmetric matrix S. Two spokes must agree
where they truly cross, so S is the matrix that makes them agree best. That needs no opposed spokes
and no calibration scan. The idea is that of RING (Rosenzweig, Holme and Uecker, MRM 81, 2019).

Lengths are in cells of k-space, which are cycles over the image's longest side. The thresholds were
chosen by hand, on simulated scans.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from csrecover.arrays import Array
from csrecover.mri.scan import CheckedScan

# Cells. The longest delay that is sought.
_LONGEST_DELAY = 2.0
# Cells. A readout that misses the centre by more has been corrected already, or is no spoke.
_THROUGH_CENTRE = 0.02
# Cells from the centre over which each spoke is interpolated.
_NEAR = 6
# Interpolated points to a cell.
_FINENESS = 32
# Each spoke is crossed with those that are nearest to these angles from it.
_CROSSING_DEGREES = (60, 90, 120)
# A flatter crossing moves too far under a sideways shift.
_FLATTEST_DEGREES = 30
# More spokes would only take longer.
_MOST_SPOKES = 256
# Twice the number of unknowns in S.
_FEWEST_PAIRS = 6
# A share of the signal. Interpolation alone makes spokes disagree by this much.
_AGREEING = 0.003
# A delay is used if it leaves at most this share of the disagreement's energy. Noise and motion,
# which no delay explains, leave nearly all of it.
_MOST_LEFT = 0.5


class _Spokes(NamedTuple):
    """`profiles` are (spoke, distance, coil), and `pairs` index the spokes that are crossed."""

    directions: Array
    profiles: Array
    pairs: Array


def without_delays(frames: Sequence[CheckedScan]) -> tuple[list[CheckedScan], float]:
    """The frames with their spokes where they really lay, and the largest shift, in cells."""
    spokes = _central_spokes(frames)
    delays = None if spokes is None else _best_delays(spokes)
    if delays is None:
        return list(frames), 0.0
    return [_shifted(frame, delays) for frame in frames], float(np.linalg.norm(delays, 2))


def _cells(frame: CheckedScan) -> Array:
    """Cells to a cycle per field of view, along each axis. Pixels are taken to be square."""
    return max(frame.sides) / np.array(frame.sides)


def _directions(frame: CheckedScan) -> Array:
    assert frame.spokes is not None
    spans = (frame.points[frame.spokes[:, -1]] - frame.points[frame.spokes[:, 0]]) * _cells(frame)
    return spans / np.linalg.norm(spans, axis=1, keepdims=True)


def _shifted(frame: CheckedScan, delays: Array) -> CheckedScan:
    if frame.spokes is None:
        return frame
    points = frame.points.copy()
    points[frame.spokes] += (_directions(frame) @ delays / _cells(frame))[:, None]
    return replace(frame, points=points)


def _central_spokes(frames: Sequence[CheckedScan]) -> _Spokes | None:
    """Those that run through the centre, from the strongest frames. Pairs lie within a frame."""
    peaks = [float(np.abs(frame.samples).max()) for frame in frames]
    directions: list[Array] = []
    profiles, pairs = [], []
    for index in np.argsort(peaks)[::-1]:
        frame = frames[index]
        if frame.spokes is None or not len(frame.spokes) or len(directions) >= _MOST_SPOKES:
            continue
        along, points = _directions(frame), frame.points[frame.spokes] * _cells(frame)
        distances = np.einsum("spa,sa->sp", points, along)
        misses = np.linalg.norm(points[:, 0] - distances[:, :1] * along, axis=1)
        is_wide = np.minimum(-distances[:, 0], distances[:, -1]) >= _NEAR
        chosen = np.flatnonzero((misses < _THROUGH_CENTRE) & is_wide)
        chosen = chosen[:: len(chosen) // _MOST_SPOKES + 1]
        pairs.append(_crossing(along[chosen]) + len(directions))
        directions.extend(along[chosen])
        for spoke in chosen:
            samples = frame.samples[:, frame.spokes[spoke]] / max(peaks)
            profiles.append(_profile(samples, distances[spoke]))
    if sum(map(len, pairs)) < _FEWEST_PAIRS:
        return None
    return _Spokes(np.array(directions), np.array(profiles), np.concatenate(pairs))


def _crossing(directions: Array) -> Array:
    cosines = directions @ directions.T
    if not len(cosines):
        return np.empty((0, 2), int)
    wanted = np.cos(np.radians(_CROSSING_DEGREES))
    others = np.abs(cosines[..., None] - wanted).argmin(1).ravel()
    pairs = np.column_stack([np.arange(len(cosines)).repeat(len(wanted)), others])
    is_steep = np.abs(cosines[*pairs.T]) < np.cos(np.radians(_FLATTEST_DEGREES))
    return np.unique(np.sort(pairs[is_steep]), axis=0)


def _profile(samples: Array, distances: Array) -> Array:
    """The middle of a spoke, finely interpolated by sinc functions."""
    step = distances[1] - distances[0]
    fine = np.linspace(-_NEAR, _NEAR, 2 * _NEAR * _FINENESS + 1, dtype=np.float32)
    apart = (fine[:, None] - distances.astype(np.float32)) / np.float32(step)
    return np.sinc(apart) @ samples.T.astype(np.complex64)


def _best_delays(spokes: _Spokes) -> Array | None:
    """None unless the data clearly call for some."""
    basis = _basis(spokes.directions)

    def misfit(weights: Array) -> Array:
        return _disagreement(spokes, np.tensordot(weights, basis, 1))

    def energy(weights: Array) -> float:
        return float(np.square(misfit(weights)).sum())

    before = energy(np.zeros(len(basis)))
    if before < _AGREEING**2:
        return None
    # Equal delays on all axes are the first of the basis. Ties go to the shortest.
    trials = sorted(np.linspace(-_LONGEST_DELAY, _LONGEST_DELAY, 41), key=abs)
    start = min((np.eye(len(basis))[0] * delay for delay in trials), key=energy)
    limit = _LONGEST_DELAY + 1 / _FINENESS
    weights = optimize.least_squares(misfit, start, bounds=(-limit, limit)).x
    return np.tensordot(weights, basis, 1) if energy(weights) < _MOST_LEFT * before else None


def _basis(directions: Array) -> Array:
    """Of the delays that crossings can show. Spokes in space cross only under equal ones."""
    used = np.flatnonzero(np.abs(directions).max(0) > _THROUGH_CENTRE)
    axes = np.eye(directions.shape[1])
    if len(used) != 2:
        return axes[None]
    y, x = axes[used]
    yy, xx, yx = np.outer(y, y), np.outer(x, x), np.outer(y, x)
    return np.array([yy + xx, yy - xx, yx + yx.T])


def _disagreement(spokes: _Spokes, delays: Array) -> Array:
    """Between the two spokes of each pair where they cross, as shares of the signal there."""
    first, second = spokes.directions[spokes.pairs.T]
    gap, cosine = (second - first) @ delays, (first * second).sum(1)
    on_first, on_second = (gap * first).sum(1), (gap * second).sum(1)
    distances = np.array([on_first - cosine * on_second, cosine * on_first - on_second])
    places = (distances / (1 - cosine**2) + _NEAR) * _FINENESS
    places = np.clip(places, 0, spokes.profiles.shape[1] - 2)
    below, beyond = places.astype(int), (places % 1)[..., None]
    left, right = (spokes.profiles[spokes.pairs.T, below + step] for step in (0, 1))
    values = left * (1 - beyond) + right * beyond
    size = max(float(np.linalg.norm(values)), np.finfo(np.float32).tiny)
    return ((values[0] - values[1]) / size).ravel().view(float)
