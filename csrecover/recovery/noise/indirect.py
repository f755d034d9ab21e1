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
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.subset import Subset
from csrecover.recovery.priors.base import falling
from csrecover.recovery.priors.proximal import FitStage

_HELD_OUT = 0.08
_LEVELS = falling(0.3, 0.003, 12)
_MU = 0.2
_TIGHT_MU = 1e-2


def estimate_indirectly(task: ImageTask, method: Method, progress: Progress | None) -> Solution:
    """The rough reconstruction, with the estimate as its `noise`."""
    data, sizes = task.data, np.abs(task.data)
    # A few very large data, such as the centre of k-space, cannot be done without.
    ordinary = sizes <= 10 * np.median(sizes[sizes > 0]) if sizes.any() else False
    held = (np.random.default_rng(0).random(data.shape) < _HELD_OUT) & ordinary
    operator = Subset(task.operator, ~held)
    rough = replace(task, operator=operator, data=data * ~held)
    x = operator.guess(rough.data)
    # Where a fit takes many products with A, a rough image is worth a rough one only.
    tolerance, loose = (0.01, 1) if operator.exact else (0.04, 4)

    nit = nfev = 0
    errors: list[float] = []
    for level in _LEVELS:
        stage = FitStage(FITTING, level, _MU, tolerance, pilot_share=0.2, anchor=0.02)
        solution = solve_stages(rough, [stage], method, x, progress=progress)
        earlier, x = x if errors else solution.x, solution.x
        nit, nfev = nit + solution.nit, nfev + solution.nfev
        errors.append(float(np.linalg.norm((task.operator.forward(x) - data)[held])))
        best = len(errors) - 1 - int(np.argmin(errors[::-1]))
        if best == len(errors) - 1:
            best_x, smoother = x, earlier
        if len(errors) - best > 2 and errors[-1] > 1.01 * errors[best]:
            break

    unit_noise = random_vector(data.size, data.dtype).reshape(data.shape) * ~held
    unit = _quiet_level(Fit(operator, unit_noise)(np.zeros_like(x), _TIGHT_MU, 0.01 * loose))
    x, accuracy = smoother, 0.01 * loose * _LEVELS[max(best - 1, 0)]
    unexplained = _quiet_level(Fit(operator, rough.data)(x, _TIGHT_MU, accuracy) - x) / (unit or 1)
    # The noise for which that level is the right one: see `ImageTask.sigma`.
    density = task.operator.density
    noise = min(unexplained, _LEVELS[best] * (1 + density**2) / density**0.5)
    return replace(solution, x=best_x, nit=nit, nfev=nfev, noise=noise)


def _quiet_level(planes: Vector) -> float:
    """The root mean square in a patch that is quieter than nine out of ten."""
    energies = (np.abs(windows(planes, patch_shape([planes]), 8000)) ** 2).mean(-1)
    return float(np.sqrt(np.quantile(energies, 0.1)))
