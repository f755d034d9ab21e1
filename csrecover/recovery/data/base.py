"""The interface of a data term, and least squares, to which each reduces for one stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.operators.dual_fit import DualFit
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.sampling import Sampling


class DataTerm:
    """How the image was measured. Each stage sees it as least squares, which keeps F monotone."""

    # The model that holds before anything is known of the image.
    gaussian: "Gaussian"

    def at(self, x: Array, done: float) -> "Gaussian":
        """The model for a stage that starts from x, when this share of the stages is `done`."""
        return self.gaussian

    def consistent(self, x: Array) -> Array:
        """The prior's image, moved to agree with whatever the data say for certain."""
        return x


@dataclass(frozen=True, eq=False)
class Gaussian(DataTerm):
    """data = operator(x) + noise, in units where the intensities of x span about 1.

    Attributes:
        strength: a factor on the weight that the noise calls for.
        lower: the least value of a pixel, or None.
        domain: by default, the operator's planes in space.
        photon: if the noise is that of counting, what one count adds to a pixel.
        bounds_fit: the fit respects `lower` too, and not only the shrink. That keeps the residual
            at the noise where A is ill conditioned, but the fit then has no closed form.
    """

    operator: LinearMap
    data: Array
    noise: Noise
    strength: float = 1.0
    lower: float | None = None
    domain: Domain = None  # type: ignore[assignment]
    photon: float = 0.0
    bounds_fit: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "domain", self.domain or Domain.in_space(self.operator.shape))

    @property
    def gaussian(self) -> "Gaussian":  # type: ignore[override]
        return self

    def guess(self) -> Array:
        return self.operator.guess(self.data)

    def residual(self, x: Array) -> Array:
        return self.data - self.operator.forward(x)

    @property
    def is_denoising(self) -> bool:
        return self.unknown_share == 0

    @property
    def sees_pixels(self) -> bool:
        """Whether the data are the pixels themselves, though some may be missing."""
        return isinstance(self.operator, Sampling) and self.operator.factor == 1

    @property
    def sigma(self) -> float:
        """The level to regularise against: fewer data carry less noise into the image."""
        return self.strength * self.noise.sigma * self.operator.density**0.5

    @property
    def is_undersampled(self) -> bool:
        """Whether whole frequencies or measurements are missing, and not just pixels."""
        return self.operator.density < 1 and not self.sees_pixels

    @property
    def colours(self) -> Array | None:
        """For a colour image, the matrix that takes RGB to the planes that are shrunk."""
        return self.noise.colours if self.domain.is_colour else None

    @cached_property
    def unknown_share(self) -> float:
        """The share of the pixels that were not measured directly."""
        if not (isinstance(self.operator, Sampling) and self.sees_pixels):
            return 1.0
        return 0.0 if self.operator.known is None else 1 - float(self.operator.known.mean())

    def level(self, planes: Array) -> Level:
        """The noise to remove from these planes, which are the data with any gaps filled."""
        if self.is_denoising:
            return self._level_of_data
        return self.noise.level(planes, self.strength * self.operator.density**0.4)

    @cached_property
    def _level_of_data(self) -> Level:
        return self.noise.level(self.data, self.strength)

    @property
    def has_affine_fit(self) -> bool:
        return self.lower is None or not self.bounds_fit

    @cached_property
    def fit(self) -> Fit | DualFit:
        if not self.has_affine_fit or self.operator.fit_by is FitBy.QUASI_NEWTON:
            return DualFit(self.operator, self.data, None if self.has_affine_fit else self.lower)
        return Fit(self.operator, self.data)

    def confine(self, x: Array) -> Array:
        """The nearest planes that respect the lower bound; complex ones become real."""
        if self.lower is None:
            return x
        return np.maximum(x.real, self.lower).astype(x.dtype, copy=False)
