"""The mean of the measurements, as a row of its own that can be scaled or dropped.

A Householder reflection takes the constant vector to the first axis. It is orthogonal, so white
noise stays white, and dropping that row fits an intercept without miscounting the degrees of
freedom. If the rows have been weighted, `ones` is what the weights made of the constant vector.
"""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.algebra import product
from csrecover.recovery.linear import Linear

# A sparse matrix fills in under the reflection, so it is stored only up to this many entries:
# 128 MB in double precision. Chosen by hand.
_MOST_DENSE_ENTRIES = 2**24


def mean_scaled(values: Vector, factor: float, ones: Vector | None = None) -> Vector:
    """A vector or a matrix, with the row of its mean scaled; without that row, for 0."""
    # Without that row any constant may come off first, which leaves a constant column exactly 0.
    turned = _reflected(values if factor or ones is not None else values - values[0], ones)
    turned[0] *= factor
    return turned if factor else turned[1:]


def with_mean_scaled(linear: Linear, factor: float, ones: Vector | None = None) -> Linear:
    """`mean_scaled` after A."""
    (m, n), matrix = linear.shape, linear.matrix
    if isinstance(matrix, np.ndarray):
        return linear.storing(mean_scaled(matrix, factor, ones))
    if matrix is not None and m * n <= _MOST_DENSE_ENTRIES:
        return linear.storing(mean_scaled(matrix.toarray(), factor, ones))

    def adjoint(y: Vector) -> Vector:
        return _reflected(np.concatenate([factor * y[:1], y[1:] if factor else y]), ones)

    shape, single = (m - (not factor), m), np.dtype(np.float32)
    return product(Linear(shape, single, lambda y: mean_scaled(y, factor, ones), adjoint), linear)


def _reflected(values: Vector, ones: Vector | None) -> Vector:
    count = len(values)
    normal = np.full(count, count**-0.5) if ones is None else ones / np.linalg.norm(ones)
    normal[0] += 1
    return values - np.multiply.outer(normal / normal[0], normal @ values)
