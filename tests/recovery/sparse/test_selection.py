"""With no weight, `recover` chooses one and refits."""

import numpy as np
import pytest
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import csrecover
from csrecover import recover
from csrecover.benchmark.suites.sparse import make_spikes


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def test_the_customary_experiment():
    spikes = make_spikes()
    assert 5e-6 < spikes.mse(recover(spikes.A, spikes.b, spikes.weight()).x) < 3e-5
    for noise in (None, 1e-3):
        result = recover(spikes.A, spikes.b, noise=noise)
        assert result.success
        assert spikes.mse(result.x) <= 5e-7
        assert result.noise == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("noise", [None, 0])
@pytest.mark.parametrize(
    ("matrix", "m", "n", "nonzeros"),
    [
        ("gaussian", 20, 50, 3),
        ("gaussian", 100, 200, 30),
        ("orthonormal", 256, 1024, 55),
        ("correlated", 100, 400, 12),
        ("complex", 64, 256, 18),
        ("gaussian", 80, 30, 30),
    ],
)
def test_noise_free_data_is_recovered_exactly(matrix, m, n, nonzeros, noise):
    spikes = make_spikes(m, n, nonzeros, noise=0, matrix=matrix)
    result = recover(spikes.A, spikes.b, noise=noise)
    assert result.success
    assert error(result.x, spikes.x) <= 1e-9
    np.testing.assert_array_equal(result.x != 0, spikes.x != 0)


@pytest.mark.parametrize(
    "sizes", [np.ones(40), np.geomspace(1, 1e-5, 40), np.repeat([1, 1e-4], 20)]
)
def test_equal_and_very_unequal_spikes(sizes):
    spikes = make_spikes(200, 800, 40, matrix="gaussian")
    x = np.sign(spikes.x)
    x[x != 0] *= sizes
    assert error(recover(spikes.A, spikes.A @ x).x, x) <= 1e-9


@pytest.mark.parametrize("method", ["anderson", "cgd_xz", "mls"])
def test_other_methods_find_the_same_signal(method):
    spikes = make_spikes(64, 256, 6, noise=0)
    result = recover(spikes.A, spikes.b, method=method)
    assert result.success
    assert error(result.x, spikes.x) <= 1e-9


def test_a_matrix_free_operator_gives_the_least_squares_fit_on_the_true_support():
    rng, n = np.random.default_rng(0), 2048
    rows, support = rng.choice(n, 512, replace=False), np.sort(rng.choice(n, 40, replace=False))
    operator = LinearOperator(
        (512, n),
        matvec=lambda x: fft.dct(x, norm="ortho")[rows],
        rmatvec=lambda y: fft.idct(np.bincount(rows, y, n), norm="ortho"),
    )
    columns = fft.dct(np.eye(n)[:, support], axis=0, norm="ortho")[rows]
    b = columns.sum(axis=1) + 0.01 * rng.standard_normal(512)
    x = recover(operator, b).x
    np.testing.assert_array_equal(np.flatnonzero(x), support)
    np.testing.assert_allclose(x[support], np.linalg.lstsq(columns, b)[0], atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(("gain", "scale"), [(1e-9, 1), (1, 1e-200), (3e40, 7e-12), (1e-40, 1e150)])
def test_rescaling_rescales_the_answer(gain, scale, form):
    spikes = make_spikes(200, 600, 15, noise=0.01, matrix="gaussian")
    for noise in (None, 0.01):
        plain = recover(form(spikes.A), spikes.b, noise=noise)
        scaled = recover(form(gain * spikes.A), scale * spikes.b, noise=noise and noise * scale)
        np.testing.assert_allclose(scaled.x * gain / scale, plain.x, rtol=1e-7)
        assert scaled.weight / gain / scale == pytest.approx(plain.weight)
        assert scaled.noise / scale == pytest.approx(plain.noise)


def test_debias_decides_between_the_minimiser_and_its_refit():
    spikes = make_spikes(100, 300, 10, noise=0.01)
    plain = recover(spikes.A, spikes.b, debias=False)
    np.testing.assert_allclose(plain.x, recover(spikes.A, spikes.b, plain.weight).x, atol=1e-5)
    refitted, support = recover(spikes.A, spikes.b, plain.weight, debias=True).x, plain.x != 0
    np.testing.assert_array_equal(refitted != 0, support)
    expected = np.linalg.lstsq(spikes.A[:, support], spikes.b)[0]
    np.testing.assert_allclose(refitted[support], expected, atol=1e-8)


def test_the_refit_keeps_the_signal_nonnegative():
    spikes = make_spikes(60, 200, 20, noise=0.05)
    for weight in (None, 0.002):
        b = spikes.b + spikes.A @ np.abs(spikes.x)
        x = recover(spikes.A, b, weight, nonnegative=True, debias=True).x
        assert x.min() == 0


def test_noise_alone_gives_zero_and_says_so():
    spikes = make_spikes(200, 600, 0, noise=1.0)
    for A in (spikes.A, np.eye(200)):
        for options in ({}, {"noise": 1.0}, {"debias": False, "noise": 1.2}):
            with pytest.warns(csrecover.QualityWarning, match="x is zero"):
                assert not recover(A, spikes.b, **options).x.any()


@pytest.mark.parametrize("max_iter", [0, 1, 10])
def test_a_search_for_the_weight_that_is_cut_short_is_no_success(max_iter):
    spikes = make_spikes(60, 200, 8)
    with pytest.warns(csrecover.ConvergenceWarning, match="max_iter"):
        assert not recover(spikes.A, spikes.b, max_iter=max_iter).success
