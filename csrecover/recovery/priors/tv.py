"""The `tv` prior: total variation, rounded off near zero so that slopes do not become stairs."""

from csrecover.recovery.frames.gradient import Gradient, gradient_step
from csrecover.recovery.images.continuation import Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.priors.base import LEAST_MU, falling
from csrecover.recovery.priors.proximal import FitStage


class TotalVariation:
    """Minimises ½‖Ax − b‖² + weight·Σ huber(‖∇x‖), with the rounding narrowed stage by stage."""

    def reach(self, dimensions: int) -> int:
        return 24 if dimensions < 3 else 12

    def stages(self, task: ImageTask) -> list[Stage]:
        planes, step = task.operator.shape[0], gradient_step(task.dimensions)
        if task.is_denoising:
            weight = task.sigma * min(0.38 * (task.sigma / 0.02) ** 0.38, 1.0)
            levels = falling(task.sigma, 0.15 * task.sigma, 3)
        else:
            weight = min(0.9 * task.sigma**1.5, task.sigma)
            levels = falling(0.3, 0.05, 5)
        weight *= planes**0.5 * {1: 3.0, 2: 1.0, 3: 0.75}[task.dimensions]
        return [
            FitStage(
                Gradient(),
                level,
                mu=max(weight / (step * level), LEAST_MU),
                tolerance=0.01 * step,
                anchor=0.002,
            )
            for level in levels
        ]
