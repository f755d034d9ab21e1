"""The `patches` and `nonlocal` priors: which frames to use, at which levels, in which order.

Both start in the DCT of overlapping patches. In two dimensions they go on to stacks of similar
patches: `patches` for a few stages, `nonlocal` for many. Levels are shares of the intensity range.
"""

from dataclasses import dataclass, replace
from itertools import cycle

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Frame
from csrecover.recovery.frames.coarse import Coarse
from csrecover.recovery.frames.cosine import FIRST_PASS, FITTING, SECOND_PASS
from csrecover.recovery.frames.stacks import SMALLEST_SIDE, PatchStacks
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.jpeg.stages import STACKS, FromStacks, is_plain_jpeg, jpeg_stages
from csrecover.recovery.noise.model import UNLIMITED
from csrecover.recovery.priors.base import LEAST_MU, falling
from csrecover.recovery.priors.proximal import DenoisingStage, FitStage, posed_at
from csrecover.recovery.priors.volumes import is_blurred_stack, stack_stages

# Blotches that outlast the patches. Correlated noise leaves more of them, and wider ones;
# tuning/margins.py scores their gains.
_AFTER_WHITE = (Coarse(FIRST_PASS, 2, (0.65, 0.65, 0.65)),)
_AFTER_CORRELATED = (
    Coarse(FIRST_PASS, 2, (1.0, 0.7, 0.7)),
    Coarse(PatchStacks(6, 4, 1.4, steep=True), 2, (1.4, 1.4, 1.4)),
    Coarse(FIRST_PASS, 4, (1.0, 1.0, 1.0)),
    Coarse(PatchStacks(5, 3, 1.4, steep=True), 4, (1.0, 1.0, 1.0)),
)
_FIRST_LEVEL = 0.3
_FIRST_STACK_LEVEL = 0.07
_LOWEST_LEVEL = 0.004


class _Limiting:
    """Takes off the overshoot beside areas of pure black or white."""

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        return posed_at(task, x.clip(*task.noise.limits))


@dataclass(frozen=True)
class PatchPrior:
    """Denoises with `passes`. Other tasks take `fitting` frames in turn, for `rounds` stages."""

    passes: tuple[DenoisingStage, ...]
    fitting: tuple[PatchStacks, ...]
    rounds: int
    jpeg_passes: tuple[FromStacks, ...]

    def reach(self, dimensions: int) -> int:
        return {1: 64, 2: 32, 3: 8}[dimensions]

    def stages(self, task: ImageTask) -> list[Stage]:
        if is_blurred_stack(task):
            return stack_stages(task)
        has_stacks = task.dimensions == 2 and min(task.operator.shape[1:]) >= SMALLEST_SIDE
        limiting = [] if task.noise.limits == UNLIMITED else [_Limiting()]
        if is_plain_jpeg(task):
            return [*jpeg_stages(task, self.jpeg_passes if has_stacks else ()), *limiting]
        stages: list[Stage] = []
        if not task.is_denoising:
            stages += self._fitting(task, has_stacks)
        # Once the gaps are filled, the denoising stages remove noise better than a fit does.
        if task.is_denoising or (task.sees_pixels and task.sigma > _LOWEST_LEVEL):
            stages += self._denoising(task, has_stacks)
        return [*stages, *limiting]

    def _denoising(self, task: ImageTask, has_stacks: bool) -> list[DenoisingStage]:
        stages = [
            DenoisingStage(FIRST_PASS, data_share=1, pilot_share=1),
            DenoisingStage(SECOND_PASS, data_share=1, pilot_share=0),
        ]
        if has_stacks:
            for turn, stage in enumerate(self.passes):
                stages.append(replace(stage, frame=_on_grid(stage.frame, task, turn)))
            for frame in _AFTER_WHITE if task.noise.spectrum is None else _AFTER_CORRELATED:
                stages.append(DenoisingStage(_on_grid(frame, task, 0), data_share=0, pilot_share=0))
        return stages

    def _fitting(self, task: ImageTask, has_stacks: bool) -> list[FitStage]:
        sigma = task.sigma
        last = max(sigma, _LOWEST_LEVEL)

        def stage(frame: Frame, level: float, pilot_share: float) -> FitStage:
            # Below about 0.45, the pilot feeds on the noise that a deblurring fit amplifies.
            mu = max(0.48 * (sigma / level) ** 2, LEAST_MU)
            return FitStage(frame, level, mu, 0.008, pilot_share, anchor=0.01)

        if has_stacks:
            levels = falling(_FIRST_LEVEL, max(0.015, 2 * sigma), 6)
            stages = [stage(FITTING, level, 0.2) for level in levels]
            levels = falling(max(_FIRST_STACK_LEVEL, 2 * last), last, self.rounds)
            for turn, (level, frame) in enumerate(zip(levels, cycle(self.fitting))):
                stages.append(stage(_on_grid(frame, task, turn), level, 0.42))
        else:
            stages = [stage(FITTING, level, 0.1) for level in falling(_FIRST_LEVEL, last, 12)]
        return [*stages[:-1], replace(stages[-1], refit=1 - (sigma / last) ** 2)]


def _on_grid(frame: Frame, task: ImageTask, turn: int) -> Frame:
    """On a grid that moves at each turn, and is the same in every tile."""
    assert isinstance(frame, PatchStacks | Coarse)
    return replace(frame, phase=(turn - task.origin[0], 3 * turn // 2 - task.origin[1]))


def _pass(
    side: int, step: int, threshold: float, data_share: float, pilot_share: float, radius: int = 16
) -> DenoisingStage:
    frame = PatchStacks(side, step, threshold, steep=True, radius=radius)
    return DenoisingStage(frame, data_share, pilot_share)


PATCHES = PatchPrior(
    passes=(_pass(7, 5, 1.4, 1.0, 0.3), _pass(5, 4, 1.1, 0.5, 0.15)),
    fitting=(PatchStacks(7, 5), PatchStacks(6, 5)),
    rounds=10,
    jpeg_passes=STACKS[:2],
)
NONLOCAL = PatchPrior(
    passes=(
        _pass(8, 4, 1.4, 1.0, 0.3, radius=32),
        _pass(8, 4, 0.7, 0.95, 0.2, radius=32),
        _pass(6, 3, 0.6, 0.35, 0.2, radius=32),
        _pass(5, 3, 1.0, 0.5, 0.2),
        _pass(4, 3, 1.0, 0.35, 0.2),
    ),
    fitting=(
        PatchStacks(8, 5, radius=32),
        PatchStacks(5, 4),
        PatchStacks(7, 5, radius=32),
        PatchStacks(6, 4),
    ),
    rounds=36,
    jpeg_passes=STACKS,
)
