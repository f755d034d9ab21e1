"""Any function `denoiser(image, sigma)` as a prior.

Such a function is costly, and x − denoiser(fit(x)) need not be monotone. So each stage calls it
once, at the pilot p, and solves a monotone system with this in its place:

    shrink(v) = denoiser(p) + smooth(v − p)

Only the last stage puts the function itself in F, for a few calls, to learn whether x has settled.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector
from csrecover.engine.system import OutOfEvaluations
from csrecover.recovery.frames.base import Level, Shrink, like_white
from csrecover.recovery.images.colour import mix
from csrecover.recovery.images.continuation import Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.priors.base import LEAST_MU, falling
from csrecover.recovery.priors.foreign import Denoise, ForeignDenoiser
from csrecover.recovery.priors.proximal import DenoisingStage, FitStage

_FIRST_LEVEL, _LOWEST_LEVEL = 0.15, 0.008
# Missing k-space or measurements fill in slowly, and gain over 1 dB from the longer schedule.
_ROUNDS, _ROUNDS_IF_UNDERSAMPLED = 16, 40
# Every denoiser passes slow changes and damps quick ones; this stands for that between calls.
_SLOPE, _SMOOTHING = 0.5, 1.0
# x has settled if one more step would move it by this share of the level. A denoiser that picks
# patches or thresholds jumps a little at every call, so much less cannot be asked.
_SETTLED, _LAST_CALLS = 0.2, 20


@dataclass(frozen=True)
class DenoiserPrior:
    """`title` is what messages call the function."""

    function: Denoise
    title: str

    def reach(self, dimensions: int) -> int:
        return {1: 64, 2: 32, 3: 12}[dimensions]

    def stages(self, task: ImageTask) -> list[Stage]:
        frame = _Frozen(ForeignDenoiser(self.function, self.title), task.noise.colours)
        if task.is_denoising:
            return [DenoisingStage(frame, data_share=1, pilot_share=1)]
        sigma = task.sigma
        last = max(sigma, _LOWEST_LEVEL)

        def stage(level: float) -> FitStage:
            # As for the patch priors. With less, weak denoisers let a deblurring fit grow noise.
            mu = max(0.48 * (sigma / level) ** 2, LEAST_MU)
            return FitStage(frame, level, mu, tolerance=0.02, pilot_share=1)

        live, refit = _Live(frame.denoiser, frame.colours), 1 - (sigma / last) ** 2
        check = replace(stage(last), frame=live, tolerance=_SETTLED, pilot_share=0, refit=refit)
        is_undersampled = task.operator.density < 1 and not task.sees_pixels
        rounds = _ROUNDS_IF_UNDERSAMPLED if is_undersampled else _ROUNDS
        return [*map(stage, falling(_FIRST_LEVEL, last, rounds)), check]


@dataclass(frozen=True)
class _Frozen:
    """The denoiser's answer at the pilot, continued linearly. `colours` made the planes of RGB."""

    denoiser: ForeignDenoiser
    colours: Vector

    def shrinkage(self, pilot: Vector, level: Level, reused: bool) -> Shrink:
        denoised = self.denoise(pilot, level)
        widths = [0] + [_SMOOTHING] * (pilot.ndim - 1)
        return lambda planes: denoised + _SLOPE * ndimage.gaussian_filter(planes - pilot, widths)

    def denoise(self, planes: Vector, level: Level) -> Vector:
        sigma = float(np.sqrt(np.mean(np.square(level.size))))
        if level.spectrum is not None:
            sigma *= float(like_white(level.spectrum)[0])
        if len(planes) != 3:
            return np.stack([self.denoiser(plane, sigma) for plane in planes])
        rgb = np.moveaxis(mix(np.linalg.inv(self.colours), planes), 0, -1)
        return mix(self.colours, np.moveaxis(self.denoiser(rgb, sigma), -1, 0))


class _Live(_Frozen):
    """The denoiser itself, for as many calls as it is allowed."""

    def shrinkage(self, pilot: Vector, level: Level, reused: bool) -> Shrink:
        calls = iter(range(_LAST_CALLS))

        def shrink(planes: Vector) -> Vector:
            if next(calls, None) is None:
                raise OutOfEvaluations
            return self.denoise(planes, level)

        return shrink
