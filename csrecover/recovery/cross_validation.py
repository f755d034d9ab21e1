"""A rough image from most of the data, and what the rest then say of it and of the noise.

Two estimates are tried on the same held-out data: a smooth least-squares image, which is the plain
answer, and the prior's image along a short path of falling levels. The better is the start of the
final stages, so little of this work is spent on the check alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.check.comparison import choose, has_passed_minimum
from csrecover.recovery.check.folds import HELD_OUT, scattered
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.smooth import Smoothing
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.linear import random_vector
from csrecover.recovery.moments import root_mean_square
from csrecover.recovery.noise import Noise, patch_shape, windows
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.reconstruct import each_stage, run_stages
from csrecover.recovery.schedule import Leg, Schedule, falling
from csrecover.recovery.stages import FitStage
from csrecover.recovery.units import Units

# A datum that departs from a constant image by this many times the median, as the centre of
# k-space does, carries too much of the image to be held out. Chosen by hand.
_INDISPENSABLE = 10
# Small problems get more folds, until so many data have been held out: an error is then known to
# about 6%, which is 1 / √(2 × 150).
_ENOUGH_HELD_OUT = 150
_MOST_FOLDS = 5
# Pixels, frames and bands: the widths of the filter that makes the smooth image. Chosen by hand.
_WIDTHS = {"C": 0.35, "T": 0.35, "Z": 0.7, "Y": 0.7, "X": 0.7}
# The tolerance of the smooth image, as a share of its contrast, where a fit has a closed form and
# where it has none. With fewer data the image settles more slowly, so it falls with the density.
_CLOSE = 0.02
_ROUGH = 0.1
# The weight on x in a fit, for an operator whose typical singular value is 1. Chosen by hand.
MU = 0.2
# Shares of the intensity range. Chosen by hand, like the constants below.
_LEVELS = falling(0.1, 0.004, 8)
# The path's μ is at least this times the mean square of the residual over the level's square, so
# that an ill-conditioned A does not amplify noise that has yet to be measured.
# `tuning/operators.py noise` scores it.
_MU_PER_MISFIT = 0.5
# A datum whose squared error is under this share of the usual one counts for less than others.
_SMALL_ERROR = 0.3
# The noise is at most this times the level that predicts best. The same script scores it.
_NOISE_PER_LEVEL = 2.3
# A shrink leaves a residual of about its level. One of this many times the level is noise that no
# image can explain.
_UNEXPLAINABLE = 1.5


@dataclass(frozen=True, eq=False)
class HeldOutImage:
    """An image that was made without the `held` data, in the units of those data.

    Attributes:
        eligible: which data could have been held out.
        errors: of its prediction of each held-out datum, and NaN for the others.
        baseline: the same for the best constant image.
        spread: the image's intensity range, which levels are shares of.
        noise: the deviation of a datum, if it has been estimated.
    """

    x: Array
    eligible: Array
    held: Array
    errors: Array
    baseline: Array
    spread: float
    effort: Effort
    noise: float = math.nan


def eligible_data(operator: LinearMap, data: Array, measured: Array) -> Array:
    """Which of the `measured` data may be held out."""
    sizes = np.abs(data - operator.forward(operator.constant(data)))
    usual = np.median(sizes[measured & (sizes > 0)]) if sizes[measured].any() else 0
    return measured & (sizes <= _INDISPENSABLE * usual)


def smooth_estimate(
    operator: LinearMap, data: Array, domain: Domain, eligible: Array, method: Method
) -> HeldOutImage:
    """Least squares with a penalty on roughness. It is linear, so it needs no scale or noise."""
    units = Units.of(data)
    whole = Gaussian(operator, units.inward(data), Noise(0.0), domain=domain)
    errors, baseline = np.full((2, *data.shape), np.nan, whole.data.dtype)
    widths = [_WIDTHS[axis] * (axis != "C" or domain.is_spectral) for axis in domain.axes]
    rows = eligible.reshape(len(eligible), -1).all(1) if operator.has_rows else eligible
    wanted = math.ceil(_ENOUGH_HELD_OUT / max(HELD_OUT * rows.sum(), 1))
    effort = Effort()
    for turn in reversed(range(min(wanted, _MOST_FOLDS))):
        held = np.broadcast_to((scattered(np.ones_like(rows), turn) & rows).T, data.shape[::-1]).T
        most = _without(whole, held)
        x = most.operator.constant(most.data)
        left = whole.residual(x)
        baseline[held] = left[held]
        is_cheap = most.operator.fit_by is FitBy.CLOSED_FORM
        tolerance = (_CLOSE if is_cheap else _ROUGH) * operator.density
        size = _contrast(most, left * ~held)
        unit = replace(most, data=most.data / np.float32(size))
        stage = FitStage(Smoothing(tuple(widths)), 1.0, MU, tolerance)
        x, spent = run_stages(unit, [stage], method, x / np.float32(size))
        errors[held], effort = whole.residual(x * np.float32(size))[held], effort + spent
    spread = intensity_range(unit.fit(x, MU, tolerance)) * size
    x, errors, baseline = map(units.outward, (x * np.float32(size), errors, baseline))
    return HeldOutImage(
        x, eligible, held, errors, baseline, spread * units.scale, effort.without_history()
    )


def rough_estimate(
    whole: Gaussian,
    smooth: HeldOutImage,
    prior: Prior,
    method: Method,
    noise_gains: Array | float | None,
    progress: Progress | None = None,
) -> HeldOutImage:
    """The prior's image at the level that best predicts the held-out data.

    `whole` is in shares of the smooth image's spread. The noise is estimated unless `noise_gains`
    is None: those are what the noise of each datum has been multiplied by.
    """
    units, held = Units(smooth.spread), smooth.held
    most = _without(whole, held)
    images: list[Array] = []
    residuals: list[Array] = []
    errors: list[float] = []
    path = each_stage(most, _path(most, prior), method, whole.confine(units.inward(smooth.x)))
    for x, effort in path:  # noqa: B007
        images.append(x)
        residuals.append(whole.residual(x))
        errors.append(float(np.abs(residuals[-1][held]).sum()))
        if progress:
            progress(len(errors) / len(_LEVELS))
        if has_passed_minimum(errors, rise=1.01, patience=2):
            break
    best = _best(np.abs([residual[held] for residual in residuals]))
    noise = math.nan
    if noise_gains is not None:
        noise = _noise(most, held, images, residuals, best, noise_gains) * units.scale
    return replace(
        smooth,
        x=units.outward(images[best]),
        errors=np.where(held, units.outward(residuals[best]), np.nan),
        effort=smooth.effort + effort.without_history(),
        noise=noise,
    )


def _path(data: Gaussian, prior: Prior) -> list[FitStage]:
    """The prior's dictionaries at `_LEVELS`."""
    enough = Leg(1, len(_LEVELS), 0.42)
    schedule = Schedule(
        whole=enough,
        opening=replace(enough, count=0),
        refining=enough,
        tolerance=0.04,
        momentum=0.6,
        refits=False,
        is_undersampled=data.is_undersampled,
    )
    share = _MU_PER_MISFIT * data.operator.density
    stages = [one for one in prior.fitting(data.domain, 0, schedule) if isinstance(one, FitStage)]
    return [
        replace(stage, level=level, mu=MU, mu_per_misfit=share / level**2)
        for stage, level in zip(stages, _LEVELS, strict=False)
    ]


