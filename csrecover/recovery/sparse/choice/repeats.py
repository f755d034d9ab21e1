"""Columns that repeat, which would count twice as degrees of freedom though they fit only once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.linear import Linear, from_matrix, random_vector
from csrecover.recovery.sparse.columns import in_double
from csrecover.recovery.sparse.result import Recovery, Solver

# Columns are compared by so many random projections of each.
_PROJECTIONS = 4
# They are parallel if those agree to this share, which is rounding error.
_ROUNDING = 1e-12


def without_repeats(solver_on: Callable[[Linear, Vector], Solver], linear: Linear) -> Solver:
    """Of columns that point the same way, the longest stands for all, as ℓ1 would have it.

    `solver_on` takes A without the others, and the indices of the columns that are left.
    """
    linear, n = in_double(linear), linear.shape[1]
    kept, places = np.unique(representatives(linear), return_inverse=True)
    if kept.size == n:
        return solver_on(linear, kept)

    def scattered(values: Vector) -> Vector:
        x = np.zeros((n, *values.shape[1:]), values.dtype)
        x[kept] = values
        return x

    if linear.matrix is not None:
        distinct = from_matrix(linear.matrix[:, kept])
    else:
        distinct = replace(
            linear,
            shape=(linear.shape[0], kept.size),
            matvec=lambda values: linear.matvec(scattered(values)),
            rmatvec=lambda y: linear.rmatvec(y)[kept],
        )
    inner = solver_on(distinct, kept)

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = inner(b, None if x0 is None else x0[kept], progress)
        assert result.weights is not None
        return replace(result, x=scattered(result.x), weights=result.weights[places])

    return solver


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
