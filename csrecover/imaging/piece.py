"""Restores one array that fits in memory: an image, a tile or a k-space."""

from dataclasses import replace
from math import prod

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.imaging.settings import Settings
from csrecover.imaging.survey import Survey, refuse_infinity
from csrecover.machine import memory_size
from csrecover.progress import Progress
from csrecover.recovery.images.continuation import Solution, solve_stages
from csrecover.recovery.images.indirect import solve_indirect
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.operators.base import Operator
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.fourier import Fourier
from csrecover.recovery.operators.sampling import Sampling

_KSPACE_BYTES_PER_PIXEL = 800


def restore_pixels(
    planes: Vector,
    settings: Settings,
    survey: Survey,
    origin: tuple[int, ...] = (0, 0, 0),
    progress: Progress | None = None,
) -> Solution:
    """`planes` holds NaN where pixels are missing, and starts at `origin` in the whole image."""
    refuse_infinity(planes)
    data = survey.normalised(planes)
    unknown = np.isnan(data)
    data[unknown] = 0
    operator = _operator(data, ~unknown if unknown.any() else None, settings)
    task = ImageTask(
        operator,
        data,
        survey.noise,
        settings.strength,
        lower=-survey.offset / survey.scale if settings.nonnegative else None,
        origin=tuple(start * settings.upscale for start in origin),
    )
    stages = settings.prior.stages(task)
    solution = solve_stages(task, stages, settings.method, operator.guess(data), progress=progress)
    x, base = operator.crop(solution.x), np.array(survey.offset)
    if settings.upscale == 1:
        # Adding only the change keeps the digits that single precision would drop.
        x, base = x - data, np.where(unknown, survey.offset, planes)
    image = (base + x * np.float64(survey.scale)).astype(planes.dtype)
    if settings.nonnegative:
        image[:] = np.maximum(image.real, 0)
    return replace(solution, x=image, noise=survey.sigma)


def restore_kspace(kspace: Vector, settings: Settings, progress: Progress | None) -> Solution:
    """`kspace` holds zero or NaN where nothing was sampled."""
    refuse_infinity(kspace)
    data = np.nan_to_num(kspace).astype(complex)
    operator = Fourier(data != 0, _operator(data, None, settings))
    solution = solve_indirect(
        operator,
        data,
        settings.prior,
        settings.method,
        noise=settings.noise,
        nonnegative=settings.nonnegative,
        strength=settings.strength,
        progress=progress,
    )
    return replace(solution, x=solution.x.astype(np.result_type(kspace, 1j)))


def check_kspace_fits(sides: tuple[int, ...], upscale: int) -> None:
    """Every sample of k-space bears on every pixel, so it cannot be split into tiles."""
    needed = prod(side * upscale for side in sides) * _KSPACE_BYTES_PER_PIXEL
    present = memory_size()
    if needed > present:
        raise InputError(
            f"k-space cannot be tiled, and this needs about {needed / 2**30:.0f} GiB of the "
            f"machine's {present / 2**30:.0f}; restore it slice by slice, or on a larger machine"
        )


def _operator(data: Vector, known: Vector | None, settings: Settings) -> Operator:
    sampling = Sampling(data.shape, known, settings.upscale)
    if settings.kernel is None:
        return sampling
    return Blur(settings.kernel, sampling, np.iscomplexobj(data))