def _noise(
    most: Gaussian,
    held: Array,
    images: list[Array],
    residuals: list[Array],
    best: int,
    gains: Array | float,
) -> float:
    """The deviation of a datum: the lesser of two bounds from above, or else one from below.

    1. Noise makes a higher level predict best.
    2. It shows in what the data would add to the image, even where the image is flat.
    3. Where the data are redundant, it is what the lowest level still leaves unexplained.
    """
    per_datum = 2**0.5 if np.iscomplexobj(images[0]) else 1
    typical_gain = root_mean_square(np.broadcast_to(np.transpose(gains), held.shape[::-1]))
    bound = _NOISE_PER_LEVEL * _LEVELS[best]
    at = min(range(len(images)), key=lambda at: abs(math.log(_LEVELS[at] / bound)))

    def added(data: Array, accuracy: float) -> float:
        fit = replace(most, data=(data * ~held).astype(most.data.dtype), lower=None).fit
        return _quiet_level(fit(np.zeros_like(images[at]), MU, accuracy))

    unit_noise = random_vector(held.size, most.data.dtype).reshape(held.shape)
    unit_noise = (unit_noise.T * np.transpose(gains)).T / root_mean_square(unit_noise)
    accuracy = 0.05 * most.operator.density**0.5
    in_flats = added(residuals[at], accuracy * root_mean_square(residuals[at][~held]))
    in_flats /= added(unit_noise, accuracy * typical_gain) or 1
    left = root_mean_square(residuals[-1][~held])
    is_redundant = left > _UNEXPLAINABLE * per_datum * _LEVELS[len(images) - 1]
    return max(min(per_datum * bound / typical_gain, in_flats), is_redundant * left / typical_gain)


def _contrast(data: Gaussian, left: Array) -> float:
    """About the deviation of the image from a constant, which has `left` this of the data."""
    whitened = data.operator.precondition(left, MU)
    return (
        float(np.sqrt(np.vdot(left, whitened).real / np.count_nonzero(left))) if left.any() else 1.0
    )


def _best(errors: Array) -> int:
    """The lowest level that predicts as well as any, from a row of errors for each.

    Each datum's errors are divided by their own size, lest a few large data decide.
    """
    squares = errors**2
    sizes = squares.mean(0) + _SMALL_ERROR * errors.mean() ** 2 if errors.any() else 1
    return choose(dict(reversed(list(enumerate(squares / sizes)))))


def _without(whole: Gaussian, held: Array) -> Gaussian:
    return replace(whole, operator=whole.operator.subset(~held), data=whole.data * ~held)


def _quiet_level(planes: Array) -> float:
    """The root mean square in a patch that is quieter than nine out of ten."""
    planes = planes.reshape(-1, *planes.shape[1:][-3:])
    energies = (np.abs(windows(planes, patch_shape([planes]), 8000)) ** 2).mean(-1)
    return float(np.sqrt(np.quantile(energies, 0.1)))
