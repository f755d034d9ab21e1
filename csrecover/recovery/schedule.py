"""Continuation: the falling levels at which a prior is balanced against the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from csrecover.recovery.dictionaries.base import Dictionary
from csrecover.recovery.stages import FitStage

# A fit with less weight on x would amplify the rounding errors of single floats.
LEAST_MU = 1e-4


def falling(first: float, last: float, count: int) -> list[float]:
    """Levels in geometric progression down to `last`."""
    return np.geomspace(max(first, last), last, count).tolist()


@dataclass(frozen=True)
class Leg:
    """So many stages from the `first` level down. See `FitStage` for `pilot_share`."""

    first: float
    count: int
    pilot_share: float


@dataclass(frozen=True)
class Schedule:
    """How an instrument leads a prior to its image. Levels are shares of the intensity range.

    Attributes:
        whole: the stages of a prior with one dictionary.
        opening: those of the first dictionary, if others follow. They end at twice the noise, or
            at `lowest_opening`.
        refining: those of the others. The prior adds rounds of its own to this count.
        lowest: the last level, if the noise is fainter. Errors of the model outweigh less noise.
        last_per_noise: the last level otherwise, over the noise.
        mu: the weight on x in the fit, times (noise / level)². Below about 0.45, the noise that a
            deblurring fit amplifies enters the pilot, and is then kept as signal.
        misfit_share: this share of what a stage could not fit counts as noise in the next.
        tolerance: at the first level, as a share of it.
        rtol: a stage also ends once its residual has fallen to this share.
        loosening: the power of (first level / level) by which the tolerance grows.
        momentum: see `Stage`.
        refits: the last stage ends nearer the data, if their noise is below its level.
        has_head_start: the start has been through the first dictionary already.
        is_undersampled: whole frequencies are missing, and these fill in slowly.
        thins_patches: a large volume makes do with a share of its overlapping patches.
        stop: only so many stages are run.
    """

    whole: Leg = Leg(0.3, 12, 0.1)
    opening: Leg = Leg(0.3, 6, 0.2)
    refining: Leg = Leg(0.07, 0, 0.42)
    lowest_opening: float = 0.015
    lowest: float = 0.004
    last_per_noise: float = 1.0
    mu: float = 0.48
    misfit_share: float = 0.0
    tolerance: float = 0.008
    rtol: float = 0.0
    loosening: float = 0.0
    damping: float = 0.01
    momentum: float = 0.0
    refits: bool = True
    has_head_start: bool = False
    is_undersampled: bool = False
    thins_patches: bool = False
    stop: int | None = None

    def stages(
        self, sigma: float, first: Dictionary, refining: Sequence[Dictionary] = ()
    ) -> list[FitStage]:
        """For noise of level `sigma`. Each of the `refining` dictionaries serves for one stage."""
        last = max(self.last_per_noise * sigma, self.lowest)
        if refining:
            handover = max(self.lowest_opening, 2 * sigma)
            early = self._leg(self.opening, handover, [first] * self.opening.count, sigma)
            leg = replace(self.refining, first=max(self.refining.first, 2 * last))
            late = self._leg(leg, last, refining, sigma)
        else:
            *early, final = self._leg(self.whole, last, [first] * self.whole.count, sigma)
            late = [final]
        if self.refits:
            late[-1] = replace(late[-1], refit=max(1 - (sigma / last) ** 2, 0))
        return late if self.has_head_start else early + late

    def _leg(
        self, leg: Leg, last: float, dictionaries: Sequence[Dictionary], sigma: float
    ) -> list[FitStage]:
        levels = falling(leg.first, last, len(dictionaries))
        return [
            FitStage(
                dictionary,
                level,
                mu=max(self.mu * (sigma / level) ** 2, LEAST_MU),
                tolerance=self.tolerance * (leg.first / level) ** self.loosening,
                pilot_share=leg.pilot_share,
                damping=self.damping,
                mu_per_misfit=self.mu * (self.misfit_share / level) ** 2,
                momentum=self.momentum,
                rtol=self.rtol,
            )
            for dictionary, level in zip(dictionaries, levels, strict=True)
        ]


USUAL = Schedule()
# A microscope's kernel spreads a point over thousands of voxels, so the scene spans many times the
# range of the data, and the tolerance must loosen as the level falls. Such a kernel is seldom
# exact. An exact one leaves a residual under 1.8 times the noise, so any more counts as noise.
# Chosen by hand.
BLURRED_VOLUME = Schedule(
    whole=Leg(0.3, 10, 0.4),
    lowest=0.006,
    last_per_noise=1.5,
    misfit_share=1 / 1.8,
    loosening=0.5,
    refits=False,
    thins_patches=True,
)
