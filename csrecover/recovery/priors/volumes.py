"""The patch prior's stages for a blurred stack.

A stack's kernel spreads a point over thousands of voxels, so the scene spans many times the range
of the data, and the kernel is seldom exact. So these stages heed how far the data are from fitting.
"""

from dataclasses import dataclass

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.frames.cosine import FITTING
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.weighted import Weighted
from csrecover.recovery.priors.base import LEAST_MU, falling
from csrecover.recovery.priors.proximal import FitStage

_FIRST_LEVEL, _LOWEST_LEVEL, _STAGES = 0.3, 0.006, 10
# With an exact kernel, the misfit after a stage is under 1.8 times the noise, and does not count.
_MISFIT_SHARE = 1 / 1.8


def is_blurred_stack(task: ImageTask) -> bool:
    operator = task.operator.inner if isinstance(task.operator, Weighted) else task.operator
    return task.dimensions == 3 and isinstance(operator, Blur)


def stack_stages(task: ImageTask) -> list[Stage]:
    levels = falling(_FIRST_LEVEL, max(1.5 * task.sigma, _LOWEST_LEVEL), _STAGES)
    return [WaryStage(level) for level in levels]


@dataclass(frozen=True)
class WaryStage:
    """A `FitStage` that takes for noise what the last stage could not fit."""

    level: float

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        misfit = float(np.sqrt(np.mean(np.abs(task.data - task.operator.forward(x)) ** 2)))
        sigma = max(task.sigma, _MISFIT_SHARE * misfit)
        stage = FitStage(
            FITTING,
            self.level,
            mu=max(0.48 * (sigma / self.level) ** 2, LEAST_MU),
            # The residual gathers in the bright voxels, which are far above the lower levels.
            tolerance=0.008 * (_FIRST_LEVEL / self.level) ** 0.5,
            pilot_share=0.4,
            anchor=0.01,
        )
        return stage.pose(task, x, method)
