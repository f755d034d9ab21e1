"""The `tv` prior: total variation (Rudin, Osher and Fatemi, 1992).

Huber's function rounds it off near zero, so that slopes do not become stairs.
"""

from csrecover.recovery.dictionaries.gradient import Gradient, gradient_step
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.schedule import LEAST_MU, Schedule, falling
from csrecover.recovery.stages import FitStage

# All the constants here were chosen by hand, on public test pictures.
# A factor on the weight, by number of dimensions: a pixel with fewer neighbours needs a larger one.
_BY_DIMENSIONS = {1: 3.0, 2: 1.0, 3: 0.75, 4: 0.65}
# A share of the level: see `FitStage` for both.
_TOLERANCE = 0.01
_DAMPING = 0.002
# In denoising, the weight is this share of a noise of `_USUAL_NOISE` of the range. The share grows
# as this power of the noise, up to 1.
_DENOISING_SHARE = 0.38
_DENOISING_POWER = 0.38
_USUAL_NOISE = 0.02
# In a fit, the weight is this factor times the noise to this power, and at most the noise.
_FITTING_FACTOR = 0.9
_FITTING_POWER = 1.5


class TotalVariation(Prior):
    """Minimises ½‖Ax − b‖² + weight·Σ huber(‖∇x‖), with Huber's width falling stage by stage.

    The weight is a power law in the noise. A penalty has one minimiser, so it needs no schedule.
    """

    def over_time(self) -> Prior:
        return self

    def reach(self, domain: Domain) -> int:
        return 24 if domain.dimensions < 3 else 12

    def denoising(self, domain: Domain, noise: Noise) -> list[FitStage]:
        sigma = noise.sigma
        weight = sigma * min(_DENOISING_SHARE * (sigma / _USUAL_NOISE) ** _DENOISING_POWER, 1.0)
        return _stages(domain, weight, roundings=falling(sigma, 0.15 * sigma, 3))

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[FitStage]:
        weight = min(_FITTING_FACTOR * sigma**_FITTING_POWER, sigma)
        return _stages(domain, weight, roundings=falling(0.3, 0.05, 5))


def _stages(domain: Domain, weight: float, roundings: list[float]) -> list[FitStage]:
    step = gradient_step(domain.dimensions)
    weight *= domain.shape[0] ** 0.5 * _BY_DIMENSIONS[domain.dimensions]
    mus = [max(weight / (step * level), LEAST_MU) for level in roundings]
    return [
        FitStage(Gradient(), level, mu, _TOLERANCE * step, damping=_DAMPING)
        for level, mu in zip(roundings, mus, strict=True)
    ]
