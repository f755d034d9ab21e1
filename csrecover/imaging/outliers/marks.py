"""Values that stand for something else than light: no data, or salt and pepper."""

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import extremes
from csrecover.imaging.outliers.lone_pixels import neighbours

# Enough pixels to tell a share, and few enough to cost nothing.
_MOST_TRIED = 4000
# The customary marks of no data are -999, -9999 and -32768.
_HIGHEST_MARK = -999
# Others lie near the ends of the floats' range, beyond this.
_HUGE = 1e30
# The least share of the pixels that salt and pepper each take. Chosen by hand, as is the next.
_LEAST_OF_BOTH = 0.0005
# The same for one of them alone, which may be stars or dust.
_LEAST_OF_ONE = 0.01


def no_data_mark(samples: list[Array]) -> float | None:
    """A value far outside all the others, of the kind that stands for no measurement."""
    end = extremes(samples)[0]
    if -_HUGE < end <= _HIGHEST_MARK and end % 1 == 0:
        low, high = extremes([np.where(sample == end, np.nan, sample) for sample in samples])
        is_repeated = sum(np.count_nonzero(sample == end) for sample in samples) > 1
        if is_repeated and low - end > 2 * (high - low) > 0:
            return end
    return huge_mark(np.array(samples))


def huge_mark(values: Array) -> float | None:
    """A value near an end of the floats' range, among others that are nothing like it."""
    for end in extremes([values]):
        if abs(end) >= _HUGE and not (np.abs(values[values != end]) > 1e-10 * abs(end)).any():
            return end
    return None


def salt_and_pepper(planes: list[Array]) -> tuple[float, ...]:
    """The least value, the greatest or both, if they are scattered as no scene scatters them."""
    ends = extremes(planes)
    shares = {end: _scattered_share(planes, end, ends) for end in ends}
    least = _LEAST_OF_BOTH if min(shares.values()) >= _LEAST_OF_BOTH else _LEAST_OF_ONE
    return tuple(end for end, share in shares.items() if share >= least)


def _scattered_share(planes: list[Array], end: float, ends: tuple[float, float]) -> float:
    """The share of pixels that jump to `end`, or 0 if they come in lines or areas."""
    places = [np.flatnonzero(plane == end) for plane in planes]
    count, size = sum(map(len, places)), sum(plane.size for plane in planes)
    if count < max(4, _LEAST_OF_BOTH * size):
        return 0.0
    step, radius = -(-count // _MOST_TRIED), 2 if planes[0].ndim == 1 else 1
    around = np.concatenate(
        [neighbours(plane, at[::step], radius) for plane, at in zip(planes, places, strict=True)]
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


def struck(plane: Array, ends: tuple[float, ...]) -> Array:
    """Salt and pepper, but not the areas that are really that dark or bright."""
    hit = np.zeros(plane.shape, bool)
    side = {1: 25, 2: 5, 3: 3}[plane.ndim]
    for end in ends:
        at_end = plane == end
        hit |= at_end & (ndimage.uniform_filter(at_end.astype(np.float32), side) < 0.7)
    return hit
