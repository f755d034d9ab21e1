"""The centre of rotation, and the source's distance: those at which the views agree best.

Agreement is measured by the Helgason–Ludwig conditions: see `Consistency`. The thresholds were
chosen by hand, on simulated scans and a few real ones.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.calibration.consistency import (
    LEAST_MOMENTS,
    LEAST_VIEWS,
    MOST_MOMENTS,
    Consistency,
)
from csrecover.ct.calibration.field import overrun
from csrecover.ct.geometry.base import Geometry
from csrecover.ct.geometry.fan import Fan
from csrecover.doubts import doubt

# The coarse search is on a detector binned to between one and two times this many columns.
_COARSE_COLUMNS = 64
# The moments that it compares.
_COARSE_MOMENTS = 12
# Columns. A narrower detector cannot sample enough moments.
_LEAST_COLUMNS = 16
# The share of the detector, at each end, where the axis of half a turn is not sought.
_MARGIN = 0.25
# The same for a full turn, which sees the whole object even from an axis near an end.
_FULL_TURN_MARGIN = 0.08
# Binned columns. Neither margin is narrower.
_LEAST_MARGIN = 6
# Binned columns. The margin of the finer search of a full turn's two ends.
_END_MARGIN = 3.5
# One geometry is clearly better than another if it leaves this many times less unexplained.
_CLEARLY_BETTER = 3
# Columns. A smaller error of the centre draws no visible crescents.
_HARMLESS = 0.5
# Columns. A centre with a larger standard error is reported as uncertain.
_WANTED_ERROR = 1 / 3
# Standard errors by which an uncertain centre must differ from the detector's middle to be used.
_SIGNIFICANT_SHIFT = 4
# Median deviations of the rows' centres by which the axis must lean, for a tilt to be used.
_SIGNIFICANT_TILT = 6
# A row with under this share of the strongest row's standard deviation misses the object.
_LEAST_CONTRAST = 0.05
# A line through fewer rows leaves no scatter to judge it by.
_ROWS_FOR_TILT = 4
# The assumed radius of an object that overruns the detector, over the detector's.
_STRETCH = 1.6
# With fewer views, that allowance would leave too few moments to place the axis by.
_VIEWS_FOR_STRETCH = 16
# A share of the detector. In a narrower window of a full turn, only opposite views are compared.
_STRIP = 0.3
# Times that a fan is rebinned about the centre found so far. Three settle one near an end.
_MOST_ROUNDS = 3
# The tangent of the half angle of the widest fan that is tried, which is 35°.
_WIDEST_FAN = 0.7
# That of the fan with which a parallel scan is first compared, which is 8.5°.
_USUAL_FAN = 0.15
# A smaller change of that tangent moves a ray by under 0.3% of the detector.
_NARROWEST_FAN = 0.01
# In a parallel scan, fans that turn one way and the other fit alike to within this factor.
_SENSE_RATIO = 1.35
# A share of the energy. Interpolation alone leaves this much unexplained.
_INTERPOLATION_ERROR = 1e-8
# Fewer views cannot show a fan.
_VIEWS_FOR_FAN = 16
# Degrees. Nor can a shorter arc.
_SPAN_FOR_FAN = 160


class Centre(NamedTuple):
    """A detector index, and its standard error."""

    centre: float
    error: float


def find_axis(sinograms: Mapping[int, Array], geometry: Geometry) -> Geometry:
    """The geometry with its centre and tilt, from a few rows whose faults have been filled."""
    # In a row of air, the noise of the flat can mimic an axis.
    least = _LEAST_CONTRAST * max(values.std() for values in sinograms.values())
    sinograms = {row: values for row, values in sinograms.items() if values.std() >= least}
    found = [find_centre(values, geometry.of_row(row)) for row, values in sinograms.items()]
    centres, errors = np.transpose(found)
    if errors.min() > _WANTED_ERROR:
        doubt(
            "the centre of rotation is uncertain, as the views are few, noisy or far from "
            "opposite; if edges come out doubled, check the angles (half a turn or a full one?) "
            "or give centre"
        )
    # Rows that place the axis far less precisely than the best are left out.
    useful = errors <= max(3 * errors.min(), _WANTED_ERROR)
    offsets, centres = np.array([*sinograms])[useful] - geometry.central_row, centres[useful]
    if len(centres) >= _ROWS_FOR_TILT:
        from scipy.stats import siegelslopes

        tilt, middle = siegelslopes(centres, offsets)
        scatter = np.median(np.abs(centres - middle - tilt * offsets))
        if abs(tilt) * np.ptp(offsets) > max(_HARMLESS, _SIGNIFICANT_TILT * scatter):
            return replace(geometry, centre=float(middle), tilt=float(tilt))
    return replace(geometry, centre=float(np.median(centres)))


def find_centre(sinogram: Array, geometry: Geometry) -> Centre:
    """Of one row. The geometry's own centre is kept unless another fits significantly better."""
    usual = geometry.centre
    for _ in range(_MOST_ROUNDS):
        values, parallel = geometry.as_parallel(sinogram)
        if len(values) < LEAST_VIEWS or parallel.columns < _LEAST_COLUMNS or not np.ptp(values):
            return Centre(usual, math.inf)
        centre, error = _search(values, parallel, geometry.rebinned_moments)
        shift = geometry.offset_at(centre - parallel.centre)
        geometry = replace(geometry, centre=geometry.centre + shift)
        if parallel.curvature == geometry.curvature or abs(shift) < _HARMLESS:
            break
    return Centre(geometry.centre, error)


