"""Weights, groups, shared supports and gross errors, each against an independent answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, MultiTaskLasso

import csrecover
from csrecover import recover
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.recovery.sparse.penalty import Penalty

pytestmark = pytest.mark.filterwarnings("error")
FORMS = [np.asarray, sparse.csc_array, aslinearoperator]
SPIKES = make_spikes(30, 60, 5, noise=0.01, matrix="gaussian")
A, B = SPIKES.A, SPIKES.b
EXACT = {"fit_intercept": False, "tol": 1e-13, "max_iter": 100_000}


def proximal_gradient(A, b, weights, labels, nonnegative=False):
    """FISTA with restarts, for weights that are equal within each group."""
    b = b.reshape(len(b), -1)
    step = np.linalg.norm(A, 2) ** -2
    x = ahead = np.zeros((A.shape[1], b.shape[1]))
    age = 0
    for _ in range(1500):
        moved = ahead - step * A.conj().T @ (A @ ahead - b)
        moved = np.maximum(moved.real, 0) if nonnegative else moved
        norms = np.sqrt(np.bincount(labels, (abs(moved) ** 2).sum(1)))[labels]
        new = moved * np.maximum(1 - step * weights / np.maximum(norms, 1e-300), 0)[:, None]
        age = 0 if np.vdot(ahead - new, new - x).real > 0 else age + 1
        x, ahead = new, new + age / (age + 3) * (new - x)
    return x.squeeze()


@pytest.mark.parametrize("method", csrecover.method_names())
def test_a_weight_for_each_entry_is_a_lasso_on_rescaled_columns(method):
    weights = np.random.default_rng(0).uniform(0.05, 0.3, 60)
    expected = Lasso(1 / 30, **EXACT).fit(A / weights, B).coef_ / weights
    result = recover(A, B, weights, method=method)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    np.testing.assert_array_equal(result.weight, weights)


@pytest.mark.parametrize("method", ["lbfgs", "anderson", "cgd_xz"])
def test_a_shared_support_agrees_with_scikit_learn(method):
    sides = np.c_[B, B[::-1], A[:, 0]]
    expected = MultiTaskLasso(0.5 / 30, **EXACT).fit(A, sides).coef_.T
    result = recover(A, sides, 0.5, joint=True, method=method, tol=1e-8)
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    np.testing.assert_array_equal(result.x != 0, expected != 0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(FORMS),
    st.sampled_from(["gaussian", "complex"]),
    st.sampled_from([1, 3]),
    st.sampled_from([1, 2]),
    st.booleans(),
    st.booleans(),
)
def test_any_mixture_of_penalties(form, matrix, size, signals, has_free, nonnegative):
    spikes = make_spikes(20, 36, 5, noise=0.05, matrix=matrix, seed=size)
    b = np.c_[spikes.b, spikes.b[::-1]] if signals == 2 else spikes.b
    labels = np.random.default_rng(0).permutation(36) // size
    weights = np.where(has_free & (labels < 2), 0, 0.1 + 0.01 * labels)
    result = recover(
        form(spikes.A), b, weights, groups=labels, joint=True, nonnegative=nonnegative, tol=1e-9
    )
    expected = proximal_gradient(spikes.A, b, weights, labels, nonnegative)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)


def test_weights_that_differ_within_a_group_rescale_its_columns():
    weights, labels = np.random.default_rng(0).uniform(0.1, 0.3, 60), np.arange(60) // 4
    expected = proximal_gradient(A / weights, B, 1, labels) / weights
    names = [f"group {label}" for label in labels]
    np.testing.assert_allclose(
        recover(A, B, weights, groups=names, tol=1e-9).x, expected, atol=1e-5
    )


@pytest.mark.parametrize("form", FORMS)
def test_weights_of_zero_give_least_squares(form):
    result = recover(form(A[:, :10]), B, np.zeros(10), tol=1e-12)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A[:, :10], B)[0], atol=1e-5)


@pytest.mark.parametrize("max_iter", [1, 4, 10])
def test_the_gap_bounds_the_excess_of_an_unfinished_run(max_iter):
    labels = np.arange(60) // 3
    weights = np.where(labels < 2, 0, 0.05)

    def value(x):
        norms = np.linalg.norm((weights * x).reshape(-1, 3), axis=1)
        return np.sum((A @ x - B) ** 2) / 2 + norms.sum()

    with pytest.warns(csrecover.ConvergenceWarning) as caught:
        result = recover(A, B, weights, groups=labels, max_iter=max_iter)
    assert "iteration limit" in result.message
    assert result.message in str(caught[0].message)
    assert 0 < 1 - value(proximal_gradient(A, B, weights, labels)) / value(result.x) <= result.gap


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([(), (3,)]), st.booleans())
def test_the_proximal_map_minimises_and_the_dual_norm_bounds(seed, size, signals, positive):
    rng, labels = np.random.default_rng(seed), np.arange(12) // size
    penalty = Penalty.of(rng.uniform(0.1, 2, 12)[labels], labels, positive)
    x, gradient, other = rng.standard_normal((3, 12, *signals))
    other = np.abs(other) if positive else other
    nearest = x - penalty.natural_residual(x, gradient)

    def cost(z):
        return np.sum((z - x + gradient) ** 2) / 2 + penalty.value(z)

    assert cost(nearest) <= cost(nearest + 1e-4 * (other - nearest))
    assert -np.vdot(gradient, other) <= penalty.correlations(gradient).max() * penalty.value(other)


@pytest.mark.parametrize("form", FORMS)
def test_outliers_with_a_weight_mean_the_huber_loss(form):
    b = B + 9 * (np.arange(30) == 4)
    result = recover(form(A), b, 0.05, outliers=True, tol=1e-10)
    length = np.linalg.norm(A) / 60**0.5
    # An operator's typical length is only estimated.
    slack = 0.1 if form is aslinearoperator else 1e-5
    pull = A.T @ np.clip(b - A @ result.x, -0.05 / length, 0.05 / length)
    np.testing.assert_allclose(pull[result.x != 0], 0.05 * np.sign(result.x[result.x != 0]), slack)
    misses = np.abs(b - A @ result.x)
    assert result.outliers[4]
    assert misses[result.outliers].min() > misses[~result.outliers].max()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["lbfgs", "cgd_xz"])
def test_the_full_system_is_one_run_on_all_unknowns_from_the_back_projection(form, method):
    spikes, seen = make_spikes(30, 60, 4), []
    chosen = csrecover.get_method(method)

    def first_direction(f, **_):
        seen.append(f)
        return -f

    watched = chosen.adjusted(first_direction=first_direction)
    result = recover(form(spikes.A), spikes.b, 0.05, method=watched, full_system=True)
    np.testing.assert_allclose(result.x, recover(spikes.A, spikes.b, 0.05).x, atol=1e-4)
    assert {f.size for f in seen} == {60 if chosen.shortcut else 120}
    # The rows are orthonormal, so the gradient at Aᵀb is zero.
    start = spikes.A.T @ spikes.b
    split = np.minimum(np.maximum(np.r_[start, -start], 0), 0.05)
    expected = start.clip(-0.05, 0.05) if chosen.shortcut else split
    np.testing.assert_allclose(seen[0], expected, atol=1e-9)
