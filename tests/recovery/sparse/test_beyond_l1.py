"""Told nothing, `recover` finds what ℓ1 alone cannot, and misses no good fit."""

import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import Lasso

from csrecover import QualityWarning, recover
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.recovery.linear import as_linear
from csrecover.recovery.sparse.choice import gaussian
from csrecover.recovery.sparse.choice.propagation import _Mixture
from csrecover.recovery.sparse.penalty import Penalty

pytestmark = pytest.mark.filterwarnings("error")
FORMS = [np.asarray, sparse.csc_array, aslinearoperator]


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def measured(A, x, snr, seed=0):
    clean = A @ x
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    return clean + noise * clean.std() * 10 ** (-snr / 20)


@pytest.mark.parametrize(
    ("matrix", "nonzeros", "form"),
    [("gaussian", 27, FORMS[0]), ("correlated", 26, FORMS[1]), ("complex", 34, FORMS[2])],
)
def test_more_entries_than_l1_recovers(matrix, nonzeros, form):
    spikes = make_spikes(70, 280, nonzeros, noise=0, matrix=matrix)
    assert error(recover(spikes.A, spikes.b, spikes.weight(1e-3), tol=1e-3).x, spikes.x) > 0.1
    result = recover(form(spikes.A), spikes.b)
    assert result.success
    assert error(result.x, spikes.x) < 1e-8


@pytest.mark.parametrize("method", ["lbfgs", "cgd_xz"])
def test_the_support_is_that_of_the_weighted_problem_that_is_reported(method):
    spikes = make_spikes(70, 280, 26, noise=0.003, matrix="gaussian")
    result = recover(spikes.A, spikes.b, noise=0.003, method=method)
    assert error(result.x, spikes.x) < 0.03
    assert result.weights.max() > 100 * result.weights.min()
    assert result.history[-1, 1] == result.gap <= 1e-6
    lasso = Lasso(1 / 70, fit_intercept=False, tol=1e-10, max_iter=10**5)
    minimiser = lasso.fit(spikes.A / result.weights, spikes.b).coef_ / result.weights
    assert minimiser[result.x != 0].all()
    assert error(minimiser, result.x) < 0.01


def test_a_large_operator_goes_beyond_l1_by_products_alone():
    rng, m, n = np.random.default_rng(0), 1024, 4096
    rows, x = rng.choice(n, m, replace=False), np.zeros(n)
    x[rng.choice(n, 380, replace=False)] = rng.standard_normal(380)
    operator = LinearOperator(
        (m, n),
        matvec=lambda x: fft.dct(x, norm="ortho")[rows],
        rmatvec=lambda y: fft.idct(np.bincount(rows, y, n), norm="ortho"),
    )
    result = recover(operator, measured(operator, x, 40))
    assert error(result.x, x) < 0.02
    assert result.nfev < m * 2


def test_a_nonnegative_signal_from_complex_measurements():
    spikes = make_spikes(30, 240, 28, noise=0, matrix="complex")
    x = np.abs(spikes.x)
    assert error(recover(spikes.A, spikes.A @ x, nonnegative=True).x, x) < 1e-8


@pytest.mark.parametrize(
    ("form", "matrix"), [(FORMS[0], "complex"), (FORMS[1], "gaussian"), (FORMS[2], "gaussian")]
)
def test_a_shared_support_and_groups_of_unequal_sizes(form, matrix):
    A, rng = make_spikes(30, 90, matrix=matrix, nonzeros=0).A, np.random.default_rng(1)
    shared = rng.standard_normal((90, 6)) * (np.arange(90) % 6 == 0)[:, None]
    assert error(recover(form(A), measured(A, shared, 40), joint=True).x, shared) < 0.03
    labels = rng.permutation(np.repeat(np.arange(15), [3, 6, 9] * 5))
    x = rng.standard_normal(90) * (labels < 3)
    result = recover(form(A), measured(A, x, 40), groups=labels)
    assert error(result.x, x) < 0.03
    assert all(np.unique(result.x[labels == label] != 0).size == 1 for label in range(15))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("matrix", "size", "options"),
    [
        ("gaussian", 5, {"intercept": True}),
        ("gaussian", 1e30, {}),
        ("complex", 5j, {"nonnegative": True}),
    ],
)
def test_gross_errors_are_set_aside(form, matrix, size, options):
    spikes, wrong = make_spikes(50, 100, 5, noise=1e-3, matrix=matrix), [2, 11, 40]
    x = np.abs(spikes.x)
    b = spikes.b + spikes.A @ (x - spikes.x)
    b[wrong] = size * np.array([1, -2, 1e-3 if size == 1e30 else 1])
    result = recover(form(spikes.A), b, outliers=True, **options)
    assert np.flatnonzero(result.outliers).tolist() == wrong
    assert error(result.x, x) < 0.005


