"""The `patches` and `nonlocal` priors: which frames to use, at which levels, in which order.

Both start in the DCT of overlapping patches. In two dimensions they go on to stacks of similar
patches: `patches` for a few stages, `nonlocal` for many. Levels are shares of the intensity range.
"""

from dataclasses import dataclass, replace
from itertools import cycle

from csrecover.recovery.continuation import Stage
from csrecover.recovery.frames.base import Frame
from csrecover.recovery.frames.coarse import Coarse
from csrecover.recovery.frames.cosine import CosinePatches
from csrecover.recovery.frames.stacks import SMALLEST_SIDE, PatchStacks
from csrecover.recovery.priors.base import LEAST_MU, falling
from csrecover.recovery.priors.proximal import DenoisingStage, FitStage
from csrecover.recovery.task import ImageTask

# Its own pilot: nearly a hard threshold.
_FIRST_PASS = CosinePatches(107, 0.01, steep=True, from_neighbours=0.28, from_patch=0.3)
_SECOND_PASS = CosinePatches(0.91, 0.03, from_patch=1.2)
# A higher floor lets coefficients that one stage removed come back in the next.
_FITTING = CosinePatches(0.91, 0.16)

P = dict(
    c_pm=0.2,
    c_tol=0.01,
    s_s0=0.07,
    s_k0=2,
    s_end=0.005,
    s_t=1.0,
    s_leak=0.03,
    s_pm=0.45,
    mu=0.45,
    s_tol=0.008,
    anchor=0.02,
    c_end=0.03,
    s_tn=1.0,
    c_s0=0.3,
)


@dataclass(frozen=True)
class PatchPrior:
    """Attributes:
    passes: the stack stages of plain denoising.
    fitting: the frames that other tasks' stack stages take in turn.
    rounds: how many such stages there are.
    """

    passes: tuple[DenoisingStage, ...]
    fitting: tuple[PatchStacks, ...]
    rounds: int

    def reach(self, dimensions: int) -> int:
        return {1: 64, 2: 32, 3: 8}[dimensions]

    def stages(self, task: ImageTask) -> list[Stage]:
        has_stacks = task.dimensions == 2 and min(task.operator.shape[1:]) >= SMALLEST_SIDE
        if task.is_denoising:
            return self._denoising(task, has_stacks)
        return [*self._fitting(task, has_stacks)]

    def _denoising(self, task: ImageTask, has_stacks: bool) -> list[Stage]:
        stages: list[Stage] = [
            DenoisingStage(_FIRST_PASS, data_share=1, pilot_share=1),
            DenoisingStage(_SECOND_PASS, data_share=1, pilot_share=0),
        ]
        if has_stacks:
            for turn, stage in enumerate(self.passes):
                stages.append(replace(stage, frame=_on_grid(stage.frame, task, turn)))
        if task.noise.spectrum is not None:
            for factor, gains in ((2, (1.5, 0.65, 0.65)), (4, (2.0, 1.0, 1.0))):
                frame = _on_grid(Coarse(_FIRST_PASS, factor, gains), task, 0)
                stages.append(DenoisingStage(frame, data_share=0, pilot_share=0))
        return stages

    def _fitting(self, task: ImageTask, has_stacks: bool) -> list[FitStage]:
        sigma = task.sigma
        last = max(sigma, P["s_end"])

        def stage(frame: Frame, level: float, tolerance: float, pilot_share: float) -> FitStage:
            mu = max(P["mu"] * (sigma / level) ** 2, LEAST_MU)
            return FitStage(frame, level, mu, tolerance, pilot_share, anchor=P["anchor"])

        levels = (
            falling(P["c_s0"], max(P["c_end"], 2 * sigma), 5)
            if has_stacks
            else falling(0.3, last, 12)
        )
        stages = [stage(_FITTING, level, P["c_tol"], P["c_pm"]) for level in levels]
        if has_stacks:
            levels = falling(max(P["s_s0"], P["s_k0"] * last), last, self.rounds)
            for turn, (level, frame) in enumerate(zip(levels, cycle(self.fitting))):
                frame = replace(frame, threshold=P["s_t"], leak=P["s_leak"])
                stages.append(stage(_on_grid(frame, task, turn), level, P["s_tol"], P["s_pm"]))
        return [*stages[:-1], replace(stages[-1], refit=1 - (sigma / last) ** 2)]


def _on_grid(frame: Frame, task: ImageTask, turn: int) -> Frame:
    """On a grid that moves at each turn, and is the same in every tile."""
    assert isinstance(frame, PatchStacks | Coarse)
    return replace(frame, phase=(turn - task.origin[0], 3 * turn // 2 - task.origin[1]))


def _pass(side: int, step: int, threshold: float, data: float, pilot: float) -> DenoisingStage:
    return DenoisingStage(PatchStacks(side, step, threshold, steep=True), data, pilot)


PATCHES = PatchPrior(
    passes=(_pass(7, 5, 1.4, 1.0, 0.3), _pass(5, 4, 1.1, 0.5, 0.15)),
    fitting=tuple(PatchStacks(side, 5, 1.0, leak=0.03) for side in (7, 6)),
    rounds=8,
)
NONLOCAL = PatchPrior(
    passes=(_pass(8, 4, 1.4, 1.0, 0.3), _pass(6, 3, 1.1, 0.6, 0.2), _pass(5, 3, 1.0, 0.5, 0.2)),
    fitting=tuple(PatchStacks(side, 4, 1.0, leak=0.03) for side in (8, 6, 7, 5)),
    rounds=24,
)
