"""Operators made of other operators. Each adjoint is written here once.

A stored matrix stays stored, so that its columns can still be read. The products of a result take
a matrix of several vectors whenever those of its parts do.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.linear import Linear, Product

# A sparse or diagonal part is made dense while it has no more entries than this, or than the
# dense matrix that it joins: 32 MB in double precision. Chosen by hand.
MOST_DENSE_ENTRIES = 2**22


def product(left: Linear, right: Linear) -> Linear:
    """left · right, matrix-free."""
    return Linear(
        (left.shape[0], right.shape[1]),
        np.result_type(left.dtype, right.dtype),
        lambda x: left.matvec(right.matvec(x)),
        lambda y: right.rmatvec(left.rmatvec(y)),
        real_domain=left.real_domain or right.real_domain,
        rounds=left.rounds or right.rounds,
        tally=left.tally or right.tally,
    )


def rows(linear: Linear, indices: Vector) -> Linear:
    """A[indices], for distinct indices."""
    if linear.matrix is not None:
        return linear.storing(linear.matrix[indices])
    return product(_selection(indices, linear.shape[0]), linear)


def columns(linear: Linear, indices: Vector) -> Linear:
    """A[:, indices], for distinct indices."""
    if linear.matrix is not None:
        return linear.storing(linear.matrix[:, indices])
    return product(linear, _adjoint(_selection(indices, linear.shape[1])))


def scattered(values: Vector, indices: Vector, size: int) -> Vector:
    """A vector of this size with the values at these indices, and zero elsewhere."""
    whole = np.zeros((size, *values.shape[1:]), values.dtype)
    whole[indices] = values
    return whole


def scaled_rows(linear: Linear, factors: Vector) -> Linear:
    """diag(factors) · A, for real factors."""
    if linear.matrix is not None:
        return linear.storing(linear.matrix * factors[:, None])
    return product(_diagonal(factors), linear)


def scaled_columns(linear: Linear, factors: Vector) -> Linear:
    """A · diag(factors), for real factors."""
    if linear.matrix is not None:
        return linear.storing(linear.matrix * factors)
    return product(linear, _diagonal(factors))


def beside_identities(linear: Linear, factors: Sequence[complex] | Vector) -> Linear:
    """[A, f₁I, f₂I, ...]: each factor adds one unknown for each measurement."""
    (m, n), matrix, scales = linear.shape, linear.matrix, np.asarray(factors)
    if isinstance(matrix, np.ndarray) and m * m <= max(m * n, MOST_DENSE_ENTRIES):
        return linear.storing(np.hstack([matrix, np.kron(scales, np.eye(m))]))
    if matrix is not None:
        from scipy import sparse

        parts = [sparse.csc_array(matrix), *(scale * sparse.eye_array(m) for scale in scales)]
        return linear.storing(sparse.hstack(parts))

    def forward(z: Vector) -> Vector:
        return linear.matvec(z[:n]) + np.tensordot(scales, z[n:].reshape(-1, m, *z.shape[1:]), 1)

    def adjoint(y: Vector) -> Vector:
        whole = np.concatenate([linear.rmatvec(y), *(scale * y for scale in scales.conj())])
        return whole.real if linear.real_domain else whole

    shape, dtype = (m, n + scales.size * m), np.result_type(linear.dtype, scales)
    return replace(linear, shape=shape, dtype=dtype, matvec=forward, rmatvec=adjoint, solve=None)


def for_each(linear: Linear, count: int) -> Linear:
    """A applied to each of the `count` columns of a matrix, which is flattened in C order."""
    (m, n), solve = linear.shape, linear.solve

    def each(apply: Product, vector: Vector) -> Vector:
        table = vector.reshape(-1, count)
        if linear.matrix is not None:
            return apply(table).reshape(-1)
        return np.stack([apply(column) for column in table.T], 1).reshape(-1)

    return replace(
        linear,
        shape=(m * count, n * count),
        matvec=partial(each, linear.matvec),
        rmatvec=partial(each, linear.rmatvec),
        matrix=None,
        solve=solve and (lambda y, mu: each(lambda column: solve(column, mu), y)),
    )


def in_parts(linear: Linear) -> Linear:
    """The real map from a real x to the real parts of Ax, and then its imaginary parts."""
    (m, n), matrix = linear.shape, linear.matrix
    if isinstance(matrix, np.ndarray):
        return linear.storing(np.vstack([matrix.real, matrix.imag]))
    return Linear(
        (2 * m, n),
        np.finfo(linear.dtype).dtype,
        lambda x: parts(linear.matvec(x)),
        lambda y: linear.rmatvec(y[:m] + 1j * y[m:]).real,
        rounds=linear.rounds,
        tally=linear.tally,
    )


def parts(values: Vector) -> Vector:
    """The real parts and then the imaginary ones, as `in_parts` gives them."""
    return np.concatenate([values.real, values.imag])


def on_real_vectors(linear: Linear) -> Linear:
    """A for real x only. Its adjoint is then the real part of Aᴴy."""
    return replace(
        linear,
        dtype=np.result_type(linear.dtype, 1j),
        matvec=lambda x: linear.matvec(x.real).astype(np.result_type(linear.dtype, x, 1j)),
        rmatvec=lambda y: linear.rmatvec(y).real,
        matrix=None,
        real_domain=True,
        solve=None,
    )


def _adjoint(linear: Linear) -> Linear:
    m, n = linear.shape
    return replace(linear, shape=(n, m), matvec=linear.rmatvec, rmatvec=linear.matvec)


def _selection(indices: Vector, size: int) -> Linear:
    return Linear(
        (len(indices), size),
        np.dtype(np.float32),
        lambda x: x[indices],
        lambda y: scattered(y, indices, size),
    )


def _diagonal(factors: Vector) -> Linear:
    def scale(vector: Vector) -> Vector:
        return (vector.T * factors).T

    return Linear((factors.size, factors.size), np.dtype(np.float32), scale, scale)
