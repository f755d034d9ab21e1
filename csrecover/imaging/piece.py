"""Restores pixels that fit in memory: an image or a tile."""

from dataclasses import replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.survey import Survey, refuse_infinity
from csrecover.progress import Progress
from csrecover.recovery.images.continuation import Solution, solve_stages
from csrecover.recovery.images.options import Options
from csrecover.recovery.images.task import ImageTask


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
    data = survey.normalised(planes)
    unknown = np.isnan(data)
    data[unknown] = 0
    operator = measurement.operator(data, ~unknown if unknown.any() else None)
    task = ImageTask(
        operator,
        data,
        survey.noise,
        options.strength,
        lower=-survey.offset / survey.scale if options.nonnegative else None,
        origin=tuple(start * measurement.upscale for start in origin),
    )
    stages, method = options.get_prior(task.dimensions).stages(task), options.get_method()
    solution = solve_stages(task, stages, method, operator.guess(data), progress=progress)
    x, base = operator.crop(solution.x), np.array(survey.offset)
    if measurement.upscale == 1:
        # Adding only the change keeps the digits that single precision would drop.
        x, base = x - data, np.where(unknown, survey.offset, planes)
    image = (base + x * np.float64(survey.scale)).astype(planes.dtype)
    if options.nonnegative:
        image[:] = np.maximum(image.real, 0)
    return replace(solution, x=image, noise=survey.sigma)
