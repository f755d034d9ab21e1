"""`recover` on columns with units and offsets of their own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

from csrecover import QualityWarning, recover
from csrecover.recovery.linear import as_linear
from csrecover.recovery.offset import with_mean_scaled

pytestmark = pytest.mark.filterwarnings("error")
FORMS = [np.asarray, sparse.csc_array, aslinearoperator]


def problem(m=60, n=120, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, 4, replace=False)] = [1, -1, 2, 0.5]
    return A, x, rng.normal(0, 0.01, m)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("m", "n"), [(60, 120), (300, 12)])
@pytest.mark.parametrize("offset", [0, 20, 1e4])
def test_the_answer_is_least_squares_on_the_true_support(form, m, n, offset):
    A, x, noise = problem(m, n, seed=1)
    units = np.random.default_rng(1).permutation(np.geomspace(1e-3, 1e4, n))
    b = (A + offset) @ x + noise
    expected = np.linalg.lstsq((A + offset)[:, x != 0], b)[0]
    for level in (None, 0.01):
        result = recover(form((A + offset) * units), b, noise=level)
        assert result.success
        np.testing.assert_array_equal(result.x != 0, x != 0)
        np.testing.assert_allclose((result.x * units)[x != 0], expected, atol=5e-3)
        assert np.sqrt(np.mean((((A + offset) * units) @ result.x - b) ** 2)) < 0.015


@pytest.mark.parametrize("form", FORMS)
def test_an_intercept_is_free(form):
    A, x, noise = problem()
    A, b = A + 3, (A + 3) @ x + 7 + noise
    expected = Lasso(alpha=2 / len(b), tol=1e-12, max_iter=10**5).fit(A, b)
    weighted = recover(form(A), b, weight=2, intercept=True, tol=1e-10)
    np.testing.assert_allclose(weighted.x, expected.coef_, atol=1e-6)
    assert weighted.intercept == pytest.approx(expected.intercept_, abs=1e-4)
    chosen = recover(form(A), np.c_[b, b - 9], intercept=True)
    np.testing.assert_allclose(chosen.x, np.c_[x, x], atol=0.01)
    np.testing.assert_allclose(chosen.intercept, [7, -2], atol=0.05)


@pytest.mark.parametrize("offset", [0, 20])
def test_a_constant_column_serves_as_an_intercept_unless_there_is_one(offset):
    A, x, noise = problem()
    A, b = np.c_[A + offset, np.full(60, 1000.0)], (A + offset) @ x + 7 + noise
    np.testing.assert_allclose(recover(A, b).x, np.r_[x, 0.007], atol=5e-3)
    assert recover(A, b).x[-1] == pytest.approx(0.007, rel=0.05)
    assert recover(A, b, intercept=True).x[-1] == 0


@pytest.mark.parametrize("offset", [0, 20])
def test_an_intercept_that_is_needed_is_named(offset):
    A, x, noise = problem(200, 20)
    with pytest.warns(QualityWarning, match="intercept"):
        recover(A + offset, (A + offset) @ x + 7 + noise)


def test_a_noise_level_that_no_x_meets_is_named():
    A, x, noise = problem(200, 20)
    with pytest.warns(QualityWarning, match="far more than the noise"):
        recover(A, A @ x + 100 * noise, noise=0.01)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(1, 9), st.sampled_from([0, 0.3, 1]))
def test_scaling_the_mean_has_its_adjoint_and_keeps_the_rest(m, n, factor):
    rng = np.random.default_rng(m * n)
    A, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    linear = with_mean_scaled(as_linear(aslinearoperator(A)), factor)
    y, image = rng.standard_normal(linear.shape[0]), A @ x
    assert linear.matvec(x) @ y == pytest.approx(x @ linear.rmatvec(y))
    expected = m * (image.var() + (factor * image.mean()) ** 2)
    assert np.sum(linear.matvec(x) ** 2) == pytest.approx(expected)
