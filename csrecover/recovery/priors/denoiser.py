"""Any function `denoiser(image, sigma)` as a prior.

Such a function is costly, and x − denoiser(fit(x)) need not be monotone. So each stage calls it
once, at the pilot p, and solves a monotone system with this in its place:

    shrink(v) = denoiser(p) + smooth(v − p)

Only the last stage puts the function itself in F, for a few calls, to learn whether x has settled.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.system import OutOfEvaluations
from csrecover.recovery.colour import OPPONENT, mix
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise, like_white
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.foreign import Denoise, ForeignDenoiser
from csrecover.recovery.schedule import Leg, Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage

# Most denoisers are made for noise between these shares of the range: 38 and 2 of 255 grey levels.
_FIRST_LEVEL, _LOWEST_LEVEL = 0.15, 0.008
# Between calls the denoiser is only approximated, so a stage need not be solved more closely.
_TOLERANCE = 0.02
# Missing k-space or measurements fill in slowly, and gain over 1 dB from the longer schedule.
_ROUNDS, _ROUNDS_IF_UNDERSAMPLED = 16, 40
# Every denoiser passes slow changes and damps quick ones; this stands for that between calls.
_SLOPE, _SMOOTHING = 0.5, 1.0
# x has settled if one more step would move it by this share of the level. A denoiser that picks
# patches or thresholds jumps a little at every call, so much less cannot be asked.
_SETTLED, _LAST_CALLS = 0.2, 20


@dataclass(frozen=True)
class DenoiserPrior(Prior):
    """`title` is what messages call the function."""

    function: Denoise
    title: str

    def reach(self, domain: Domain) -> int:
        return {1: 64, 2: 32, 3: 12}[domain.dimensions]

    def denoising(self, domain: Domain, noise: Noise) -> list[DenoisingStage]:
        return [DenoisingStage(self._frozen(domain, noise.colours), data_share=1, pilot_share=1)]

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        """The instrument's schedule, within the levels that a denoiser knows."""
        rounds = _ROUNDS_IF_UNDERSAMPLED if schedule.is_undersampled else _ROUNDS
        schedule = replace(
            schedule,
            whole=Leg(min(schedule.whole.first, _FIRST_LEVEL), rounds, pilot_share=1),
            lowest=max(schedule.lowest, _LOWEST_LEVEL),
            tolerance=_TOLERANCE,
            loosening=0,
            damping=0,
            has_head_start=False,
        )
        frozen = self._frozen(domain, OPPONENT)
        *stages, last = schedule.stages(sigma, frozen)
        live = _Live(frozen.denoiser, frozen.colours)
        check = replace(last, dictionary=live, tolerance=_SETTLED, pilot_share=0, momentum=0)
        return [*stages, replace(last, refit=0), check]

    def _frozen(self, domain: Domain, colours: Array) -> "_Frozen":
        denoiser = ForeignDenoiser(self.function, self.title)
        return _Frozen(denoiser, colours if domain.is_colour else None)


@dataclass(frozen=True)
class _Frozen:
    """The denoiser's answer at the pilot, continued linearly. `colours` made the planes of RGB."""

    denoiser: ForeignDenoiser
    colours: Array | None

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        denoised = self.denoise(pilot, level)
        widths = [0] + [_SMOOTHING] * (pilot.ndim - 1)
        return lambda planes: denoised + _SLOPE * ndimage.gaussian_filter(planes - pilot, widths)

    def denoise(self, planes: Array, level: Level) -> Array:
        sigma = float(np.sqrt(np.mean(np.square(level.size))))
        if level.spectrum is not None:
            sigma *= float(like_white(level.spectrum)[0])
        if self.colours is None:
            return np.stack([self.denoiser(plane, sigma) for plane in planes])
        rgb = np.moveaxis(mix(np.linalg.inv(self.colours), planes), 0, -1)
        return mix(self.colours, np.moveaxis(self.denoiser(rgb, sigma), -1, 0))


class _Live(_Frozen):
    """The denoiser itself, for as many calls as it is allowed."""

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        calls = iter(range(_LAST_CALLS))

        def shrink(planes: Array) -> Array:
            if next(calls, None) is None:
                raise OutOfEvaluations
            return self.denoise(planes, level)

        return shrink
