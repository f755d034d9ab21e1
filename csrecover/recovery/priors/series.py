"""The patch priors for a series of frames: which dictionaries to use, and in which order.

Low-rank blocks gather what the frames have in common at each place. In two dimensions, stacks of
similar patches then follow what moves. tuning/series.py scores the choices.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

from csrecover.recovery.dictionaries.base import Dictionary
from csrecover.recovery.dictionaries.coarse import Coarse
from csrecover.recovery.dictionaries.cosine import FIRST_PASS, FITTING, SECOND_PASS
from csrecover.recovery.dictionaries.low_rank import LowRankBlocks
from csrecover.recovery.dictionaries.sliced import FrameByFrame, TimeAsDepth
from csrecover.recovery.dictionaries.stacks import holds_stacks
from csrecover.recovery.dictionaries.tracked import TrackedStacks
from csrecover.recovery.dictionaries.whitened import Whitened
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior, limiting
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage, Stage

_BLOCKS_FOR_DENOISING = LowRankBlocks(grids=4, from_neighbours=0.3)
# Correlated noise leaves blotches wider than a patch, though fainter ones than in a single frame.
_AFTER_CORRELATED = (Coarse(FIRST_PASS, 2, (0.5, 0.35, 0.35)), Coarse(FIRST_PASS, 4, (0.5,) * 3))


@dataclass(frozen=True)
class SeriesPrior(Prior):
    """After the blocks, it denoises with `passes`, or fits with `stacks` in turn for `rounds`."""

    passes: tuple[DenoisingStage, ...]
    stacks: tuple[TrackedStacks, ...]
    rounds: int
    denoises_after_filling = True

    def reach(self, domain: Domain) -> int:
        return {2: 32, 3: 8}[len(domain.space)]

    def denoising(self, domain: Domain, noise: Noise) -> list[Stage]:
        blocks = replace(_BLOCKS_FOR_DENOISING, origin=domain.origin[1:])
        stages = [
            DenoisingStage(TimeAsDepth(FIRST_PASS), data_share=1, pilot_share=1),
            DenoisingStage(TimeAsDepth(SECOND_PASS), data_share=1, pilot_share=0),
            DenoisingStage(blocks, data_share=1, pilot_share=0),
        ]
        if holds_stacks(domain.space):
            for turn, stage in enumerate(self.passes):
                stacks = _on_grid(stage.dictionary, domain, turn)
                stacks = Whitened(stacks) if noise.is_shaped else stacks
                stages.append(replace(stage, dictionary=stacks))
            for coarse in () if noise.spectrum is None else _AFTER_CORRELATED:
                on_grid = replace(coarse, phase=(-domain.origin[1], -domain.origin[2]))
                stages.append(DenoisingStage(FrameByFrame(on_grid), data_share=0, pilot_share=0))
        return [*stages, *limiting(noise)]

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        rounds = self.rounds + schedule.refining.count if holds_stacks(domain.space) else 0
        in_turn = enumerate(islice(cycle(self.stacks), rounds))
        refining = [_on_grid(stacks, domain, turn) for turn, stacks in in_turn]
        if not schedule.is_undersampled:
            return schedule.stages(sigma, TimeAsDepth(FITTING), refining)
        # Each frame lacks other frequencies, which is just what a low rank over time fills in.
        blocks = LowRankBlocks(origin=domain.origin[1:])
        return [
            replace(stage, dictionary=replace(blocks, turn=turn))
            if stage.dictionary is blocks
            else stage
            for turn, stage in enumerate(schedule.stages(sigma, blocks, refining))
        ]


def _on_grid(stacks: Dictionary, domain: Domain, turn: int) -> Dictionary:
    """On a grid that moves at each turn, and is the same in every tile."""
    assert isinstance(stacks, TrackedStacks)
    return replace(stacks, phase=(turn - domain.origin[1], 3 * turn // 2 - domain.origin[2]))


def _pass(
    side: int, step: int, threshold: float, data_share: float, pilot_share: float
) -> DenoisingStage:
    return DenoisingStage(TrackedStacks(side, step, threshold, steep=True), data_share, pilot_share)


PATCHES_OVER_TIME = SeriesPrior(
    passes=(_pass(7, 7, 1.4, 1.0, 0.25), _pass(6, 6, 0.8, 0.25, 0.05)),
    stacks=(TrackedStacks(8, 10), TrackedStacks(7, 9)),
    rounds=7,
)
NONLOCAL_OVER_TIME = SeriesPrior(
    passes=(_pass(8, 4, 1.4, 1.0, 0.25), _pass(7, 3, 0.8, 0.6, 0.1), _pass(5, 3, 0.8, 0.25, 0.05)),
    stacks=(TrackedStacks(8, 6), TrackedStacks(5, 5), TrackedStacks(7, 6), TrackedStacks(6, 5)),
    rounds=30,
)
