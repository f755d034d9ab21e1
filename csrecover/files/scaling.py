"""Files that store a measurement as slope × number + intercept."""

from dataclasses import dataclass

import numpy as np

from csrecover.files.suitability import to_type


@dataclass(frozen=True)
class Scaling:
    """How the numbers in a file, which are of type `stored`, become values in its units."""

    stored: np.dtype
    slope: float = 1.0
    intercept: float = 0.0

    @property
    def is_identity(self) -> bool:
        return (self.slope, self.intercept) == (1, 0)

    @property
    def dtype(self) -> np.dtype:
        """The type of the values: the smallest that still tells all the numbers apart."""
        if self.is_identity:
            return self.stored.newbyteorder("=")
        # Single precision has 24 bits, of which the numbers may take 16.
        far = abs(self.intercept) > 2**20 * abs(self.slope)
        return np.result_type(self.stored, np.float64 if far else np.float32)

    def values(self, numbers: np.ndarray) -> np.ndarray:
        """The values that stored numbers stand for."""
        if not self.is_identity:
            numbers = numbers * np.float64(self.slope) + self.intercept
        return numbers.astype(self.dtype, copy=False)

    def numbers(self, values: np.ndarray) -> np.ndarray | None:
        """What to store for these values; None if the stored type cannot hold them."""
        if values.dtype != self.dtype:
            return None
        if self.is_identity:
            return values
        if not np.isfinite(values).all():
            return None
        numbers, outside = to_type((values - np.float64(self.intercept)) / self.slope, self.stored)
        return None if outside else numbers
