"""Does what was removed look like the noise that was assumed?

Each test takes the residual over the noise, with NaN where nothing was measured. If the answer and
the noise are right, those values are independent and of unit variance.
"""

import math

import numpy as np
from scipy import special

from csrecover.arrays import Array

# The chance that a test objects to a residual of pure noise.
FALSE_ALARM = 0.001


def is_too_large(residual: Array, tolerance: float = 1.0) -> bool:
    """The χ² test that its root mean square exceeds `tolerance`."""
    values = residual[~np.isnan(residual)]
    parts = 2 if np.iscomplexobj(values) else 1
    statistic = parts * float(np.sum(np.abs(values) ** 2, dtype=float)) / tolerance**2
    return bool(values.size and special.chdtrc(parts * values.size, statistic) < FALSE_ALARM)


def correlation(residual: Array, axis: int = -1, lag: int = 1) -> tuple[float, int]:
    """The correlation of values that lie `lag` apart, and the number of such pairs."""
    along = np.moveaxis(residual, axis, 0)
    both = ~np.isnan(along[lag:] + along[:-lag])
    first, second = along[:-lag][both], along[lag:][both]
    size = float(np.linalg.norm(first)) * float(np.linalg.norm(second))
    return (float(np.vdot(first, second).real) / size if size else 0.0), first.size


def is_correlated(residual: Array, axis: int = -1, tolerance: float = 0.0) -> bool:
    """Whether the correlation of neighbours exceeds ±`tolerance`, by Fisher's z-test."""
    found, pairs = correlation(residual, axis)
    excess = math.atanh(min(abs(found), 1 - 1e-12)) - math.atanh(tolerance)
    return excess * math.sqrt(max(pairs - 3, 0)) > -float(special.ndtri(FALSE_ALARM / 2))


def event_threshold(count: int, is_complex: bool = False) -> float:
    """The size that none of so many noise values reaches, but for a false alarm (Bonferroni)."""
    chance = FALSE_ALARM / max(count, 1)
    return math.sqrt(-math.log(chance)) if is_complex else -float(special.ndtri(chance / 2))


def isolated_events(residual: Array) -> Array:
    """True for each value that is too large to be noise."""
    count = int(np.count_nonzero(~np.isnan(residual)))
    return np.abs(residual) > event_threshold(count, np.iscomplexobj(residual))
