"""Files that store a measurement as slope × number + intercept."""

from dataclasses import dataclass

import numpy as np

from csrecover.files.no_data import with_no_data
from csrecover.files.suitability import to_type


@dataclass(frozen=True)
class Scaling:
    """How the numbers in a file, which are of type `stored`, become values in its units."""

    stored: np.dtype
    slope: float = 1.0
    intercept: float = 0.0
    blank: int | None = None  # the number that stands for no data

    @property
    def is_identity(self) -> bool:
        return (self.slope, self.intercept) == (1, 0)

    @property
    def _changes_sign(self) -> bool:
        """Whether it only makes unsigned integers of signed ones, or the reverse."""
        half = 2 ** (8 * self.stored.itemsize - 1)
        return self.slope == 1 and self.intercept == {"i": half, "u": -half}.get(self.stored.kind)

    @property
    def dtype(self) -> np.dtype:
        """The type of the values: the smallest that still tells all the numbers apart."""
        if self.is_identity:
            return self.stored.newbyteorder("=")
        if self._changes_sign:
            return np.dtype(f"{'u' if self.stored.kind == 'i' else 'i'}{self.stored.itemsize}")
        # Single precision has 24 bits, of which the numbers may take 16.
        far = abs(self.intercept) > 2**20 * abs(self.slope)
        return np.result_type(self.stored, np.float64 if far else np.float32)

    def values(self, numbers: np.ndarray) -> np.ndarray:
        """The values that stored numbers stand for. Among floats, a blank is NaN."""
        if self.is_identity:
            return numbers.astype(self.dtype, copy=False)
        if self._changes_sign:
            return _other_sign(numbers, self.dtype)
        values = (numbers * np.float64(self.slope) + self.intercept).astype(self.dtype)
        return values if self.blank is None else np.where(numbers == self.blank, np.nan, values)

    def numbers(self, values: np.ndarray) -> np.ndarray | None:
        """What to store for these values; None if the stored type cannot hold them."""
        if values.dtype != self.dtype:
            return None
        if self.is_identity:
            return values
        if self._changes_sign:
            return _other_sign(values, self.stored)
        exact = (values - np.float64(self.intercept)) / self.slope
        if self.stored.kind not in "iu":
            return exact.astype(self.stored)
        void = np.isnan(exact)
        if np.isinf(exact).any() or void.all() or (void.any() and self.blank is None):
            return None
        numbers, outside = to_type(np.where(void, np.nanmin(exact), exact), self.stored)
        if outside:
            return None
        return numbers if self.blank is None else with_no_data(numbers, void, self.blank)


def _other_sign(integers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Add or take away half the range, which is to flip the highest bit."""
    unsigned = np.dtype(f"u{dtype.itemsize}")
    return (integers.astype(unsigned) ^ unsigned.type(1 << (8 * dtype.itemsize - 1))).astype(dtype)
