"""The range of an image's intensities, which every level is a share of."""

import numpy as np

from csrecover.arrays import Array

# The limits below were chosen by hand, unless a derivation is given.
# Pixels in a run, whose mean is taken.
_RUN = 4
# Pairs of runs. Fewer cannot tell a scene from noise.
_FEWEST_RUNS = 32
# Pairs of runs. More would not change the quantiles.
_MOST_RUNS = 2**12
# The means of runs span 2.7 of their median steps in pure noise, and over this many in a scene.
_STEPS_IN_A_SCENE = 4.5
# The whole range of a photograph is 1.2 to 3 times that of its middle four fifths. From the first
# of these ratios to the second, the rest comes to be seen as objects far brighter than the scene.
_RATIOS = (4.0, 8.0)
# The ratio that is assumed once they are left out.
_USUAL_RATIO = 1.5
# The same on a background of noise alone, where faint objects may lie beside bright ones. It makes
# the range 125 deviations of the noise, which the priors' least levels still resolve.
_DEEPEST = 50.0
# A share of the whole range. Single precision must still resolve the scene beside the brightest.
_LEAST_SHARE = 1e-4


def intensity_range(values: Array) -> float:
    """The spread of finite values, without a few hot pixels. Always positive.

    Objects far brighter than the scene around them are left out too, if they cover under a tenth
    of it. `values` must be in the order of the pixels, which tells a scene from mere noise.
    """
    values = np.ravel(values)
    if np.iscomplexobj(values):
        values = np.append(np.abs(values), np.zeros(values.size // 100 + 1))
    low, high = np.quantile(values, [0.0005, 0.9995])
    whole = float(high - low or np.ptp(values) or abs(high) or 1.0)
    bulk, is_scene = _bulk(values)
    if bulk < _LEAST_SHARE * whole:
        return whole
    ratio = np.interp(whole / bulk, _RATIOS, (_RATIOS[0], _USUAL_RATIO)) if is_scene else _DEEPEST
    return min(whole, bulk * float(ratio))


def _bulk(values: Array) -> tuple[float, bool]:
    """The range of the middle four fifths of the values, and whether they show a scene."""
    runs = values[: values.size // (2 * _RUN) * 2 * _RUN].reshape(-1, 2, _RUN)
    runs = runs[:: (len(runs) // _MOST_RUNS) | 1]
    if len(runs) < _FEWEST_RUNS:
        return 0.0, False
    means = runs.mean(2)
    low, lower, upper, high = np.quantile(means, [0.1, 0.25, 0.75, 0.9])
    is_noise = high - low < _STEPS_IN_A_SCENE * np.median(np.abs(np.diff(means)))
    # On the flanks of bright objects, the deciles lie far outside the quartiles.
    is_flanks = high - low > 10 * (upper - lower)
    return float(np.ptp(np.quantile(runs, [0.1, 0.9]))), not (is_noise or is_flanks)
