"""An image to be found from data, in units where its intensities span about 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Level
from csrecover.recovery.noise.model import Noise
from csrecover.recovery.operators.base import Operator
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.sampling import Sampling


@dataclass(frozen=True, eq=False)
class ImageTask:
    """Find x with operator(x) ≈ data.

    Attributes:
        strength: a factor on the weight that the noise calls for.
        lower: the least value of a pixel, or None.
        origin: where x starts in the image that it is a tile of, so that tiles share their grids.
    """

    operator: Operator
    data: Vector
    noise: Noise
    strength: float = 1.0
    lower: float | None = None
    origin: tuple[int, ...] = (0, 0, 0)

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
    def dimensions(self) -> int:
        return len(self.operator.shape) - 1

    @cached_property
    def unknown_share(self) -> float:
        """The share of the pixels that were not measured directly."""
        if not (isinstance(self.operator, Sampling) and self.sees_pixels):
            return 1.0
        return 0.0 if self.operator.known is None else 1 - float(self.operator.known.mean())

    def level(self, planes: Vector) -> Level:
        """The noise to remove from these planes, which are the data with any gaps filled."""
        if self.is_denoising:
            return self._level_of_data
        return self.noise.level(planes, self.strength * self.operator.density**0.4)

    @cached_property
    def _level_of_data(self) -> Level:
        return self.noise.level(self.data, self.strength)

    @cached_property
    def fit(self) -> Fit:
        return Fit(self.operator, self.data)

    def confine(self, x: Vector) -> Vector:
        """The nearest planes that respect the lower bound; complex ones become real."""
        if self.lower is None:
            return x
        return np.maximum(x.real, self.lower).astype(x.dtype, copy=False)
