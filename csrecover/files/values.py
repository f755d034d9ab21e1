"""Stored numbers and the values they stand for: types, scaling, and the mark for no data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

# Any white or black area overshoots a little. Up to this share of the range, that is no loss.
_OVERSHOOT = 0.02


def to_type(
    values: np.ndarray, dtype: DTypeLike, bits: int | None = None
) -> tuple[np.ndarray, int]:
    """Round and saturate, never stretch or wrap. Also counts the values well out of range."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c" or (dtype.kind == "f" and dtype.itemsize >= values.dtype.itemsize):
        return values.astype(dtype, copy=False), 0
    low, high = value_range(dtype, bits)
    if dtype.kind != "f":
        values = np.rint(values if dtype.itemsize < 4 else values.astype(np.float64, copy=False))
    # The largest 64-bit integers round up as floats, and would wrap.
    top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    clipped = np.clip(values, low, top)
    slack = _OVERSHOOT * (float(clipped.max()) - float(clipped.min()))
    far = np.abs(values - clipped) > np.float64(slack)
    return clipped.astype(dtype), int(np.count_nonzero(far))


def value_range(dtype: np.dtype, bits: int | None = None) -> tuple[float, float]:
    """The least and greatest value of a real type, of which only `bits` may be in use."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    if dtype.kind == "b" or bits:
        return 0, 2 ** (bits or 1) - 1
    return np.iinfo(dtype).min, np.iinfo(dtype).max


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
        # Single precision has 24 bits. Past 2²⁰ steps from zero, too few are left for a fraction.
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

    def holds(self, data: np.ndarray) -> bool:
        """Whether the stored type can hold these values, but for a slight overshoot."""
        if data.dtype != self.dtype:
            return False
        if self.is_identity or self._changes_sign or self.stored.kind not in "iu":
            return True
        # The extremes decide, and finding them takes no copy of the values.
        ends = np.array([np.fmin.reduce(data, None), np.fmax.reduce(data, None)])
        has_nan = np.isnan(data.min())
        if not np.isfinite(ends).all() or (has_nan and self.blank is None):
            return False
        return not to_type((ends - np.float64(self.intercept)) / self.slope, self.stored)[1]

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """What to store for values, or for a part of them, that the scaling `holds`."""
        if self.is_identity:
            return values.astype(self.stored, copy=False)
        if self._changes_sign:
            return _other_sign(values, self.stored)
        exact = (values - np.float64(self.intercept)) / self.slope
        if self.stored.kind not in "iu":
            return exact.astype(self.stored)
        numbers = to_type(np.nan_to_num(exact), self.stored)[0]
        if self.blank is not None:
            numbers = with_no_data(numbers, np.isnan(exact), self.blank)
        return numbers.astype(self.stored, copy=False)


def _other_sign(integers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Add or take away half the range, which is to flip the highest bit."""
    unsigned = np.dtype(f"u{dtype.itemsize}")
    return (integers.astype(unsigned) ^ unsigned.type(1 << (8 * dtype.itemsize - 1))).astype(dtype)


def as_no_data(stated: Any, dtype: np.dtype) -> float | None:
    """A file's stated value as its pixels would hold it; None if they cannot."""
    try:
        value = float(stated)
    except (TypeError, ValueError):
        return None
    if dtype.kind not in "iuf":
        return None
    low, high = value_range(dtype)
    if dtype.kind != "f":
        return int(value) if value.is_integer() and low <= value <= high else None
    # The ends of the range are popular, and are often printed to six digits only.
    if math.isclose(abs(value), high, rel_tol=1e-5):
        return math.copysign(high, value)
    return None if high < abs(value) < math.inf else float(dtype.type(value))


def is_no_data(values: Any, no_data: float) -> Any:
    """True where a NumPy or Dask array holds the value, which may be NaN."""
    return np.isnan(values) if math.isnan(no_data) else values == no_data


def with_no_data(result: np.ndarray, void: np.ndarray, no_data: float) -> np.ndarray:
    """The result, in its final type, with the value where `void` is true and nowhere else."""
    marker = result.dtype.type(no_data)
    if result.dtype.kind in "iu":
        nearest = result.dtype.type(no_data - 1 if no_data > 0 else no_data + 1)
        result = np.where(result == marker, nearest, result)
    return np.where(void, marker, result)
