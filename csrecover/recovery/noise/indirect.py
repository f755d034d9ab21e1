"""The noise in data that are not pixels, such as k-space or compressive measurements."""

from dataclasses import replace

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.continuation import Progress, Solution, solve_stages
from csrecover.recovery.frames.cosine import CosinePatches
from csrecover.recovery.linear import random_vector
from csrecover.recovery.noise.patches import patch_shape, windows
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.priors.base import falling
from csrecover.recovery.priors.proximal import FitStage
from csrecover.recovery.task import ImageTask

_MU = 1e-2
T = {"stop": 1.5, "last": 0.008}


def estimate_indirectly(task: ImageTask, method: Method, progress: Progress | None) -> Solution:
    """A rough reconstruction, with the estimate as its `noise`.

    Where the image is flat, the part of the data that a reconstruction leaves unexplained is the
    noise, as long as the level of the reconstruction is above it. So the level falls until it
    meets the estimate.
    """
    operator, x = task.operator, task.operator.guess(task.data)
    unit_noise = random_vector(task.data.size, task.data.dtype).reshape(task.data.shape)
    unit = _quiet_level(Fit(operator, unit_noise)(np.zeros_like(x), _MU, 0.01)) or 1.0
    nit = nfev = 0
    for level in falling(0.3, T["last"], 9):
        stage = FitStage(CosinePatches(0.91, 0.16), level, _MU, 0.03, pilot_share=0.2, anchor=0.02)
        solution = solve_stages(task, [stage], method, x, progress=progress)
        x, nit, nfev = solution.x, nit + solution.nit, nfev + solution.nfev
        unexplained = _quiet_level(task.fit(x, _MU, 0.01 * level) - x)
        if level < T["stop"] * unexplained / unit:
            break
    return replace(solution, nit=nit, nfev=nfev, noise=unexplained / unit)


def _quiet_level(planes: Vector) -> float:
    """The root mean square in a patch that is quieter than nine out of ten."""
    energies = (np.abs(windows(planes, patch_shape([planes]), 8000)) ** 2).mean(-1)
    return float(np.sqrt(np.quantile(energies, 0.1)))
