"""The stages of a reconstruction: a prior's own, or for the patch priors, shorter ones.

Missing k-space fills in slowly and steadily from stage to stage. So many rough stages, each
started ahead along that path, go further than a few exact ones. tuning/mri.py checks the figures.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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

# Levels are shares of the intensity range.
_FIRST_LEVEL = 0.1
_FIRST_STACK_LEVEL = 0.05
_LAST_COSINE_LEVEL = 0.015
_LOWEST_LEVEL = 0.004
_COSINE_STAGES = 4
_EXTRA_STAGES = 2
_TOLERANCE = 0.03
_ANCHOR = 0.01
_MU = 0.48
_LEAD = 0.7


def stages_for(prior: Prior, task: ImageTask) -> Sequence[Stage]:
    if not isinstance(prior, PatchPrior):
        return prior.stages(task)
    last = max(task.sigma, _LOWEST_LEVEL)
    count = prior.rounds + _EXTRA_STAGES
    steps: list[tuple[Frame, float, float]]
    if task.dimensions == 2 and min(task.operator.shape[1:]) >= SMALLEST_SIDE:
        levels = falling(_FIRST_LEVEL, max(_LAST_COSINE_LEVEL, 2 * task.sigma), _COSINE_STAGES)
        steps = [(FITTING, level, 0.2) for level in levels]
        levels = falling(max(_FIRST_STACK_LEVEL, 2 * last), last, count)
        for turn, (level, frame) in enumerate(zip(levels, cycle(prior.fitting))):
            steps.append((replace(frame, phase=(turn, 3 * turn // 2)), level, 0.42))
    else:
        steps = [(FITTING, level, 0.2) for level in falling(_FIRST_LEVEL, last, count)]
    path = _Path()
    return [
        _Ahead(
            FitStage(frame, level, _MU * (task.sigma / level) ** 2, _TOLERANCE, share, _ANCHOR),
            path,
        )
        for frame, level, share in steps
    ]


class _Path:
    """The answers of successive stages to one task."""

    def __init__(self) -> None:
        self._task: ImageTask | None = None
        self._last: Vector | None = None

    def ahead_of(self, task: ImageTask, x: Vector) -> Vector:
        if task is not self._task:
            # The start of a task is no answer, and so no point of the path.
            self._task, self._last = task, None
            return x
        last, self._last = self._last, x
        return x if last is None else x + _LEAD * (x - last)


@dataclass(frozen=True)
class _Ahead:
    stage: Stage
    path: _Path

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        return self.stage.pose(task, self.path.ahead_of(task, x), method)
