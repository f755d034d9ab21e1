"""Each operator made of others equals the matrix that NumPy makes of theirs."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from csrecover.recovery import algebra
from csrecover.recovery.linear import Tally, as_linear, unread_linear
from csrecover.recovery.offset import with_mean_scaled


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(2, 7),
    st.integers(2, 7),
    st.booleans(),
    st.sampled_from([np.asarray, sparse.csr_array, aslinearoperator]),
)
def test_products_and_adjoints_are_those_of_the_matrix(m, n, is_complex, form):
    rng = np.random.default_rng([m, n])
    A = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if is_complex else 0)
    B, down, across = rng.standard_normal((3, m)), rng.random(m) + 0.1, rng.random(n)
    some_rows, some_columns = rng.permutation(m)[1:], rng.permutation(n)[1:]
    linear = unread_linear(form(A), Tally())
    for made, expected in [
        (algebra.product(as_linear(B), linear), B @ A),
        (algebra.rows(linear, some_rows), A[some_rows]),
        (algebra.columns(linear, some_columns), A[:, some_columns]),
        (algebra.scaled_rows(linear, down), down[:, None] * A),
        (algebra.scaled_columns(linear, across), A * across),
        (algebra.beside_identities(linear, [2, -3]), np.c_[A, 2 * np.eye(m), -3 * np.eye(m)]),
        (algebra.for_each(linear, 2), np.kron(A, np.eye(2))),
        (algebra.in_parts(linear), np.r_[A.real, A.imag]),
    ]:
        x, y = rng.standard_normal(expected.shape[1]), rng.standard_normal(len(expected))
        before = linear.tally.products
        assert made.shape == expected.shape
        np.testing.assert_allclose(made.matvec(x), expected @ x, atol=1e-12)
        np.testing.assert_allclose(made.rmatvec(y), expected.conj().T @ y, atol=1e-12)
        assert linear.tally.products >= before + 2

    centred, x = with_mean_scaled(linear, 0, down), rng.standard_normal(n)
    left = A @ x - down * (down @ A @ x) / (down @ down)
    np.testing.assert_allclose(centred.rmatvec(centred.matvec(x)), A.conj().T @ left, atol=1e-12)
