"""The `tv` prior: total variation, rounded off near zero so that slopes do not become stairs."""

from csrecover.recovery.dictionaries.gradient import Gradient, gradient_step
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.schedule import LEAST_MU, Schedule, falling
from csrecover.recovery.stages import FitStage

# The best weight relative to that in a picture: a pixel with fewer neighbours needs more from each.
_BY_DIMENSIONS = {1: 3.0, 2: 1.0, 3: 0.75, 4: 0.65}
_TOLERANCE, _DAMPING = 0.01, 0.002


class TotalVariation(Prior):
    """Minimises ½‖Ax − b‖² + weight·Σ huber(‖∇x‖), with the rounding narrowed stage by stage.

    The weight is a power law in the noise. A penalty has one minimiser, so it needs no schedule.
    """

    def over_time(self) -> Prior:
        return self

    def reach(self, domain: Domain) -> int:
        return 24 if domain.dimensions < 3 else 12

    def denoising(self, domain: Domain, noise: Noise) -> list[FitStage]:
        sigma = noise.sigma
        weight = sigma * min(0.38 * (sigma / 0.02) ** 0.38, 1.0)
        return _stages(domain, weight, roundings=falling(sigma, 0.15 * sigma, 3))

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        return _stages(domain, min(0.9 * sigma**1.5, sigma), roundings=falling(0.3, 0.05, 5))


def _stages(domain: Domain, weight: float, roundings: list[float]) -> list[FitStage]:
    step = gradient_step(domain.dimensions)
    weight *= domain.shape[0] ** 0.5 * _BY_DIMENSIONS[domain.dimensions]
    mus = [max(weight / (step * level), LEAST_MU) for level in roundings]
    return [
        FitStage(Gradient(), level, mu, _TOLERANCE * step, damping=_DAMPING)
        for level, mu in zip(roundings, mus, strict=True)
    ]