@pytest.mark.parametrize("debias", [True, False])
@pytest.mark.parametrize(("m", "n"), [(60, 40), (20, 10)])
def test_a_tall_system_is_fitted_about_as_by_least_squares(m, n, debias):
    for seed in range(3):
        spikes = make_spikes(m, n, n, matrix="gaussian", seed=seed)
        x = np.sign(spikes.x)
        b = measured(spikes.A, x, 45, seed)
        allowed = 2 * error(np.linalg.lstsq(spikes.A, b)[0], x)
        assert error(recover(spikes.A, b, debias=debias).x, x) < allowed


@pytest.mark.parametrize("n", [1, 3, 30])
def test_a_square_system_with_no_zeros_is_inverted(n):
    spikes = make_spikes(n, n, n, matrix="gaussian")
    x = np.sign(spikes.x)
    assert error(recover(spikes.A, spikes.A @ x).x, x) < 1e-6


def test_the_identity_is_not_inverted_where_spikes_stand_in_noise():
    x = 8.0 * (np.arange(100) < 5)
    found = recover(np.eye(100), x + np.random.default_rng(0).standard_normal(100), debias=True).x
    assert found[:5].all()
    assert np.count_nonzero(found) < 8


@pytest.mark.parametrize("form", FORMS)
def test_of_repeated_columns_the_longest_or_first_takes_the_entry(form):
    spikes = make_spikes(30, 20, 20, matrix="gaussian")
    x, A = np.sign(spikes.x), np.hstack([spikes.A / 2, spikes.A, spikes.A, 0 * spikes.A])
    found = recover(form(A), measured(spikes.A, x, 50)).x
    assert error(found, np.r_[0 * x, x, 0 * x, 0 * x]) < 0.01


def test_a_column_of_ones_takes_the_offset_and_nothing_else_does():
    spikes = make_spikes(100, 300, 6, noise=0.001, matrix="gaussian")
    found = recover(np.c_[10 * spikes.A, np.ones(100)], 10 * spikes.b + 50).x
    np.testing.assert_array_equal(found != 0, np.r_[spikes.x, 50] != 0)


def test_a_signal_that_is_not_sparse_is_named():
    A = make_spikes(60, 240, 0).A
    with pytest.warns(QualityWarning, match="leaves most of b unexplained.*add measurements"):
        recover(A, A @ np.sin(np.arange(240) / 9))
    with pytest.warns(QualityWarning, match="could fit any b"):
        recover(A, A @ np.sin(np.arange(240) / 9), noise=0.003)


@pytest.mark.parametrize("shape", [(5, 9), (9, 5)])
def test_both_linear_steps_give_the_normal_posterior(shape, monkeypatch):
    monkeypatch.setattr(gaussian, "SOLVE_ACCURACY", 1e-12)
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    b, means = A[:, 0] + rng.standard_normal(shape[0]), rng.standard_normal(shape[1]) + 0j
    covariance = np.linalg.inv(A.conj().T @ A / 0.3 + np.eye(shape[1]) / 2)
    mean = covariance @ (A.conj().T @ b / 0.3 + means / 2)
    forms = gaussian.Iterated(as_linear(A), b), gaussian.Factorised(A, b)
    for form in forms:
        pull, precisions, misfit = form.condition(means, np.full(shape[1], 2.0), 0.3)
        np.testing.assert_allclose(means + 2 * pull, mean)
        assert misfit == pytest.approx(np.linalg.norm(A @ mean - b) ** 2)
    np.testing.assert_allclose(2 - 4 * precisions, covariance.diagonal().real)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_denoiser_gives_the_moments_that_quadrature_does(nonnegative):
    r, t = np.array([-3.0, -0.2, 0.5, 2.0]), np.array([0.5, 0.1, 0.3, 1.0])
    penalty = Penalty(t, None, nonnegative)
    mean, variance, _ = _Mixture(penalty, np.array([0.3]), np.array([2.0]), 1).denoise(r, t)
    grid = (np.arange(0 if nonnegative else -12_000, 12_000)[:, None] + 0.5) / 1000
    prior = np.exp(-(grid**2) / 4)
    masses = 0.3 * prior / prior.sum() * np.exp(-((r - grid) ** 2) / 2 / t)
    masses /= masses.sum(axis=0) + 0.7 * np.exp(-(r**2) / 2 / t)
    np.testing.assert_allclose(mean, (masses * grid).sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(variance, (masses * grid**2).sum(axis=0) - mean**2, rtol=1e-4)
