"""The value by which a file marks the pixels that were not measured."""

import math
from typing import Any

import numpy as np

from csrecover.files.suitability import value_range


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
