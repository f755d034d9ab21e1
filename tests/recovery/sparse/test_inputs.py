"""Operators are checked once, and bad input is named."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from csrecover import ConvergenceWarning, InputError, LineSearch, Method, recover
from csrecover.recovery.linear import as_linear, spectral_norm

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((6, 9)), RNG.standard_normal(6)
C = A + 1j * RNG.standard_normal((6, 9))


@pytest.mark.parametrize(
    "operator",
    [
        LinearOperator(A.shape, A.dot),
        SimpleNamespace(shape=A.shape, matvec=A.dot),
        LinearOperator(A.shape, A.dot, lambda y: 1.01 * y @ A),
        LinearOperator(A.shape, A.dot, np.linalg.pinv(A).dot),
        LinearOperator(A.shape, A.dot, A.dot),
        LinearOperator(C.shape, C.dot, C.T.dot),
    ],
)
def test_a_missing_or_wrong_adjoint_is_named(operator):
    with pytest.raises(InputError, match="adjoint"):
        recover(operator, B)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A[0]}, "one row per measurement"),
        ({"A": "A.npy"}, "array of numbers"),
        ({"A": [[1, 2], [3]]}, "differ in length"),
        ({"A": A.dot}, "LinearOperator"),
        ({"A": np.where(A > 1, np.inf, A)}, "A holds NaN"),
        ({"A": sparse.csr_array(np.where(A > 1, np.nan, 0))}, "A holds NaN"),
        ({"A": SimpleNamespace(shape=(7, 9), matvec=A.dot)}, "6 values"),
        ({"A": 1e300 * A}, "too large to square"),
        ({"A": 1e300 * C, "weight": 1}, "too large to square"),
        ({"A": 1e-9 * A[:, :2], "b": 1e305 * A[:, 0]}, "x is too large"),
        ({"b": B[:5]}, "6 rows"),
        ({"b": np.ones((2, 6))}, "transpose"),
        ({"b": B * np.nan}, "b holds NaN"),
        ({"b": np.ma.masked_less(B, 0)}, "masked"),
        ({"weight": 0}, "weight"),
        ({"weight": "1"}, "weight"),
        ({"weight": np.ones(8)}, "9 columns but weight"),
        ({"weight": [1, 1, -2, *[1] * 6]}, r"weight\[2\] is -2"),
        ({"weight": np.full(9, np.nan)}, "finite"),
        ({"weight": np.full(9, 1j)}, "complex"),
        ({"groups": np.arange(8)}, "9 columns but groups"),
        ({"groups": np.arange(9) / 2}, "label 0.5"),
        ({"groups": np.full(9, np.nan)}, "label nan"),
        ({"groups": [None] * 9}, "each column a label"),
        ({"groups": [[0, 1], [2]]}, "each column a label"),
        ({"groups": -3}, "each column a label"),
        ({"groups": 4}, "do not divide"),
        ({"full_system": True}, "weight"),
        ({"outliers": True, "prior": "wavelet", "weight": 1}, "cannot take outliers"),
        ({"joint": True, "prior": "wavelet", "weight": 1}, "cannot take joint"),
        ({"noise": -1}, "noise"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"x0": B}, "9 columns"),
        ({"shape": (2, 4)}, "8 values"),
        ({"shape": (-3, -3)}, "positive whole"),
        ({"prior": "l2"}, "choose from l1"),
        ({"method": "cgd"}, "cgd_xz"),
    ],
)
def test_bad_input_gets_one_line(change, message):
    with pytest.raises(InputError, match=message) as caught:
        recover(**{"A": A, "b": B, **change})
    assert "\n" not in str(caught.value)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 80), st.integers(1, 80), st.booleans(), st.floats(0, 1), st.integers(0, 99))
def test_the_adjoint_and_the_norm(m, n, is_complex, offset, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((m, n)) + offset + (1j * rng.random((m, n)) if is_complex else 0)
    y = rng.standard_normal(m) + 1j * rng.standard_normal(m)
    for form in (np.asarray, sparse.csr_array, aslinearoperator):
        linear = as_linear(form(matrix))
        np.testing.assert_allclose(linear.rmatvec(y), matrix.conj().T @ y, atol=1e-12)
        assert 0.97 <= spectral_norm(linear) / np.linalg.norm(matrix, 2) <= 1.02


def test_the_arguments_are_left_alone():
    arrays = [A.copy(), B.copy(), np.zeros(9)]
    for array in arrays:
        array.flags.writeable = False
    first, second = (recover(arrays[0], arrays[1], 0.1, x0=arrays[2]) for _ in range(2))
    np.testing.assert_array_equal(first.x, second.x)


@pytest.mark.parametrize("settings", [{}, {"weight": 1}, {"weight": 1, "nonnegative": True}])
def test_a_method_that_takes_no_step_recovers_nothing(settings):
    search = LineSearch("B", sigma=1e30, max_trials=2)
    stuck = Method("stuck", lambda step: -step.f, line_search=search)
    with pytest.warns(ConvergenceWarning, match="stuck found no acceptable step"):
        result = recover(np.eye(4), [3, -0.5, 0, 1], method=stuck, **settings)
    assert not result.success
    assert not result.x.any()


def test_a_method_that_crawls_is_not_carried_to_the_answer():
    crawl = Method("crawl", lambda step: -step.f, first_step=1e-9)
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        result = recover(np.eye(4), [3, 0, 0, 1], weight=1, max_iter=400, method=crawl)
    assert np.abs(result.x).max() < 1e-5


def test_a_weight_means_the_l1_minimiser_whatever_the_shape():
    result = recover(np.eye(4), [3, -0.5, 0, 1], weight=1, shape=(2, 2))
    np.testing.assert_allclose(result.x, [2, 0, 0, 0], atol=1e-9)


def test_wavelets_take_a_weight_or_a_bound_but_not_both():
    with pytest.raises(InputError, match="both weight and nonnegative"):
        recover(np.eye(4), np.ones(4), weight=1, prior="wavelet", nonnegative=True)
