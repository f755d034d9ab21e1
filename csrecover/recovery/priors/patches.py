"""The `patches` and `nonlocal` priors: which dictionaries to use, and in which order.

Both start in the DCT of overlapping patches. In two dimensions they go on to stacks of similar
patches: `patches` for a few stages, `nonlocal` for many.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice
from math import prod

from csrecover.recovery.dictionaries.base import Dictionary
from csrecover.recovery.dictionaries.coarse import Coarse
from csrecover.recovery.dictionaries.cosine import FIRST_PASS, FITTING, SECOND_PASS
from csrecover.recovery.dictionaries.stacks import PatchStacks, holds_stacks
from csrecover.recovery.dictionaries.whitened import Whitened
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior, limiting
from csrecover.recovery.priors.series import NONLOCAL_OVER_TIME, PATCHES_OVER_TIME
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage, Stage

# Blotches that outlast the patches. Correlated noise leaves more of them, and wider ones;
# tuning/margins.py scores their gains.
_AFTER_WHITE = (Coarse(FIRST_PASS, 2, (0.65, 0.65, 0.65)),)
_AFTER_CORRELATED = (
    Coarse(FIRST_PASS, 2, (1.0, 0.7, 0.7)),
    Coarse(PatchStacks(6, 4, 1.4, steep=True), 2, (1.4, 1.4, 1.4)),
    Coarse(FIRST_PASS, 4, (1.0, 1.0, 1.0)),
    Coarse(PatchStacks(5, 3, 1.4, steep=True), 4, (1.0, 1.0, 1.0)),
)
# Whitened stacks leave less of them. tuning/spectrum.py scores the factor.
_AFTER_SHAPED = tuple(
    replace(coarse, gains=tuple(0.7 * gain for gain in coarse.gains))
    for coarse in _AFTER_CORRELATED
)
# Under a microscope's blur, a quarter of the patches serve as well until the last stage. A small
# volume takes under a second with all of them.
_THINNED, _LARGE_VOLUME = replace(FITTING, stride=4), 2**16


@dataclass(frozen=True)
class PatchPrior(Prior):
    """After the DCT, it denoises with `passes`, or fits with `stacks` in turn for `rounds`."""

    passes: tuple[DenoisingStage, ...]
    stacks: tuple[PatchStacks, ...]
    rounds: int
    in_series: Prior | None = None
    denoises_after_filling = True

    def over_time(self) -> Prior | None:
        return self.in_series

    def reach(self, domain: Domain) -> int:
        return {1: 64, 2: 32, 3: 8}[domain.dimensions]

    def denoising(self, domain: Domain, noise: Noise) -> list[Stage]:
        stages = [
            DenoisingStage(FIRST_PASS, data_share=1, pilot_share=1),
            DenoisingStage(SECOND_PASS, data_share=1, pilot_share=0),
        ]
        if holds_stacks(domain.sides):
            for turn, stage in enumerate(self.passes):
                stacks = _on_grid(stage.dictionary, domain, turn)
                stacks = Whitened(stacks) if noise.is_shaped else stacks
                stages.append(replace(stage, dictionary=stacks))
            after = _AFTER_SHAPED if noise.is_shaped else _AFTER_CORRELATED
            for coarse in _AFTER_WHITE if noise.spectrum is None else after:
                stages.append(DenoisingStage(_on_grid(coarse, domain, 0), 0, 0))
        return [*stages, *limiting(noise)]

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        rounds = self.rounds + schedule.refining.count if holds_stacks(domain.sides) else 0
        in_turn = enumerate(islice(cycle(self.stacks), rounds))
        refining = [_on_grid(stacks, domain, turn) for turn, stacks in in_turn]
        *early, last = schedule.stages(sigma, FITTING, refining)
        if schedule.thins_patches and prod(domain.sides) > _LARGE_VOLUME:
            early = [replace(stage, dictionary=_THINNED) for stage in early]
        return [*early, last]


def _on_grid(dictionary: Dictionary, domain: Domain, turn: int) -> Dictionary:
    """On a grid that moves at each turn, and is the same in every tile."""
    assert isinstance(dictionary, PatchStacks | Coarse)
    return replace(dictionary, phase=(turn - domain.origin[0], 3 * turn // 2 - domain.origin[1]))


def _pass(
    side: int, step: int, threshold: float, data_share: float, pilot_share: float, radius: int = 16
) -> DenoisingStage:
    dictionary = PatchStacks(side, step, threshold, steep=True, radius=radius)
    return DenoisingStage(dictionary, data_share, pilot_share)


PATCHES = PatchPrior(
    passes=(_pass(7, 5, 1.4, 1.0, 0.3), _pass(5, 4, 1.1, 0.5, 0.15)),
    stacks=(PatchStacks(7, 5), PatchStacks(6, 5)),
    rounds=10,
    in_series=PATCHES_OVER_TIME,
)
NONLOCAL = PatchPrior(
    passes=(
        _pass(8, 4, 1.4, 1.0, 0.3, radius=32),
        _pass(8, 4, 0.7, 0.95, 0.2, radius=32),
        _pass(6, 3, 0.6, 0.35, 0.2, radius=32),
        _pass(5, 3, 1.0, 0.5, 0.2),
        _pass(4, 3, 1.0, 0.35, 0.2),
    ),
    stacks=(
        PatchStacks(8, 5, radius=32),
        PatchStacks(5, 4),
        PatchStacks(7, 5, radius=32),
        PatchStacks(6, 4),
    ),
    rounds=36,
    in_series=NONLOCAL_OVER_TIME,
)
