"""The `patches` and `nonlocal` priors: which dictionaries to use, and in which order.

Both open in the DCT of overlapping patches. In two dimensions they go on to stacks of similar
patches, which are shrunk towards a low rank (Gu, Zhang, Zuo and Feng, 2014): `patches` for a few
stages, `nonlocal` for many. In a series of frames, low-rank blocks gather what the frames have in
common at each place, and the stacks follow what moves.

The sides, steps and thresholds of the passes were chosen by hand, on public test pictures.
tuning/series.py scores those of a series.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice
from math import inf, prod
from typing import NamedTuple

from csrecover.recovery.dictionaries.base import Dictionary
from csrecover.recovery.dictionaries.coarse import Coarse
from csrecover.recovery.dictionaries.cosine import FIRST_PASS, FITTING, SECOND_PASS, CosinePatches
from csrecover.recovery.dictionaries.low_rank import LowRankBlocks
from csrecover.recovery.dictionaries.sliced import FrameByFrame, TimeAsDepth
from csrecover.recovery.dictionaries.stacks import PatchStacks, holds_stacks
from csrecover.recovery.dictionaries.tracked import TrackedStacks
from csrecover.recovery.dictionaries.whitened import Whitened
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior, limiting
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage, Stage

# Pixels, by the dimensions of space. Data further away hardly change a pixel. Chosen by hand.
_REACH = {1: 64, 2: 32, 3: 8}
# Pixels, by number of dimensions. A smaller image is quick with all its patches. Chosen by hand.
_WORTH_THINNING = {1: inf, 2: 2**12, 3: 2**16}


class CoarseScales(NamedTuple):
    """Dictionaries of the reduced image, which remove blotches wider than a patch.

    The noise is `white`, or has a spectrum that was `modelled` on a camera's or `measured`.
    """

    white: tuple[Dictionary, ...]
    modelled: tuple[Dictionary, ...]
    measured: tuple[Dictionary, ...]

    def against(self, noise: Noise) -> tuple[Dictionary, ...]:
        if noise.spectrum is None:
            return self.white
        return self.measured if noise.is_shaped else self.modelled


@dataclass(frozen=True)
class PatchPrior(Prior):
    """Its stages are data. All but the first of each kind need a picture that holds stacks.

    Attributes:
        opening: the first stages of denoising. The `passes` follow, and then the `coarse` scales.
        first: the first dictionary of a fit. The `stacks` follow in turn, for so many `rounds`.
        first_if_undersampled: takes its place where whole frequencies are missing.
        thins_stacks: where a schedule asks for fewer patches, there are fewer stacks too.
        in_series: the same prior for a domain with frames.
    """

    opening: tuple[DenoisingStage, ...]
    passes: tuple[DenoisingStage, ...]
    coarse: CoarseScales
    first: Dictionary
    stacks: tuple[PatchStacks, ...]
    rounds: int
    first_if_undersampled: Dictionary | None = None
    thins_stacks: bool = False
    in_series: "PatchPrior | None" = None
    denoises_after_filling = True

    def over_time(self) -> Prior | None:
        return self.in_series

    def reach(self, domain: Domain) -> int:
        return _REACH[len(domain.space)]

    def denoising(self, domain: Domain, noise: Noise) -> list[Stage]:
        stages = [replace(s, dictionary=_placed(s.dictionary, domain)) for s in self.opening]
        if holds_stacks(domain.space):
            for turn, stage in enumerate(self.passes):
                stacks = _placed(stage.dictionary, domain, turn)
                stacks = Whitened(stacks) if noise.is_shaped else stacks
                stages.append(replace(stage, dictionary=stacks))
            for coarse in self.coarse.against(noise):
                stages.append(DenoisingStage(_placed(coarse, domain), data_share=0, pilot_share=0))
        return [*stages, *limiting(noise)]

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        rounds = self.rounds + schedule.refining.count if holds_stacks(domain.space) else 0
        in_turn = enumerate(islice(cycle(self.stacks), rounds))
        refining = [_placed(stacks, domain, turn) for turn, stacks in in_turn]
        first = (self.first_if_undersampled if schedule.is_undersampled else None) or self.first
        *early, last = (
            replace(stage, dictionary=_placed(first, domain, turn))
            if stage.dictionary is first
            else stage
            for turn, stage in enumerate(schedule.stages(sigma, first, refining))
        )
        if schedule.thins_patches and prod(domain.space) > _WORTH_THINNING[len(domain.space)]:
            early = [replace(stage, dictionary=self._thinned(stage.dictionary)) for stage in early]
        return [*early, last]

    def _thinned(self, dictionary: Dictionary) -> Dictionary:
        """With less overlap between patches, which serves as well until the last stage."""
        if isinstance(dictionary, CosinePatches):
            return replace(dictionary, stride=4)
        if isinstance(dictionary, PatchStacks) and self.thins_stacks:
            return replace(dictionary, step=dictionary.side)
        return dictionary


def _placed(dictionary: Dictionary, domain: Domain, turn: int = 0) -> Dictionary:
    """On a grid that moves at each turn, and is the same in every tile."""
    origin = domain.origin[domain.has_time :]
    match dictionary:
        case PatchStacks() | Coarse():
            return replace(dictionary, phase=(turn - origin[0], 3 * turn // 2 - origin[1]))
        case LowRankBlocks():
            return replace(dictionary, origin=origin, turn=turn)
        case FrameByFrame(inner):
            return FrameByFrame(_placed(inner, domain, turn))
    return dictionary


def _pass(
    stacks: PatchStacks, threshold: float, data_share: float, pilot_share: float
) -> DenoisingStage:
    return DenoisingStage(replace(stacks, threshold=threshold, steep=True), data_share, pilot_share)


# Correlated noise leaves wider blotches than white noise, and fainter ones in a series.
_COARSE_IN_SERIES = (
    FrameByFrame(Coarse(FIRST_PASS, 2, (0.5, 0.35, 0.35))),
    FrameByFrame(Coarse(FIRST_PASS, 4, (0.5, 0.5, 0.5))),
)
PATCHES_OVER_TIME = PatchPrior(
    opening=(
        DenoisingStage(TimeAsDepth(FIRST_PASS), data_share=1, pilot_share=1),
        DenoisingStage(TimeAsDepth(SECOND_PASS), data_share=1, pilot_share=0),
        DenoisingStage(LowRankBlocks(grids=4, from_neighbours=0.3), data_share=1, pilot_share=0),
    ),
    passes=(
        _pass(TrackedStacks(7, 7), 1.4, 1.0, 0.25),
        _pass(TrackedStacks(6, 6), 0.8, 0.25, 0.05),
    ),
    coarse=CoarseScales(white=(), modelled=_COARSE_IN_SERIES, measured=_COARSE_IN_SERIES),
    first=TimeAsDepth(FITTING),
    # Each frame lacks other frequencies, which is just what a low rank over time fills in.
    first_if_undersampled=LowRankBlocks(),
    stacks=(TrackedStacks(8, 10), TrackedStacks(7, 9)),
    rounds=7,
)
NONLOCAL_OVER_TIME = replace(
    PATCHES_OVER_TIME,
    passes=(
        _pass(TrackedStacks(8, 4), 1.4, 1.0, 0.25),
        _pass(TrackedStacks(7, 3), 0.8, 0.6, 0.1),
        _pass(TrackedStacks(5, 3), 0.8, 0.25, 0.05),
    ),
    stacks=(TrackedStacks(8, 6), TrackedStacks(5, 5), TrackedStacks(7, 6), TrackedStacks(6, 5)),
    rounds=30,
)

# tuning/margins.py scores these gains.
COARSE_FOR_CAMERAS = (
    Coarse(FIRST_PASS, 2, (1.0, 0.7, 0.7)),
    Coarse(PatchStacks(6, 4, 1.4, steep=True), 2, (1.4, 1.4, 1.4)),
    Coarse(FIRST_PASS, 4, (1.0, 1.0, 1.0)),
    Coarse(PatchStacks(5, 3, 1.4, steep=True), 4, (1.0, 1.0, 1.0)),
)
# A factor on those gains, since whitened stacks leave fainter blotches. See tuning/spectrum.py.
_AFTER_WHITENING = 0.7
PATCHES = PatchPrior(
    opening=(
        DenoisingStage(FIRST_PASS, data_share=1, pilot_share=1),
        DenoisingStage(SECOND_PASS, data_share=1, pilot_share=0),
    ),
    passes=(_pass(PatchStacks(7, 5), 1.4, 1.0, 0.3), _pass(PatchStacks(5, 4), 1.1, 0.5, 0.15)),
    coarse=CoarseScales(
        white=(Coarse(FIRST_PASS, 2, (0.65, 0.65, 0.65)),),
        modelled=COARSE_FOR_CAMERAS,
        measured=tuple(coarse.times(_AFTER_WHITENING) for coarse in COARSE_FOR_CAMERAS),
    ),
    first=FITTING,
    thins_stacks=True,
    stacks=(PatchStacks(7, 5), PatchStacks(6, 5)),
    rounds=10,
    in_series=PATCHES_OVER_TIME,
)
NONLOCAL = replace(
    PATCHES,
    passes=(
        _pass(PatchStacks(8, 4, radius=32), 1.4, 1.0, 0.3),
        _pass(PatchStacks(8, 4, radius=32), 0.7, 0.95, 0.2),
        _pass(PatchStacks(6, 3, radius=32), 0.6, 0.35, 0.2),
        _pass(PatchStacks(5, 3), 1.0, 0.5, 0.2),
        _pass(PatchStacks(4, 3), 1.0, 0.35, 0.2),
    ),
    stacks=(
        PatchStacks(8, 5, radius=32),
        PatchStacks(5, 4),
        PatchStacks(7, 5, radius=32),
        PatchStacks(6, 4),
    ),
    rounds=36,
    thins_stacks=False,
    in_series=NONLOCAL_OVER_TIME,
)
