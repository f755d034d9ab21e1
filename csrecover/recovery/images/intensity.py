"""The range of an image's intensities, which every level is a share of."""

import numpy as np

from csrecover.engine.step import Vector

_MOST_VALUES = 2**16
# The whole range of a photograph is 1.2 to 3 times that of its bulk. From the first of these
# ratios to the second, the rest comes to be seen as objects far brighter than the scene.
_RATIOS = (4.0, 8.0)
_USUAL_RATIO = 1.5
# The bulk of pure noise spans 3.5 median steps between pixels, and that of a photograph over 5.
_STEPS_IN_A_SCENE = 5.0
# Smoothed noise and streaks no longer look like a scene over this many pixels.
_LAG = 4
# Single precision must still resolve the scene beside the brightest object.
_LEAST_SHARE = 1e-4


def intensity_range(values: Vector) -> float:
    """The spread of finite values, without a few hot pixels. Always positive.

    Objects far brighter than the scene around them are left out too, if they cover under a tenth
    of it. On mere background they are the scene. `values` keep their order, to tell which it is.
    """
    values = np.ravel(values)
    if np.iscomplexobj(values):
        values = np.append(np.abs(values), np.zeros(values.size // 100 + 1))
    low, high = np.quantile(values, [0.0005, 0.9995])
    whole = float(high - low or np.ptp(values) or abs(high) or 1.0)
    bulk = _range_of_scene(values)
    if bulk < _LEAST_SHARE * whole:
        return whole
    return min(whole, bulk * float(np.interp(whole / bulk, _RATIOS, (_RATIOS[0], _USUAL_RATIO))))


def _range_of_scene(values: Vector) -> float:
    """That of the middle four fifths of the values, or 0 if those show no scene."""
    if values.size <= _LAG:
        return 0.0
    stride = (values.size // _MOST_VALUES) | 1
    here, there = values[:-_LAG:stride], values[_LAG::stride]
    low, lower, upper, high = np.quantile(here, [0.1, 0.25, 0.75, 0.9])
    is_noise = high - low < _STEPS_IN_A_SCENE * np.median(np.abs(there - here))
    # The skirts of bright objects fill no range evenly.
    is_skirts = high - low > 5 * (upper - lower)
    return 0.0 if is_noise or is_skirts else float(high - low)
