"""With a weight, `recover` returns the ℓ1 minimiser, whatever the operator and the method."""

import numpy as np
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import Lasso

import csrecover
from csrecover import recover
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.recovery.sparse.systems import l1_system
from csrecover.recovery.wavelets import WaveletBasis

METHODS = csrecover.method_names()
SPIKES = make_spikes(60, 200, 8, matrix="gaussian")
A, B, WEIGHT = SPIKES.A, SPIKES.b, SPIKES.weight(0.02)


def gap(A, b, weight, x, nonnegative=False):
    residual = b - A @ x
    pull = A.conj().T @ residual
    largest = pull.real.max() if nonnegative else np.abs(pull).max()
    point = residual * weight / max(largest, weight)
    primal = np.linalg.norm(residual) ** 2 / 2 + weight * np.abs(x).sum()
    dual = (np.linalg.norm(b) ** 2 - np.linalg.norm(b - point) ** 2) / 2
    return (primal - dual) / primal


def lasso(A, b, weight, **options):
    model = Lasso(weight / len(b), fit_intercept=False, tol=1e-13, max_iter=100_000, **options)
    return model.fit(A, b).coef_


@pytest.mark.parametrize("method", METHODS)
def test_the_identity_gives_the_soft_threshold(method):
    x = recover(np.eye(4), [3, -0.5, 0, 1], weight=1, method=method).x
    assert x[0] == pytest.approx(2, abs=1e-9)
    assert not x[1:].any()
    assert recover([[1]], [3 + 4j], weight=1, method=method).x == pytest.approx([2.4 + 3.2j])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_scikit_learn(method):
    result, expected = recover(A, B, WEIGHT, method=method), lasso(A, B, WEIGHT)
    assert (result.success, result.method, result.weight) == (True, method, WEIGHT)
    assert result.gap == pytest.approx(gap(A, B, WEIGHT, result.x), abs=1e-12)
    assert result.gap <= 1e-6
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    np.testing.assert_array_equal(result.x != 0, expected != 0)


def test_a_plugin_rule_runs_on_the_split_and_every_iteration_is_reported():
    steps, shares = [], []

    def rule(step):
        steps.append(step.x)
        return -step.f

    result = recover(A, B, WEIGHT, method=csrecover.Method("mine", rule), progress=shares.append)
    assert result.success
    assert len(steps) > result.nit / 2
    assert all(x.min() >= 0 and x.size % 2 == 0 for x in steps)
    assert len(shares) == result.nit + 1
    assert shares == sorted(shares)
    assert (shares[0] >= 0, shares[-1]) == (True, 1)


def in_place(matrix):
    """An operator that spoils its argument and reuses its output."""

    def product(factor, out):
        def apply(vector):
            out[:] = factor @ vector
            vector[:] = np.nan
            return out

        return apply

    m, n = matrix.shape
    products = {"matvec": product(matrix, np.empty(m)), "rmatvec": product(matrix.T, np.empty(n))}
    return LinearOperator(matrix.shape, dtype=float, **products)


@pytest.mark.parametrize(
    "form",
    [
        np.ascontiguousarray,
        np.ndarray.tolist,
        lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
        sparse.csr_matrix,
        sparse.coo_array,
        aslinearoperator,
        pylops.MatrixMult,
        in_place,
    ],
)
@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
def test_every_form_of_operator_gives_the_same_answer(form, phase):
    result = recover(form(A), phase * B, WEIGHT)
    np.testing.assert_allclose(result.x, phase * lasso(A, B, WEIGHT), atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_complex_operators(form, nonnegative):
    spikes = make_spikes(50, 150, 8, matrix="complex")
    x = recover(form(spikes.A), spikes.b, 0.05, nonnegative=nonnegative).x
    assert np.iscomplexobj(x) != nonnegative
    assert gap(spikes.A, spikes.b, 0.05, x, nonnegative) <= 1e-6


def test_a_real_fourier_transform_gives_a_real_signal():
    rows = np.random.default_rng(0).choice(101, 40, replace=False)
    operator = pylops.Restriction(101, rows, dtype=complex) @ pylops.signalprocessing.FFT(
        200, real=True
    )
    result = recover(operator, operator @ SPIKES.x)
    assert result.x.dtype == float
    np.testing.assert_allclose(result.x, SPIKES.x, atol=1e-6)


@pytest.mark.parametrize("method", ["lbfgs", "anderson", "mls"])
def test_nonnegative_agrees_with_scikit_learn(method):
    x = recover(A, B, 5 * WEIGHT, nonnegative=True, method=method).x
    assert x.min() == 0
    np.testing.assert_allclose(x, lasso(A, B, 5 * WEIGHT, positive=True), atol=1e-4)


def rounding(matrix):
    return LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x.astype(np.float32),
        rmatvec=lambda y: matrix.T @ y.astype(np.float32),
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator, rounding])
def test_single_precision_stays_single_and_reaches_the_gap(form):
    result = recover(form(A.astype(np.float32)), B.astype(np.float32), WEIGHT / 10)
    assert result.success
    assert result.x.dtype == np.float32
    np.testing.assert_allclose(result.x, lasso(A, B, WEIGHT / 10), atol=1e-5)


