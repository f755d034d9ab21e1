"""The conversion between the user's units and those in which a problem is solved."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array


@dataclass(frozen=True)
class Units:
    """user's value = offset + scale × inner value.

    Inner values are in single precision and of a size near 1. The user's `noise` is the standard
    deviation of a value, complex or not. The inner `sigma` is that of each real number in it.
    """

    scale: float
    is_complex: bool = False
    offset: complex = 0.0

    @classmethod
    def of(cls, values: Array) -> "Units":
        """Those in which the largest of these finite values has a size of 1."""
        return cls(float(np.abs(values).max(initial=0)) or 1.0, np.iscomplexobj(values))

    def times(self, factor: float) -> "Units":
        """Those in which today's inner values are divided by `factor`."""
        return replace(self, scale=self.scale * float(factor))

    def inward(self, values: Array) -> Array:
        # Divide first, since the user's values may lie outside the range of single precision.
        inner = (values - self.offset if self.offset else values) / self.scale
        return inner.astype(np.complex64 if np.iscomplexobj(inner) else np.float32)

    def outward(self, inner: Array) -> Array:
        """In double precision."""
        values = inner * np.float64(self.scale)
        return values + self.offset if self.offset else values

    def sigma(self, noise: float) -> float:
        return noise * self._share_per_part / self.scale

    def noise(self, sigma: float) -> float:
        return sigma * self.scale / self._share_per_part

    @property
    def _share_per_part(self) -> float:
        return 0.5**0.5 if self.is_complex else 1.0
