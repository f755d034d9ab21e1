"""A with its columns' units and offsets taken out, so that neither decides the support."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.algebra import scaled_columns
from csrecover.recovery.linear import Linear, random_vector
from csrecover.recovery.offset import with_mean_scaled

# The numbers in this module were chosen by hand.
# Random columns' lengths are within this ratio of each other, even with only twenty rows.
_ALIKE = 3.0
# Offsets dominate when they stretch the mean this many times as much as a typical direction.
_DOMINANT = 2.0
# An operator's rows are read one by one up to this number. Beyond it, so many probes are averaged.
ROWS_READ = 256
# Probes that test first whether all the columns of a large operator are equally long.
_FIRST_PROBES = 16
# For equal columns, their mean square is χ²₁₆/16, which leaves this range once in 10¹⁰ columns.
_CHI_SQUARED_RANGE = (0.02, 6.0)


@dataclass(frozen=True, eq=False)
class Standard:
    """How to standardise the columns of A, as one does before a regression.

    Attributes:
        scales: factors on the columns that make them equally long.
        mean_factor: the factor on the mean of the measurements, lest an offset dominate.
        constant: which columns are constant, and not zero.
    """

    scales: Vector
    mean_factor: float
    constant: Vector

    @property
    def is_far(self) -> bool:
        """Whether plain ℓ1 would be misled."""
        return self.mean_factor < 1 or bool(self.scales.max() > _ALIKE * self.scales.min())

    def identity(self) -> "Standard":
        """One that changes nothing."""
        return Standard(np.ones(self.scales.size), 1.0, self.constant)

    def scaled(self, linear: Linear) -> Linear:
        return linear if (self.scales == 1).all() else scaled_columns(linear, self.scales)

    def applied(self, linear: Linear) -> Linear:
        scaled = self.scaled(linear)
        return scaled if self.mean_factor == 1 else with_mean_scaled(scaled, self.mean_factor)


def standard_of(linear: Linear) -> Standard:
    """For A in double precision."""
    m, n = linear.shape
    offsets = np.abs(linear.rmatvec(np.full(m, m**-0.5)))
    spreads = _spreads(linear, offsets)
    # What is left of a constant column, or of one that should be zero, is rounding.
    is_flat = spreads <= (1e-6 if linear.rounds else 1e-12) * offsets + 1e-15 * spreads.max()
    spreads = np.where(is_flat, 0, spreads)
    dominance = float(np.linalg.norm(offsets[~is_flat] / spreads[~is_flat]))
    # The mean then becomes one more measurement, as large as any other.
    is_dominant = dominance > _DOMINANT * (n / min(m, n)) ** 0.5
    factor = (n / m) ** 0.5 / dominance if is_dominant else 1.0
    lengths = np.hypot(spreads, factor * offsets)
    used = lengths > 1e-15 * lengths.max()
    scales = np.ones(n)
    if used.any():
        scales[used] = np.median(lengths[used]) / lengths[used]
    return Standard(scales, factor, is_flat & used)


def _spreads(linear: Linear, offsets: Vector) -> Vector:
    """The columns' lengths once their means are taken off."""
    m, matrix = linear.shape[0], linear.matrix
    if isinstance(matrix, np.ndarray):
        return np.sqrt(m * matrix.var(axis=0))
    if matrix is not None:
        squares = (abs(matrix) ** 2).sum(axis=0)
        return np.sqrt(np.where(squares > (1 + 1e-12) * offsets**2, squares - offsets**2, 0))

    def power(probes: range, is_read: bool = False) -> Vector:
        vectors = (np.eye(1, m, i)[0] if is_read else random_vector(m, float, i) for i in probes)
        return reduce(np.add, (np.abs(linear.rmatvec(y - y.mean())) ** 2 for y in vectors))

    if m <= ROWS_READ:
        return np.sqrt(power(range(m), is_read=True))
    first = power(range(_FIRST_PROBES)) / _FIRST_PROBES
    shares = first / (first.mean() or 1)
    low, high = _CHI_SQUARED_RANGE
    if low < shares.min() and shares.max() < high and shares.var() < 4 / _FIRST_PROBES:
        return np.full(first.size, first.mean() ** 0.5)
    return np.sqrt(power(range(ROWS_READ)) / ROWS_READ)
