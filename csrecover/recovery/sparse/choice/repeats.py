"""Columns that repeat, which would count twice as degrees of freedom though they fit only once."""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.linear import Linear, random_vector

# Columns are compared by so many random projections of each.
_PROJECTIONS = 4
# They are parallel if those agree to this share, which is rounding error.
_ROUNDING = 1e-12


def representatives(linear: Linear) -> Vector:
    """For each column, the index of the longest that is parallel to it."""
    m, n = linear.shape
    probes = np.stack([random_vector(m, linear.dtype, i) for i in range(_PROJECTIONS)], axis=1)
    shadows = linear.rmatvec(probes)
    lengths = np.abs(shadows).max(axis=1)
    directions = shadows / np.where(lengths > 0, lengths, 1)[:, None]
    order = np.argsort((directions.real + directions.imag).sum(axis=1))
    steps = np.abs(np.diff(directions[order], axis=0)).max(axis=1)
    is_new = np.r_[True, (steps > _ROUNDING) | (lengths[order[1:]] == 0)]
    if is_new.all():
        return np.arange(n)
    kinds = np.empty(n, int)
    kinds[order] = np.cumsum(is_new) - 1
    # Rounding the lengths lets the first of equal columns win.
    by_length = np.lexsort((-(lengths / lengths.max()).astype(np.float32), kinds))
    return by_length[np.flatnonzero(is_new)][kinds]