def test_a_warm_start_saves_work_and_a_bad_one_does_no_harm():
    cold = recover(A, B, WEIGHT)
    assert recover(A, B, WEIGHT, x0=cold.x).nit == 0
    assert recover(A, B, 0.9 * WEIGHT, x0=cold.x).nfev < cold.nfev
    np.testing.assert_allclose(recover(A, B, WEIGHT, x0=np.full(200, 1e6)).x, cold.x, atol=1e-5)


def test_several_right_hand_sides():
    sides = np.stack([B, 0 * B, -3 * B], axis=1)
    result = recover(A, sides, WEIGHT)
    assert result.success
    np.testing.assert_allclose(result.x, lasso(A, sides, WEIGHT).T, atol=1e-5)
    assert recover(A, sides, WEIGHT, x0=result.x).nit == 0
    assert recover(A, B[:, None], WEIGHT).x.shape == (200, 1)


@pytest.mark.parametrize(
    ("matrix", "b", "weight"),
    [(A, 0 * B, 1), (A, 0 * B, None), (A, B, SPIKES.weight(1.001)), (0 * A, B, None)],
)
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.filterwarnings("ignore:x is zero")
def test_a_zero_answer_takes_no_iterations(matrix, b, weight, form):
    result = recover(form(matrix), b, weight, x0=np.ones(200))
    assert (result.success, result.nit, result.x.any()) == (True, 0, False)


def test_stopping_short_warns_and_tells_the_true_gap():
    with pytest.warns(csrecover.ConvergenceWarning, match="iteration limit"):
        result = recover(A, B, WEIGHT, max_iter=3)
    assert (result.success, result.nit) == (False, 3)
    assert result.gap == pytest.approx(gap(A, B, WEIGHT, result.x))


def test_a_tolerance_below_rounding_ends_soon():
    with pytest.warns(csrecover.ConvergenceWarning, match="no further"):
        result = recover(A, B, 1e-5, tol=1e-17)
    assert result.nit < 20_000


def test_a_support_as_large_as_the_rows():
    spikes = make_spikes(50, 200, 30, matrix="gaussian")
    x = recover(spikes.A, spikes.b, spikes.weight(1e-3)).x
    assert np.count_nonzero(x) >= 45
    assert gap(spikes.A, spikes.b, spikes.weight(1e-3), x) <= 1e-6


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 25), st.integers(1, 40), st.floats(0.01, 1.2), st.integers(0, 999))
def test_awkward_matrices_reach_the_gap(m, n, share, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-1, 3, (m, n)) * 10.0 ** rng.integers(-1, 2, n)
    matrix[:, rng.integers(n)] = matrix[:, 0]
    matrix[:, rng.integers(n)] = 0
    b = rng.standard_normal(m)
    weight = share * np.abs(b @ matrix).max() or 1.0
    assert gap(matrix, b, weight, recover(matrix, b, weight).x) <= 1.001e-6


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_weight_with_the_wavelet_prior_is_the_minimiser_in_that_basis(form):
    basis, rng = WaveletBasis((16, 16)), np.random.default_rng(0)
    synthesis = np.stack([basis.synthesise(c).ravel() for c in np.eye(256)], axis=1)
    matrix, b = rng.standard_normal((100, 256)), rng.standard_normal(100)
    result = recover(form(matrix), b, 5.0, prior="wavelet", shape=(16, 16))
    assert result.gap <= 1e-6
    np.testing.assert_allclose(result.x, synthesis @ lasso(matrix @ synthesis, b, 5.0), atol=1e-5)


@pytest.mark.parametrize(("method", "is_complex"), [("lbfgs", 0), ("mls", 0), ("mls", 1)])
def test_the_systems_are_monotone(method, is_complex):
    matrix, rng = A / np.linalg.norm(A, 2), np.random.default_rng(0)
    form = l1_system(
        lambda x: (matrix @ x - B) @ matrix,
        0.1,
        csrecover.get_method(method),
        is_complex=is_complex,
    )
    for _ in range(100):
        points = rng.standard_normal((2, 200)) * (np.exp(6j * rng.random(200)) if is_complex else 1)
        u, v = (form.to_unknowns(point * rng.random()) for point in points)
        assert np.vdot(form.residual(u) - form.residual(v), u - v).real >= 0
