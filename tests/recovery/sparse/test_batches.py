"""The fast routes, for many right-hand sides and for large matrices, give the plain answers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

from csrecover import ConvergenceWarning, InputError, recover
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.recovery.sparse import batch

pytestmark = pytest.mark.filterwarnings("error")


def problem(matrix="gaussian", count=9):
    A, rng = make_spikes(20, 48, 0, matrix=matrix).A, np.random.default_rng(1)
    x = rng.standard_normal((48, count)) * (rng.random((48, count)) < 0.1)
    return A, A @ x * np.r_[0, 1e-3, np.geomspace(0.3, 10, count - 2)]


def lasso(A, b, weight):
    return Lasso(weight / len(b), fit_intercept=False, tol=1e-12, max_iter=10**5).fit(A, b).coef_.T


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("method", ["lbfgs", "anderson"])
def test_many_sides_of_unlike_sizes_agree_with_scikit_learn(form, method):
    (A, sides), shares = problem(), []
    result = recover(form(A), sides, 0.1, method=method, progress=shares.append)
    np.testing.assert_allclose(result.x, lasso(A, sides, 0.1), atol=1e-4)
    assert [history[-1, 1] <= 1e-6 for history in result.history] == [True] * 9
    assert (shares == sorted(shares), shares[-1]) == (True, 1)
    assert recover(form(A), sides, 0.1, x0=result.x, tol=1e-5).nit == 0


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        ("complex", {}),
        ("complex", {"nonnegative": True}),
        ("gaussian", {"groups": 3, "debias": True}),
        ("gaussian", {"weight": np.r_[0, 0, np.full(46, 0.3)]}),
        ("gaussian", {"weight": 1.0, "method": "cgd_xz"}),
    ],
)
@pytest.mark.parametrize("shared_columns", [0, 48])
def test_each_side_gets_what_it_would_alone(matrix, options, shared_columns, monkeypatch):
    monkeypatch.setattr(batch, "MOST_SHARED_COLUMNS", shared_columns)
    monkeypatch.setattr(batch, "BATCH_SIZES", (4, 4))
    (A, sides), options = problem(matrix, 8), {"weight": 0.3, **options}
    alone = np.stack([recover(A, b, **options).x for b in sides.T], axis=1)
    np.testing.assert_allclose(recover(A, sides, **options).x, alone, atol=1e-3)


def test_sides_that_fall_short_are_counted():
    with pytest.warns(ConvergenceWarning, match="of 9 right-hand sides.*iteration limit"):
        result = recover(*problem(), 0.1, max_iter=5)
    assert result.nit <= 9 * 5


@pytest.mark.parametrize("gain", [1, 1e-30, 1e30])
def test_a_gram_matrix_in_single_precision_costs_no_accuracy(gain):
    spikes = make_spikes(256, 400, 10, matrix="correlated")
    result = recover(gain * spikes.A, spikes.b, gain * 0.05, tol=1e-12)
    np.testing.assert_allclose(gain * result.x, lasso(spikes.A, spikes.b, 0.05), atol=1e-9)
    support = result.x != 0
    refitted = recover(gain * spikes.A, spikes.b, gain * 0.05, debias=True).x[support]
    expected = np.linalg.lstsq(spikes.A[:, support], spikes.b)[0]
    np.testing.assert_allclose(gain * refitted, expected, atol=1e-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("b", [np.ones(20), np.arange(20), np.ones((20, 9))])
@pytest.mark.parametrize("weight", [1, np.arange(48)])
def test_the_first_product_finds_what_is_not_finite(bad, b, weight):
    A = problem()[0].copy()
    A[0, 0] = bad
    with pytest.raises(InputError, match="A holds NaN or infinity"):
        recover(A, b, weight)
