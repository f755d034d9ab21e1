"""A standard deviation that a few wild values do not move."""

from typing import overload

import numpy as np

from csrecover.arrays import Array

# The median of |z| for a standard normal z, which is Φ⁻¹(3/4).
MEDIAN_DEVIATION = 0.6745
# The median of |z| for a complex normal z of unit variance, which is √(ln 2).
_MEDIAN_MODULUS = 0.8326


@overload
def robust_deviation(values: Array, *, centred: bool = False) -> float: ...
@overload
def robust_deviation(values: Array, axis: int, *, centred: bool = False) -> Array: ...
def robust_deviation(
    values: Array, axis: int | None = None, *, centred: bool = False
) -> float | Array:
    """The median absolute deviation, scaled to equal the standard deviation of normal values.

    It is taken about zero, or if `centred` about the median of real values. For complex values it
    is the deviation of the complex value.
    """
    if centred:
        values = values - np.median(values, axis, keepdims=True)
    unit = _MEDIAN_MODULUS if np.iscomplexobj(values) else MEDIAN_DEVIATION
    median = np.median(np.abs(values), axis)
    return (float(median) if axis is None else median) / unit
