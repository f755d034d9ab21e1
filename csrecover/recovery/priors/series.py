"""The patch priors for a series of frames: which dictionaries to use, and in which order.

Low-rank blocks gather what the frames have in common at each place. In two dimensions, stacks of
similar patches then follow what moves. tuning/series.py scores the choices.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink
from csrecover.recovery.dictionaries.cosine import FIRST_PASS, FITTING, SECOND_PASS
from csrecover.recovery.dictionaries.low_rank import LowRankBlocks
from csrecover.recovery.dictionaries.stacks import holds_stacks, plane_deviations
from csrecover.recovery.dictionaries.tracked import TrackedStacks
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise
from csrecover.recovery.priors.base import Prior, limiting
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage, Stage

_BLOCKS_FOR_DENOISING = LowRankBlocks(grids=4, from_neighbours=0.3)


@dataclass(frozen=True)
class TimeAsDepth:
    """A dictionary of volumes, on (frame, row, column). A true depth counts as further planes."""

    dictionary: Dictionary

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        deviations = plane_deviations(level, len(pilot))
        places = list(np.ndindex(len(pilot), *pilot.shape[2:-2]))

        def of_place(plane: int, *depth: int) -> Shrink:
            size = level.size[:, *depth] if isinstance(level.size, np.ndarray) else level.size
            own = Level(deviations[plane] * size)
            return self.dictionary.shrinkage(pilot[plane][:, *depth][None], own, reused)

        stored = [of_place(*place) for place in places] if reused else None

        def shrink(planes: Array) -> Array:
            result = np.empty(planes.shape, np.float32)
            for index, (plane, *depth) in enumerate(places):
                one = stored[index] if stored else of_place(plane, *depth)
                result[plane][:, *depth] = one(planes[plane][:, *depth][None])[0]
            return result

        return shrink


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
        for turn, stage in enumerate(self.passes if holds_stacks(domain.space) else ()):
            stages.append(replace(stage, dictionary=_on_grid(stage.dictionary, domain, turn)))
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
    passes=(_pass(7, 5, 1.0, 0.4, 0.15),),
    stacks=(TrackedStacks(8, 10), TrackedStacks(7, 9)),
    rounds=10,
)
NONLOCAL_OVER_TIME = SeriesPrior(
    passes=(_pass(8, 4, 1.0, 0.4, 0.15), _pass(6, 3, 0.8, 0.3, 0.1)),
    stacks=(TrackedStacks(8, 6), TrackedStacks(5, 5), TrackedStacks(7, 6), TrackedStacks(6, 5)),
    rounds=30,
)
