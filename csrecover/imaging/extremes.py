"""Tests for extreme pixels that need no solving. Planes are real, with NaN for missing pixels."""

from itertools import product

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector

# Enough pixels to tell a share, and few enough to cost nothing.
_MOST_TRIED = 4000
# Noise does not reach this many standard deviations, even with heavy tails.
_DEVIATIONS = 8
# The usual marks of no data: -999, -9999, -32768 and the ends of the floats' range.
_HIGHEST_MARK, _HUGE = -999, 1e30


def no_data_mark(values: Vector) -> float | None:
    """A value far outside all the others, of the kind that stands for no measurement."""
    if not values.size:
        return None
    for end in (float(values.min()), float(values.max())):
        if not (end <= _HIGHEST_MARK or end >= _HUGE):
            continue
        rest = values[values != end]
        if rest.size:
            low, high = float(rest.min()), float(rest.max())
            is_far = abs(end - np.clip(end, low, high)) > 2 * (high - low) > 0
            if abs(end) >= _HUGE > 1e10 * max(-low, high) or (is_far and _is_round(end, values)):
                return end
    return None


def _is_round(end: float, values: Vector) -> bool:
    return end % 1 == 0 and int(np.count_nonzero(values == end)) > 1


def salt_and_pepper(planes: list[Vector]) -> tuple[float, ...]:
    """The least value, the greatest or both, if they are scattered as no scene scatters them."""
    ends = [
        float(pick([pick(one, None) for one in planes]))
        for pick in (np.fmin.reduce, np.fmax.reduce)
    ]
    shares = {end: _scattered_share(planes, end, ends) for end in ends}
    # One end alone may be stars or dust, so it takes more of it.
    least = 0.0005 if min(shares.values()) >= 0.0005 else 0.01
    return tuple(end for end, share in shares.items() if share >= least)


def _scattered_share(planes: list[Vector], end: float, ends: list[float]) -> float:
    """The share of pixels that jump to `end`, or 0 if they come in lines or areas."""
    places = [np.flatnonzero(plane == end) for plane in planes]
    count, size = sum(map(len, places)), sum(plane.size for plane in planes)
    if count < max(4, 0.0005 * size):
        return 0.0
    step, radius = -(-count // _MOST_TRIED), 2 if planes[0].ndim == 1 else 1
    around = np.concatenate(
        [_neighbours(plane, at[::step], radius) for plane, at in zip(planes, places, strict=True)]
    )
    others = np.where(np.isin(around, ends), np.nan, np.abs(around - end))
    nearest, farthest = np.fmin.reduce(others, 1), np.fmax.reduce(others, 1)
    jumps = nearest > farthest - nearest + 0.1 * (ends[1] - ends[0])
    jumps &= np.isfinite(others).sum(1) >= 2
    if not jumps.any():
        return 0.0
    share = float(jumps.mean()) * count / size
    # Along a line, the next pixel is at that end too.
    repeats = (around[jumps] == end).mean(0).max()
    return share if repeats <= 2 * share + 0.05 + 1 / jumps.sum() else 0.0


def struck(plane: Vector, ends: tuple[float, ...]) -> Vector:
    """Salt and pepper, but not the areas that are really that dark or bright."""
    hit = np.zeros(plane.shape, bool)
    side = {1: 25, 2: 5, 3: 3}[plane.ndim]
    for end in ends:
        at_end = plane == end
        hit |= at_end & (ndimage.uniform_filter(at_end.astype(np.float32), side) < 0.7)
    return hit


def least_jump(planes: list[Vector]) -> float:
    """The step from a pixel to its neighbours that noise and rounding cannot explain."""
    bends = np.concatenate(
        [np.diff(plane, 2).ravel()[:: 1 + plane.size // 20_000] for plane in planes]
    )
    bends = np.abs(bends[np.isfinite(bends)])
    if not bends.any():
        return 0.0
    # Where most pixels repeat their neighbours, the smallest change is one count.
    return _DEVIATIONS * max(float(np.median(bends)) / 0.6745 / 6**0.5, bends[bends > 0].min() / 2)


def too_sharp(plane: Vector, kernel: Vector, jump: float) -> tuple[Vector, Vector]:
    """The flat indices of the pixels that no scene gives under this blur, and likelier values.

    The sharpest thing that a blurred image can hold is the kernel. Twice its sharpness allows for
    overlapping points, and for a kernel that is not exact.
    """
    padded = np.pad(kernel, 2)
    # Against the third highest neighbour, a short track stands out as a lone pixel does.
    for rank in (1,) if plane.ndim == 1 else (3, 1):
        rise, spread, _ = _prominence(padded, np.flatnonzero(padded > 0.1 * padded.max()), rank)
        if (rise < 10 * spread).all():
            sharpness = float(np.max(rise / spread))
            return lone_pixels(plane, jump, max(2 * sharpness, 1.5), rank)
    return np.empty(0, int), np.empty(0)


def lone_pixels(
    plane: Vector, jump: float, sharpness: float, rank: int = 1
) -> tuple[Vector, Vector]:
    """Those that stand out by `jump` plus `sharpness` times the spread of their surroundings."""
    filled = np.nan_to_num(plane, nan=0.0)
    bend = filled - ndimage.uniform_filter(filled, 3)
    places, values = [], []
    for sign in (1, -1):
        at = np.flatnonzero(sign * bend > jump / 2)
        rise, spread, typical = _prominence(plane, at, rank, sign)
        is_lone = rise > jump + sharpness * spread
        places.append(at[is_lone])
        values.append(typical[is_lone])
    return np.concatenate(places), np.concatenate(values)


def _prominence(
    plane: Vector, places: Vector, rank: int, sign: int = 1
) -> tuple[Vector, Vector, Vector]:
    """How far each is over its `rank`-th highest neighbour, and that over the lowest nearby.

    Also the median of its neighbours.
    """
    near = -np.sort(-sign * _neighbours(plane, places, 1), 1)
    counts = np.maximum(np.isfinite(near).sum(1), 1)
    median = np.take_along_axis(near, counts[:, None] // 2, 1)[:, 0]
    # The second lowest, so that a dead pixel nearby does not hide a hot one.
    lowest = np.sort(sign * _neighbours(plane, places, 2), 1)[:, int(plane.ndim > 1)]
    return sign * plane.flat[places] - near[:, rank - 1], near[:, rank - 1] - lowest, sign * median


def _neighbours(plane: Vector, places: Vector, radius: int) -> Vector:
    """A row for each flat index, with NaN past the frame."""
    steps = np.array([s for s in product(range(-radius, radius + 1), repeat=plane.ndim) if any(s)])
    centres = np.array(np.unravel_index(places, plane.shape))
    at = centres[:, :, None] + steps.T[:, None]
    inside = ((at >= 0) & (at < np.reshape(plane.shape, (-1, 1, 1)))).all(0)
    return np.where(inside, plane[*(at * inside)], np.nan)