def _search(sinogram: Array, geometry: Geometry, most_moments: float) -> Centre:
    from scipy.optimize import minimize_scalar

    coarse = _search_coarsely(sinogram, geometry)
    rough, slack = coarse.centre, coarse.slack
    reach = min(rough + 0.5, geometry.columns - 0.5 - rough) - slack
    window = sinogram[:, max(round(rough - reach), 0) : round(rough + reach) + 1]
    test = _test(window, geometry, min(reach / 2, MOST_MOMENTS, most_moments), 2 * reach)
    rounding = 1e-12 * float((window**2).sum()) + np.finfo(float).tiny

    def cost(centre: float) -> float:
        """Minus the log-likelihood, if each moment has a noise level of its own."""
        energy, freedom, _ = test.leftover(sinogram, centre, reach)
        return float(freedom @ np.log(energy + rounding)) / 2

    bounds = (rough - slack, rough + slack)
    best = minimize_scalar(cost, bounds=bounds, options={"xatol": 0.01})
    rise = min(cost(best.x + step) for step in (-_HARMLESS, _HARMLESS)) - best.fun
    error = _HARMLESS / math.sqrt(2 * rise) if rise > 0 else math.inf
    # Scans are aligned on the middle, so a vague estimate must at least fit better than that.
    if abs(geometry.centre - rough) <= slack:
        is_better = cost(geometry.centre) - best.fun > _SIGNIFICANT_SHIFT**2 / 2
    else:
        is_better = coarse.beats_usual
    return Centre(float(best.x) if is_better or error <= _WANTED_ERROR else geometry.centre, error)


class _CoarseCentre(NamedTuple):
    """A centre, how far the true one may be from it, and the share that it leaves unexplained."""

    centre: float
    slack: float
    share: float
    beats_usual: bool


def _search_coarsely(sinogram: Array, geometry: Geometry) -> _CoarseCentre:
    """Over the whole detector; in a full turn also, more finely, over each of its ends."""
    margin = _FULL_TURN_MARGIN if geometry.is_full_turn else _MARGIN
    best = _best_centre(sinogram, geometry, margin, _LEAST_MARGIN)
    width = max(round(3 * margin * geometry.columns), 3 * _LEAST_MARGIN)
    if geometry.is_full_turn and width < geometry.columns:
        for start in (0, geometry.columns - width):
            end = _best_centre(sinogram[:, start : start + width], geometry, 0, _END_MARGIN)
            if _CLEARLY_BETTER * end.share < best.share:
                best = end._replace(centre=start + end.centre, beats_usual=True)
    return best


def _best_centre(sinogram: Array, geometry: Geometry, share: float, least: float) -> _CoarseCentre:
    """Of evenly spaced ones that keep this share of the columns, and `least`, from the ends."""
    binned, factor = _binned(sinogram)
    columns = binned.shape[1]
    margin = max(columns * share, least)
    test = _test(binned, geometry, min(margin / 2, _COARSE_MOMENTS), sinogram.shape[1])
    centres = np.arange(margin, columns - margin - 0.5, 0.5)
    shares = [test.leftover(binned, at, min(at + 0.5, columns - 0.5 - at)).share for at in centres]
    centres, best = (centres + 0.5) * factor - 0.5, int(np.argmin(shares))
    beats_usual = _CLEARLY_BETTER * shares[best] < np.interp(geometry.centre, centres, shares)
    return _CoarseCentre(float(centres[best]), 1.5 * factor, shares[best], bool(beats_usual))


