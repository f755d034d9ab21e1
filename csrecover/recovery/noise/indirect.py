"""The noise in data that are not pixels, such as k-space or compressive measurements.

A rough reconstruction is made at falling levels, from all but a few of the data. Two things then
bound the noise from above: the level that best predicts the data held out, and what is left
unexplained where the image is flat. Texture inflates the second, and chance the first.
"""

from dataclasses import replace

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.frames.cosine import FITTING
from csrecover.recovery.images.continuation import Solution, solve_stages
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.linear import random_vector
from csrecover.recovery.noise.patches import patch_shape, windows
from csrecover.recovery.operators.base import Operator
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.priors.base import falling
from csrecover.recovery.priors.proximal import FitStage

_HELD_OUT = 0.08
_LEVELS = falling(0.3, 0.003, 12)
_MU = 0.2
_TIGHT_MU = 1e-2


class _Subset(Operator):
    def __init__(self, whole: Operator, kept: Vector) -> None:
        self._whole, self._kept = whole, kept
        self.shape, self.norm, self.exact = whole.shape, whole.norm, whole.exact

    def forward(self, x: Vector) -> Vector:
        return self._whole.forward(x) * self._kept

    def adjoint(self, y: Vector) -> Vector:
        return self._whole.adjoint(y * self._kept)

    def precondition(self, y: Vector, mu: float) -> Vector:
        return self._whole.precondition(y, mu) * self._kept

    def guess(self, data: Vector) -> Vector:
        return self._whole.guess(data)


def estimate_indirectly(task: ImageTask, method: Method, progress: Progress | None) -> Solution:
    """The rough reconstruction, with the estimate as its `noise`."""
    data, sizes = task.data, np.abs(task.data)
    # A few very large data, such as the centre of k-space, cannot be done without.
    ordinary = sizes <= 10 * np.median(sizes[sizes > 0]) if sizes.any() else False
    held = (np.random.default_rng(0).random(data.shape) < _HELD_OUT) & ordinary
    operator = _Subset(task.operator, ~held)
    rough = replace(task, operator=operator, data=data * ~held)
    x = operator.guess(rough.data)
    unit_noise = random_vector(data.size, data.dtype).reshape(data.shape) * ~held
    unit = _quiet_level(Fit(operator, unit_noise)(np.zeros_like(x), _TIGHT_MU, 0.01)) or 1.0

    nit = nfev = 0
    errors, unexplained = [], []
    for level in _LEVELS:
        stage = FitStage(FITTING, level, _MU, tolerance=0.01, pilot_share=0.2, anchor=0.02)
        solution = solve_stages(rough, [stage], method, x, progress=progress)
        x, nit, nfev = solution.x, nit + solution.nit, nfev + solution.nfev
        errors.append(float(np.linalg.norm((task.operator.forward(x) - data)[held])))
        unexplained.append(_quiet_level(rough.fit(x, _TIGHT_MU, 0.01 * level) - x) / unit)
        best = len(errors) - 1 - int(np.argmin(errors[::-1]))
        if len(errors) - best > 2 and errors[-1] > 1.01 * errors[best]:
            break
    # The noise for which that level is the right one: see `ImageTask.sigma`.
    density = task.operator.density
    noise = min(unexplained[max(best - 1, 0)], _LEVELS[best] * (1 + density**2) / density**0.5)
    return replace(solution, nit=nit, nfev=nfev, noise=noise)


def _quiet_level(planes: Vector) -> float:
    """The root mean square in a patch that is quieter than nine out of ten."""
    energies = (np.abs(windows(planes, patch_shape([planes]), 8000)) ** 2).mean(-1)
    return float(np.sqrt(np.quantile(energies, 0.1)))
