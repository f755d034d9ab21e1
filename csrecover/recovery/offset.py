"""The mean of the measurements, as a row of its own that can be scaled or dropped.

A reflection takes the constant vector to the first axis. It is orthogonal, so white noise stays
white, and dropping that row fits an intercept without miscounting the degrees of freedom.
"""

from dataclasses import replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.linear import Linear, from_matrix

# A sparse matrix fills in under the reflection, which is only affordable for a small one.
_MOST_DENSE_ENTRIES = 2**24


def mean_scaled(values: Vector, factor: float) -> Vector:
    """A vector or a matrix, with the row of its mean scaled; without that row, for 0."""
    # Without that row any constant may come off first, which leaves a constant column exactly 0.
    turned = _reflected(values if factor else values - values[0])
    turned[0] *= factor
    return turned if factor else turned[1:]


def with_mean_scaled(linear: Linear, factor: float) -> Linear:
    """`mean_scaled` after A."""
    (m, n), matrix = linear.shape, linear.matrix
    if isinstance(matrix, np.ndarray):
        return from_matrix(mean_scaled(matrix, factor))
    if matrix is not None and m * n <= _MOST_DENSE_ENTRIES:
        return from_matrix(mean_scaled(matrix.toarray(), factor))

    def adjoint(y: Vector) -> Vector:
        return linear.rmatvec(_reflected(np.r_[factor * y[:1], y[1:]] if factor else np.r_[0, y]))

    return replace(
        linear,
        shape=(m - (not factor), n),
        matvec=lambda x: mean_scaled(linear.matvec(x), factor),
        rmatvec=adjoint,
        matrix=None,
    )


def _reflected(values: Vector) -> Vector:
    normal = np.full(len(values), len(values) ** -0.5)
    normal[0] += 1
    return values - np.multiply.outer(normal / normal[0], normal @ values)
