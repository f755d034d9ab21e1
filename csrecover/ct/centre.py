"""The centre of rotation: the column about which the views agree best."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csrecover.ct.consistency import LEAST_VIEWS, Consistency
from csrecover.ct.faults import filled, find_faults
from csrecover.ct.field import is_full_turn, overrun
from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.recovery.threads import one_blas_thread

# The first search is on a detector binned to between one and two times this many columns.
_COARSE_COLUMNS = 64
_SAMPLED_SLICES = 7
# In columns. An error of the centre under this draws no visible crescents.
_HARMLESS = 0.5
_WANTED_ERROR = 1 / 3
# For an object that overruns the detector. More would leave too few moments to place the axis by.
_STRETCH, _VIEWS_FOR_STRETCH = 1.6, 16


class Estimate(NamedTuple):
    """A detector index, and its standard error."""

    centre: float
    error: float


class Axis(NamedTuple):
    """The centre in the middle of the `slices`, and how far it moves from slice to slice."""

    centre: float
    slices: int = 1
    tilt: float = 0.0

    def centre_of(self, index: int) -> float:
        return self.centre + self.tilt * (index - (self.slices - 1) / 2)


@one_blas_thread
def find_axis(read: Callable[[int], Vector], count: int, angles: Vector) -> Axis:
    """From a few of the `count` slices, each of which `read` gives as views × columns."""
    from scipy.stats import siegelslopes

    samples = min(count, _SAMPLED_SLICES)
    indices = ((np.arange(samples) + 0.5) * count / samples).astype(int)
    centres, errors = np.transpose([find_centre(read(int(index)), angles) for index in indices])
    if errors.min() > _WANTED_ERROR:
        doubt(
            "the centre of rotation is uncertain, as the views are few, noisy or far from "
            "opposite; give centre if edges come out doubled"
        )
    # Slices above or below the object know nothing of the axis.
    useful = errors <= max(3 * errors.min(), _WANTED_ERROR)
    offsets, centres = indices[useful] - (count - 1) / 2, centres[useful]
    if len(centres) >= 4:
        tilt, middle = siegelslopes(centres, offsets)
        scatter = np.median(np.abs(centres - middle - tilt * offsets))
        if abs(tilt) * np.ptp(offsets) > max(_HARMLESS, 6 * scatter):
            return Axis(float(middle), count, float(tilt))
    return Axis(float(np.median(centres)), count)


def find_centre(sinogram: Vector, angles: Vector) -> Estimate:
    """Of one slice, as views × columns with NaN where nothing was measured."""
    from scipy.optimize import minimize_scalar

    columns = sinogram.shape[1]
    sinogram = filled(sinogram, find_faults(sinogram, None))
    if len(angles) < LEAST_VIEWS or columns < 16 or not np.ptp(sinogram):
        return Estimate(columns // 2, math.inf)
    rough, slack = _search_coarsely(sinogram, angles)
    reach = min(rough + 0.5, columns - 0.5 - rough) - slack
    window = sinogram[:, max(round(rough - reach), 0) : round(rough + reach) + 1]
    test = _test(window, angles, min(reach / 2, 96))
    rounding = 1e-12 * float((window**2).sum())

    def surprise(centre: float) -> float:
        """Minus the log-likelihood, if each moment has a noise level of its own."""
        energy, freedom, _ = test.leftover(sinogram, centre, reach)
        return float(freedom @ np.log(energy + rounding)) / 2

    bounds = (rough - slack, rough + slack)
    best = minimize_scalar(surprise, bounds=bounds, options={"xatol": 0.01})
    rise = min(surprise(best.x + step) for step in (-_HARMLESS, _HARMLESS)) - best.fun
    error = _HARMLESS / math.sqrt(2 * rise) if rise > 0 else math.inf
    # Scans are aligned on the middle, so a vague estimate near it is no better than the middle.
    is_vague = error > _WANTED_ERROR and abs(best.x - columns // 2) < 4 * error
    return Estimate(columns // 2 if is_vague else float(best.x), error)


def _search_coarsely(sinogram: Vector, angles: Vector) -> tuple[float, float]:
    """The best of evenly spaced centres, and how far the true one may be from it."""
    factor = max(sinogram.shape[1] // _COARSE_COLUMNS, 1)
    columns = sinogram.shape[1] // factor
    binned = sinogram[:, : columns * factor].reshape(-1, columns, factor).mean(2)
    # Only a full turn sees the whole object from an axis near the detector's end.
    margin = max(columns * (0.08 if is_full_turn(angles) else 0.25), 6)
    test = _test(binned, angles, min(margin / 2, 12))
    centres = np.arange(margin, columns - margin - 0.5, 0.5)
    shares = [test.leftover(binned, at, min(at + 0.5, columns - 0.5 - at)).share for at in centres]
    return float((centres[np.argmin(shares)] + 0.5) * factor - 0.5), 1.5 * factor


def _test(window: Vector, angles: Vector, moments: float) -> Consistency:
    """There must be several columns to a moment, or they could not sample its polynomial."""
    is_wide = overrun(window) > 0 and len(angles) >= _VIEWS_FOR_STRETCH
    return Consistency(angles, max(int(moments), 4), _STRETCH if is_wide else 1.0)