def _binned(sinogram: Array) -> tuple[Array, int]:
    factor = max(sinogram.shape[1] // _COARSE_COLUMNS, 1)
    columns = sinogram.shape[1] // factor
    return sinogram[:, : columns * factor].reshape(-1, columns, factor).mean(2), factor


def _test(window: Array, geometry: Geometry, moments: float, width: float) -> Consistency:
    """For a window that stands for `width` of the geometry's columns.

    There must be several columns to a moment, or they could not sample its polynomial.
    """
    is_wide = overrun(window) > 0 and len(window) >= _VIEWS_FOR_STRETCH
    is_strip = geometry.is_full_turn and width < _STRIP * geometry.columns
    stretch = (math.inf if is_strip else _STRETCH) if is_wide else 1.0
    return Consistency(geometry.angles, max(int(moments), LEAST_MOMENTS), stretch)


def closes_full_turn(sinogram: Array, geometry: Geometry) -> bool:
    """Whether the last view leads into the first, where half a turn would mirror it."""
    views = len(sinogram)
    if views < _VIEWS_FOR_FAN or abs(np.ptp(geometry.angles) - 180) > 1.5 * 180 / views:
        return False
    columns = np.arange(geometry.columns)
    mirrored = np.interp(2 * geometry.centre - columns, columns, sinogram[0])
    step = np.median(np.diff(sinogram, axis=0).var(1))
    to_first, to_mirror = (np.var(sinogram[-1] - view) for view in (sinogram[0], mirrored))
    return bool(to_first < _CLEARLY_BETTER * step < to_mirror / _CLEARLY_BETTER)


def better_curvature(sinogram: Array, geometry: Geometry) -> float | None:
    """One over a source distance that fits a row clearly better than the geometry's, if any does.

    It is negative if the scan turned against its angles, which only a divergent beam can show.
    """
    from scipy.optimize import minimize_scalar

    binned, factor = _binned(sinogram)
    columns, centre = binned.shape[1], (geometry.centre + 0.5) / factor - 0.5
    near, far = sorted([centre, columns - 1 - centre])
    is_enough = len(binned) >= _VIEWS_FOR_FAN and np.ptp(geometry.angles) >= _SPAN_FOR_FAN
    if not is_enough or 2 * near < _LEAST_COLUMNS:
        return None
    moments = min(near / 2, _COARSE_MOMENTS, len(binned) / 4)

    @cache
    def misfit(tangent: float) -> float:
        """The typical variance of the low moments, in a fan with this tangent of its half angle."""
        angles, distance = np.copysign(1, tangent) * geometry.angles, far / (abs(tangent) or 1e-9)
        values, parallel = Fan(angles, columns, centre, source_distance=distance).as_parallel(
            binned
        )
        if len(values) < _VIEWS_FOR_FAN / 2:
            return math.inf
        test, reach = _test(binned, parallel, moments, columns), min(parallel.reaches) + 0.5
        energy, freedom, total = test.leftover(values, parallel.centre, reach)
        least = _INTERPOLATION_ERROR * total / len(values) + np.finfo(float).tiny
        return float(np.exp(np.average(np.log(energy / freedom + least), weights=freedom)))

    # Rebinning smooths the noise and shortens an open scan, and so seems to fit better. A fan is
    # therefore judged against its mirror image, to which it does the same.
    given = geometry.curvature * factor * far
    probe = given or _USUAL_FAN
    better, worse = sorted([misfit(probe), misfit(-probe)])
    if not given and worse < _SENSE_RATIO * better:
        return None
    sense = 1 if misfit(probe) <= misfit(-probe) else -1
    bounds, options = sorted([0, sense * _WIDEST_FAN]), {"xatol": _NARROWEST_FAN / 4}
    best = minimize_scalar(misfit, bounds=bounds, options=options)
    if given and sense > 0:
        is_better = geometry.is_full_turn and _CLEARLY_BETTER * best.fun < misfit(given)
    else:
        is_better = _SENSE_RATIO**2 * best.fun < misfit(
            -best.x
        ) and _SENSE_RATIO * best.fun < misfit(given)
    is_apart = abs(best.x - given) > _NARROWEST_FAN
    return float(best.x / factor / far) if is_better and is_apart else None
