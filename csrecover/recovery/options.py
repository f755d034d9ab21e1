"""The options that every instrument takes, checked once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.registry import get_method
from csrecover.recovery.domain import Domain

# The image priors are slow to load, and a sparse vector needs none of them.
if TYPE_CHECKING:
    from csrecover.recovery.priors.base import Prior
    from csrecover.recovery.priors.registry import PriorChoice

# The square of a larger strength would overflow in single precision, and it could smooth no more.
_STRONGEST = 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """How to find an image, whatever measured it. See `csrecover.restore` for each field.

    Names stay names, so that a cluster's worker looks them up among its own plugins.
    """

    noise: float | None = None
    strength: float = 1.0
    prior: "PriorChoice" = None
    method: str | Method | None = None
    nonnegative: bool = False
    keep_details: bool = True

    def __post_init__(self) -> None:
        strength = self.strength
        object.__setattr__(self, "noise", as_deviation(self.noise))
        if not (isinstance(strength, Real) and 0 < strength < math.inf):
            raise InputError(f"strength must be above 0, and is 1 by default, not {strength!r}")
        object.__setattr__(self, "strength", min(float(strength), _STRONGEST))
        self._check_prior()
        self.get_method()

    def _check_prior(self) -> None:
        self.get_prior(2)

    @property
    def prior_name(self) -> str:
        from csrecover.recovery.priors.registry import prior_name

        return prior_name(self.prior)

    def get_prior(self, dimensions: int) -> "Prior":
        from csrecover.recovery.priors.registry import get_prior

        return get_prior(self.prior, dimensions)

    def prior_on(self, domain: Domain) -> "Prior":
        """Over time if the domain has frames and the prior can do that, and across any bands."""
        from csrecover.recovery.priors.bands import AcrossBands

        prior = self.get_prior(len(domain.space))
        prior = (prior.over_time() or prior) if domain.has_time else prior
        return AcrossBands(prior) if domain.is_spectral else prior

    def get_method(self) -> Method:
        return get_method(self.method)


def as_deviation(noise: object) -> float | None:
    if noise is None:
        return None
    if not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        given = repr(noise) if isinstance(noise, Real | str) else type(noise).__name__
        raise InputError(f"noise must be a standard deviation, 0 or more, not {given}")
    return float(noise)
