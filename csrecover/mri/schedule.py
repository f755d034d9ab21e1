"""The stages of a reconstruction: a prior's own, or for the patch priors, more and rougher ones.

Missing k-space fills in slowly and steadily from stage to stage. So many rough stages, each
started ahead along that path, go further than a few exact ones. tuning/mri.py tries each constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Frame
from csrecover.recovery.frames.cosine import FITTING
from csrecover.recovery.frames.stacks import SMALLEST_SIDE
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.priors.base import Prior, falling
from csrecover.recovery.priors.patches import PatchPrior
from csrecover.recovery.priors.proximal import FitStage

# Levels are shares of the intensity range. Below the lowest lie the errors of the maps.
_FIRST_LEVEL = 0.15
_FIRST_STACK_LEVEL = 0.07
_LOWEST_LEVEL = 0.007
_COSINE_STAGES = 5
_EXTRA_STAGES = 6
# Any looser, and methods end over 0.3 dB apart.
_TOLERANCE = 0.02
_MU = 1.3
# The share of the last stage's move by which the next one starts ahead.
_LEAD = 0.7


def stages_for(prior: Prior, task: ImageTask) -> list[Stage]:
    """They remember their path, so each list serves for one run."""
    if not isinstance(prior, PatchPrior):
        return list(prior.stages(task))
    path = _Path()
    return [_Ahead(stage, path) for stage in _patch_stages(prior, task)]


def _patch_stages(prior: PatchPrior, task: ImageTask) -> Sequence[Stage]:
    last, count = max(task.sigma, _LOWEST_LEVEL), prior.rounds + _EXTRA_STAGES

    def stage(frame: Frame, level: float, pilot_share: float) -> FitStage:
        mu = _MU * (task.sigma / level) ** 2
        return FitStage(frame, level, mu, _TOLERANCE, pilot_share, anchor=0.01)

    if task.dimensions == 3 or min(task.operator.shape[1:]) < SMALLEST_SIDE:
        return [stage(FITTING, level, 0.2) for level in falling(_FIRST_LEVEL, last, count)]
    levels = falling(_FIRST_LEVEL, 2 * last, _COSINE_STAGES)
    stages = [stage(FITTING, level, 0.2) for level in levels]
    levels = falling(max(_FIRST_STACK_LEVEL, 2 * last), last, count)
    for turn, (level, frame) in enumerate(zip(levels, cycle(prior.fitting))):
        stages.append(stage(replace(frame, phase=(turn, 3 * turn // 2)), level, 0.42))
    return stages


@dataclass
class _Path:
    """The last three points that stages were handed."""

    points: list[Vector] = field(default_factory=list)

    def ahead_of(self, x: Vector) -> Vector:
        self.points = [*self.points[-2:], x]
        # The very first is no stage's answer, so the move from it says nothing.
        return x if len(self.points) < 3 else x + _LEAD * (x - self.points[1])


@dataclass(frozen=True)
class _Ahead:
    stage: Stage
    path: _Path

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        return self.stage.pose(task, self.path.ahead_of(x), method)
