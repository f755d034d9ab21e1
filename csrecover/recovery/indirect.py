"""Images from data that are not pixels: k-space, or any linear measurements.

    smooth image → rough image and noise → the check → the final stages on all the data

The first two leave out a tenth of the data, which the check then uses.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.progress import Progress, portion
from csrecover.recovery.check.figures import Agreement, misfit, predicted
from csrecover.recovery.cross_validation import (
    HeldOutImage,
    eligible_data,
    rough_estimate,
    smooth_estimate,
)
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import Noise
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import Leg, Schedule
from csrecover.recovery.units import Units
from csrecover.recovery.validation import fails_to_predict, is_flat

# What was not measured fills in slowly and steadily from stage to stage. So many rough stages,
# each started ahead along that path, go further than a few exact ones. The rough image has taken
# the place of the opening. `tuning/operators.py schedule` scores these constants.
SCHEDULE = Schedule(
    whole=Leg(0.1, 16, 0.2),
    opening=Leg(0.1, 0, 0.2),
    refining=Leg(0.08, 0, 0.52),
    lowest=0.006,
    last_per_noise=0.4,
    mu=0.52,
    tolerance=0.02,
    momentum=0.6,
)
# Frames and bands borrow from each other only once their motion or their spectra have been found.
SERIES_SCHEDULE = replace(SCHEDULE, refining=Leg(0.08, 0, 0.42), tolerance=0.015, momentum=0.85)
# Stages that are added each time the data per pixel are halved, and the most halvings that count.
_STAGES_PER_HALVING = 8
_MOST_HALVINGS = 3
# A share of the range. Up to it, the last level is the noise itself: many stages at a lower one
# would settle on the noise. Chosen by hand.
_FAINT_NOISE = 0.009


def solve_indirect(
    operator: LinearMap, data: Array, measured: Array, options: Options, progress: Progress | None
) -> tuple[Solution, bool]:
    """For data with equal noise, of which some were `measured`. Results are in double.

    The second is whether the image fails to predict held-out data.
    """
    domain, method = Domain.in_space(operator.shape), options.get_method()
    smooth = smooth_estimate(
        operator, data, domain, eligible_data(operator, data, measured), method
    )
    rough = rough_image(operator, data, domain, smooth, options, 1.0, portion(progress, 0, 2))
    noise = rough.noise if options.noise is None else options.noise
    found = final_image(
        operator, data, measured, domain, noise, rough, options, progress=portion(progress, 1, 2)
    )
    fails, effort = fails_to_predict(
        operator, data, domain, smooth, rough, options.noise or 0.0, method
    )
    return replace(found.cropped(operator), effort=found.effort + effort), fails


def rough_image(
    operator: LinearMap,
    data: Array,
    domain: Domain,
    smooth: HeldOutImage,
    options: Options,
    noise_gains: Array | float | None,
    progress: Progress | None,
) -> HeldOutImage:
    """By the default prior. With another and a known noise, the smooth image serves."""
    if options.noise is not None:
        noise_gains = None
    if noise_gains is None and options.prior_name not in ("patches", "nonlocal"):
        return smooth
    term = _term(operator, data, domain, 0.0, Units(smooth.spread), options)
    prior, method = Options().prior_on(domain), options.get_method()
    return rough_estimate(replace(term, strength=1.0), smooth, prior, method, noise_gains, progress)


def final_image(
    operator: LinearMap,
    data: Array,
    measured: Array,
    domain: Domain,
    noise: float,
    rough: HeldOutImage,
    options: Options,
    *,
    max_iter: int | None = None,
    progress: Progress | None = None,
    watch: Callable[[Array, Effort], bool] | None = None,
) -> Solution:
    """From the rough image and all the data, whose deviation is `noise`."""
    units = Units(rough.spread, np.iscomplexobj(data))
    term = _term(operator, data, domain, noise, units, options)
    found = reconstruct(
        term,
        options.prior_on(domain),
        _schedule(term),
        options.get_method(),
        term.confine(units.inward(rough.x)),
        max_iter,
        progress,
        options.keep_details,
        watch and (lambda x, effort: watch(units.outward(x), rough.effort + effort)),
    )
    check = _agreement(term.residual(found.x)[measured], noise / units.scale, data, rough)
    x, effort = units.outward(found.x), rough.effort + found.effort
    return replace(found, x=x, effort=effort, noise=noise, check=check)


def plain_image(
    operator: LinearMap,
    data: Array,
    measured: Array,
    noise: float,
    smooth: HeldOutImage,
    options: Options,
) -> Solution:
    """The smooth image as the answer, in the place of `final_image`."""
    x = smooth.x.clip(0) if options.nonnegative else smooth.x
    check = _agreement((data - operator.forward(x))[measured], noise, data, smooth)
    return Solution(x, smooth.effort, noise, check=check)


def _agreement(residual: Array, noise: float, data: Array, tested: HeldOutImage) -> Agreement:
    held = ~np.isnan(tested.errors) & (not is_flat(data, tested))
    return Agreement(misfit(residual, noise), predicted(tested.baseline[held], tested.errors[held]))


def _term(
    operator: LinearMap, data: Array, domain: Domain, noise: float, units: Units, options: Options
) -> Gaussian:
    return Gaussian(
        operator,
        units.inward(data),
        Noise(float(np.float32(units.sigma(noise)))),
        options.strength,
        lower=0.0 if options.nonnegative else None,
        domain=domain,
        bounds_fit=operator.has_rows,
    )


def _schedule(data: Gaussian) -> Schedule:
    """The fewer the data, the more stages. Its noise is that of a datum, not `Gaussian.sigma`."""
    density = data.operator.density
    schedule = SERIES_SCHEDULE if data.domain.has_time or data.domain.is_spectral else SCHEDULE
    extra = round(_STAGES_PER_HALVING * min(math.log2(1 / density), _MOST_HALVINGS))
    return replace(
        schedule,
        whole=replace(schedule.whole, count=schedule.whole.count + extra),
        refining=replace(schedule.refining, count=extra),
        lowest=max(schedule.lowest, min(data.noise.sigma, _FAINT_NOISE)),
        last_per_noise=schedule.last_per_noise / density**0.5,
        mu=schedule.mu / density,
    )
