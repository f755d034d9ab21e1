"""Any function `denoiser(image, sigma)` as a prior.

Such a function is costly, and x − denoiser(fit(x)) need not be monotone. So each stage calls it
once, at the pilot p, and solves a monotone system with this in its place:

    shrink(v) = denoiser(p) + smooth(v − p)

Only the last stage puts the function itself in F, for a few calls, to learn whether x has settled.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.system import OutOfEvaluations
from csrecover.recovery.colour import OPPONENT, mix
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise, like_white
from csrecover.recovery.operators.base import FitBy
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.foreign import Denoise, ForeignDenoiser
from csrecover.recovery.schedule import Leg, Schedule
from csrecover.recovery.stages import DenoisingStage, Equation, FitStage

# Shares of the range. Most denoisers are made for noise between 38 and 2 of 255 grey levels.
_FIRST_LEVEL = 0.15
_LOWEST_LEVEL = 0.008
# A share of the level. Between calls the denoiser is only approximated, so a stage need not be
# solved more closely. Chosen by hand, like the constants below that name no other source.
_TOLERANCE = 0.02
# Stages, and so calls. Missing k-space or measurements fill in slowly, and need more.
_ROUNDS = 16
_ROUNDS_IF_UNDERSAMPLED = 40
# Every denoiser passes slow changes and damps quick ones. Between calls it is taken for this
# factor times a Gaussian filter of this width in pixels.
_SLOPE = 0.5
_SMOOTHING = 1.0
# x has settled if one more step would move it by this share of the level. A denoiser that picks
# patches or thresholds jumps a little at every call, so much less cannot be asked.
_SETTLED = 0.2
_MOST_LAST_CALLS = 20
# Pixels, by the dimensions of space. Data further away are taken not to change a pixel.
_REACH = {1: 64, 2: 32, 3: 12}
# The residual over the noise at which denoisers of every kind deblur best. It is under 1, since the
# image takes up some of the noise. `tuning/operators.py denoisers` scores it.
BEST_MISFIT = 0.95
# The residual grows about as this power of μ.
_MISFIT_POWER = 1 / 3
# The least and the most that μ may be multiplied by to reach that residual.
_FACTORS = (0.35, 2.0)
# At a level above this many times the noise, the residual is mostly the denoiser's own bias.
_TELLING_LEVEL = 3.0


@dataclass(frozen=True)
class DenoiserPrior(Prior):
    """`title` is what messages call the function."""

    function: Denoise
    title: str

    def reach(self, domain: Domain) -> int:
        return _REACH[len(domain.space)]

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
        live = _Live(**vars(frozen))
        check = replace(last, dictionary=live, tolerance=_SETTLED, pilot_share=0, momentum=0)
        shared = _Discrepancy()
        stages += [replace(last, refit=0), check]
        return [_CalibratedStage(**vars(stage), discrepancy=shared) for stage in stages]

    def _frozen(self, domain: Domain, colours: Array) -> "_Frozen":
        denoiser = ForeignDenoiser(self.function, self.title)
        return _Frozen(denoiser, colours if domain.is_colour else None, domain.has_time)


class _Discrepancy:
    """Morozov's discrepancy principle: a factor on μ that brings the residual to the noise.

    Denoisers differ in how much they remove at the same sigma. Under blur, one μ for all would
    leave the image soft with one of them, and let the noise through with another.
    """

    def __init__(self) -> None:
        self._factor = 1.0

    def factor(self, data: Gaussian, x: Array, level: float) -> float:
        """For the next stage. Only where the data are redundant does their residual show noise."""
        is_iterated = data.operator.fit_by in (FitBy.CONJUGATE_GRADIENTS, FitBy.QUASI_NEWTON)
        if is_iterated and not data.is_undersampled and level <= _TELLING_LEVEL * data.noise.sigma:
            left = data.residual(x)
            parts = int(np.count_nonzero(left)) * (1 + np.iscomplexobj(left))
            misfit = float(np.linalg.norm(left)) / max(parts, 1) ** 0.5 / data.noise.sigma
            # `strength` multiplies μ by its square.
            wanted = BEST_MISFIT * data.strength ** (2 * _MISFIT_POWER)
            # Half a step, as the image follows μ with a lag.
            step = (wanted / misfit) ** (0.5 / _MISFIT_POWER) if misfit else 1.0
            self._factor = float(np.clip(self._factor * step, *_FACTORS))
        return self._factor


@dataclass(frozen=True)
class _CalibratedStage(FitStage):
    """All the stages of a run share one `discrepancy`."""

    discrepancy: _Discrepancy = field(kw_only=True)

    def step(self, data: Gaussian, x: Array, method: Method) -> Equation:
        mu = self.mu * self.discrepancy.factor(data, x, self.level)
        return FitStage.step(replace(self, mu=mu), data, x, method)


@dataclass(frozen=True)
class _Frozen:
    """The denoiser's answer at the pilot, continued linearly. `colours` made the planes of RGB."""

    denoiser: ForeignDenoiser
    colours: Array | None
    has_time: bool

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        denoised = self.denoise(pilot, level)
        widths = [0] * (1 + self.has_time) + [_SMOOTHING] * (pilot.ndim - 1 - self.has_time)
        return lambda planes: denoised + _SLOPE * ndimage.gaussian_filter(planes - pilot, widths)

    def denoise(self, planes: Array, level: Level) -> Array:
        sigma = float(np.sqrt(np.mean(np.square(level.size))))
        if level.spectrum is not None:
            sigma *= float(like_white(level.spectrum)[0])
        if self.has_time:
            return np.stack([self._frame(one, sigma) for one in planes.swapaxes(0, 1)], 1)
        return self._frame(planes, sigma)

    def _frame(self, planes: Array, sigma: float) -> Array:
        if self.colours is None:
            return np.stack([self.denoiser(plane, sigma) for plane in planes])
        rgb = np.moveaxis(mix(np.linalg.inv(self.colours), planes), 0, -1)
        return mix(self.colours, np.moveaxis(self.denoiser(rgb, sigma), -1, 0))


class _Live(_Frozen):
    """The denoiser itself, for as many calls as it is allowed."""

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        calls = iter(range(_MOST_LAST_CALLS))

        def shrink(planes: Array) -> Array:
            if next(calls, None) is None:
                raise OutOfEvaluations
            return self.denoise(planes, level)

        return shrink
