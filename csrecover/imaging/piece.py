"""Restores pixels that fit in memory: an image or a tile."""

from dataclasses import replace

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.photons import (
    LEAST_VARIANCE,
    Counts,
    denoise_counts,
    local_mean,
    with_light_kept,
)
from csrecover.imaging.survey import KERNEL_ERROR, Survey, refuse_infinity
from csrecover.progress import Progress, portion
from csrecover.recovery.images.bounds import with_lower_bounds
from csrecover.recovery.images.continuation import Solution, solve_stages
from csrecover.recovery.images.options import Options
from csrecover.recovery.images.sequence import in_sequence
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.jpeg.stages import within_intervals
from csrecover.recovery.noise.photons import Photons
from csrecover.recovery.operators.sampling import enlarge
from csrecover.recovery.operators.weighted import Weighted

# In units of the scale: an object this far above the median is far brighter than the scene, and
# the scene is taken to go no further than this below its darkest datum.
_BRIGHT, _UNDERSHOOT = 4.0, 0.15
# No datum's variance is taken for less than this share of the typical one.
_LEAST_SHARE = 0.05
# A result with this many times the steps between pixels that the data have is all grain.
_AMPLIFIED = 1.5


def restore_pixels(
    planes: Vector,
    measurement: Measurement,
    options: Options,
    survey: Survey,
    origin: tuple[int, ...] = (0, 0, 0),
    progress: Progress | None = None,
) -> Solution:
    """`planes` holds NaN where pixels are missing, and starts at `origin` in the whole image."""
    refuse_infinity(planes)
    if survey.channels:
        parts = [
            restore_pixels(plane[None], measurement, options, own, origin, portion(progress, i, 3))
            for i, (plane, own) in enumerate(zip(planes, survey.channels, strict=True))
        ]
        solution = in_sequence(parts, np.concatenate([part.x for part in parts]))
    elif survey.photons and measurement.kernel is None and measurement.upscale == 1:
        solution = _denoise_photons(planes, survey.photons, options, survey, origin, progress)
    else:
        solution = _fit(planes, measurement, options, survey, origin, progress)
    image = solution.x.astype(planes.dtype)
    if options.nonnegative:
        image[:] = np.maximum(image.real, 0)
    if survey.overlooked and _roughness(image) > _AMPLIFIED * _roughness(planes):
        doubt(
            f"the image's noise is about {survey.overlooked:.3g}, more than was allowed for, so "
            "deblurring has amplified it; raise noise or strength, or leave both out"
        )
    return replace(solution, x=image, noise=survey.sigma)


def _denoise_photons(
    planes: Vector,
    photons: Photons,
    options: Options,
    survey: Survey,
    origin: tuple[int, ...],
    progress: Progress | None,
) -> Solution:
    counts = photons.counts(planes.astype(float)).astype(np.float32)
    typical, bright = photons.counts(survey.offset + np.array([0, survey.scale])).tolist()
    solution = denoise_counts(Counts(counts, typical, bright, origin), options, progress)
    means = np.maximum(solution.x, 0) if photons.counted else solution.x
    means = with_light_kept(means, np.nan_to_num(counts - means))
    return replace(solution, x=photons.dark + photons.gain * means.astype(float))


def _fit(
    planes: Vector,
    measurement: Measurement,
    options: Options,
    survey: Survey,
    origin: tuple[int, ...],
    progress: Progress | None,
) -> Solution:
    data = survey.normalised(planes)
    unknown = np.isnan(data)
    lower = _lower_bound(data, measurement, options, survey)
    weights = _weights(data, survey)
    data[unknown] = 0
    operator = measurement.operator(data, ~unknown if unknown.any() else None)
    task = ImageTask(
        operator if weights is None else Weighted(operator, weights),
        data if weights is None else weights * data,
        survey.noise,
        options.strength,
        lower,
        origin=tuple(start * measurement.upscale for start in origin),
    )
    clipped = measurement.clipped(planes)
    stages = within_intervals(options.get_prior(task.dimensions).stages(task), task)
    stages = with_lower_bounds(stages, clipped)
    start = operator.guess(data)
    solution = solve_stages(task, stages, options.get_method(), start, progress=progress)
    x, base = operator.crop(solution.x), np.array(survey.offset)
    if light := _light(survey):
        lost = (data - operator.forward(solution.x)) / light.gain
        lost = enlarge(lost if clipped is None else lost * ~clipped, measurement.upscale)
        x = light.dark + light.gain * with_light_kept(light.counts(x), lost)
    if measurement.upscale == 1:
        # Adding only the change keeps the digits that single precision would drop.
        x, base = x - data, np.where(unknown, survey.offset, planes)
    return replace(solution, x=base + x * np.float64(survey.scale))


def _light(survey: Survey) -> Photons | None:
    """For an image whose light is to be kept, the zero and a unit of it in the normalised data."""
    if survey.photons:
        return survey.photons.in_units(survey.offset, survey.scale)
    if survey.least is not None:
        return Photons(survey.noise.sigma, (survey.least - survey.offset) / survey.scale)
    return None


def _weights(data: Vector, survey: Survey) -> Vector | None:
    """The typical deviation of the noise over that of each datum, where they differ."""
    if survey.photons is None:
        return None
    photons = survey.photons.in_units(survey.offset, survey.scale)
    typical = survey.noise.sigma**2
    least = max(LEAST_VARIANCE * photons.gain**2, _LEAST_SHARE * typical, KERNEL_ERROR**2)
    return np.sqrt(typical / (photons.variance(local_mean(data)) + least), dtype=np.float32)


def _lower_bound(
    data: Vector, measurement: Measurement, options: Options, survey: Survey
) -> float | None:
    """In the units of the normalised data."""
    values = [0.0 if options.nonnegative else None, survey.least]
    bounds = [(value - survey.offset) / survey.scale for value in values if value is not None]
    if measurement.kernel is not None and not np.iscomplexobj(data) and (data > _BRIGHT).any():
        # Without this, the rings around a bright object are deeper than the scene's whole range.
        bounds.append(float(np.nanmin(data)) - _UNDERSHOOT)
    return max(bounds, default=None)


def _roughness(planes: Vector) -> float:
    steps = np.abs(np.diff(planes, axis=int(np.argmax(planes.shape[1:])) + 1))
    steps = steps[~np.isnan(steps)]
    return float(np.median(steps)) if steps.size else np.nan
