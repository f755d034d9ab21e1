"""With no weight, `recover` is no worse than least squares, or it says why in one warning."""

import os
import warnings
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator

from csrecover import QualityWarning, recover

pytestmark = pytest.mark.filterwarnings("error")

DESIGNS = {
    "heavy tails": lambda rng, m, n: rng.standard_t(4, (m, n)),
    "uniform": lambda rng, m, n: rng.random((m, n)),
    "pairs": lambda rng, m, n: (
        rng.standard_normal((m, n))[:, np.arange(n) // 2] + 0.4 * rng.standard_normal((m, n))
    ),
    "waves": lambda rng, m, n: np.cos(np.outer(rng.uniform(0, np.pi, m), np.arange(1, n + 1))),
    "complex": lambda rng, m, n: np.exp(2j * np.pi * rng.random((m, n))),
}


def decibels(x, truth):
    return -20 * np.log10(max(np.linalg.norm(x - truth) / np.linalg.norm(truth), 3e-3))


def regression(m, n, count, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.permutation(n)[:count]] = rng.standard_normal(count)
    return A, x, A @ x + noise * rng.standard_normal(m)


def drawn(seed):
    rng = np.random.default_rng([seed, 33])
    m, n = [(30, 12), (48, 30), (24, 24), (36, 72)][rng.integers(4)]
    A, x = DESIGNS[rng.choice(list(DESIGNS))](rng, m, n), np.zeros(n)
    count = rng.choice([2, 5, n // 2, n] if m >= n else [2, 5])
    x[rng.permutation(n)[:count]] = rng.laplace(size=count)
    size = (A @ x).std()
    b = A @ x + size * rng.choice([0.001, 0.01, 0.05]) * rng.standard_normal(m)
    mishap = rng.choice(["none", "none", "shuffled", "offset", "gross"])
    told = {"offset": "intercept", "gross": "outliers"}.get(mishap, "outliers")
    spoilt = {
        "shuffled": rng.permutation(b),
        "offset": b + 2 * size,
        "gross": b + 8 * size * (np.arange(m) % 17 == 3),
    }
    return A, x, spoilt.get(mishap, b), {told: bool(rng.integers(2))}


def test_a_random_system_is_no_worse_than_least_squares_or_is_warned_of():
    """CSRECOVER_DRAWS=500 pytest -s prints the rates of a long run."""
    draws, silent, alarms = int(os.environ.get("CSRECOVER_DRAWS", 24)), [], []
    for seed in range(draws):
        A, x, b, options = drawn(seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = decibels(recover(A, b, **options).x, x)
        plain = decibels(np.linalg.lstsq(A, b)[0], x)
        if not caught and found < max(plain - 2, 1.5):
            silent.append(seed)
        if caught and found > max(plain + 1, 20):
            alarms.append(seed)
    print(f"of {draws}: silent {silent}, false alarms {alarms}")  # noqa: T201
    assert len(silent) <= 0.02 * draws and len(alarms) <= 0.05 * draws


@pytest.mark.parametrize("options", [{}, {"outliers": True}, {"noise": 0.01}, {"debias": False}])
@pytest.mark.parametrize(("m", "n"), [(40, 15), (30, 80)])
def test_shuffled_readings_get_a_warning(m, n, options):
    A, _, b = regression(m, n, 4)
    with pytest.warns(QualityWarning):
        recover(A, np.random.default_rng(1).permutation(b), **options)


@pytest.mark.parametrize("wrong", [[], [3, 20, 41]])
def test_outliers_cost_a_dense_regression_nothing(wrong):
    A, x, b = regression(60, 40, 40)
    b[wrong] += 30
    result = recover(A, b, outliers=True)
    sound = np.linalg.lstsq(np.delete(A, wrong, 0), np.delete(b, wrong))[0]
    assert np.flatnonzero(result.outliers).tolist() == wrong
    assert decibels(result.x, x) > decibels(sound, x) - 2


def test_predicted_is_the_error_of_leaving_each_row_out():
    A, _, b = regression(40, 60, 5, noise=0.05)
    result = recover(A, b)
    used = A[:, result.x != 0]
    fits = [np.linalg.lstsq(np.delete(used, i, 0), np.delete(b, i))[0] for i in range(40)]
    errors = np.sum(used * fits, axis=1) - b
    assert result.predicted == pytest.approx(10 * np.log10(b.var() / np.mean(errors**2)))
    assert result.misfit == pytest.approx(np.sqrt(np.mean((A @ result.x - b) ** 2)) / result.noise)
    stated = recover(A, b, weight=1, noise=0.05)
    assert stated.misfit == pytest.approx(np.sqrt(np.mean((A @ stated.x - b) ** 2)) / 0.05)
    assert np.isnan(stated.predicted)


def test_gross_errors_that_were_not_announced_are_named():
    A, _, b = regression(80, 20, 4)
    b[[5, 50]] += 3
    with pytest.warns(QualityWarning, match="misses 2 of the measurements.*outliers"):
        recover(A, b)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_wide_matrix_whose_columns_in_use_span_another_is_named(form):
    A, _, _ = regression(30, 80, 0)
    A[:, 2] = A[:, 0] + A[:, 1]
    assert recover(form(A), A[:, 2] + A[:, 9]).success
    with pytest.warns(QualityWarning, match="could replace 2 of those"):
        recover(form(A), 3 * A[:, 0] + A[:, 1])


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_columns_that_depend_on_each_other_are_named(form):
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 60)
    terms = [
        list(c) for degree in range(3) for c in combinations_with_replacement(range(3), degree)
    ]
    A = np.stack([shares[:, term].prod(axis=1) for term in terms], axis=1)
    with pytest.warns(QualityWarning, match="combinations of others"):
        recover(form(A), A[:, 1] + 2 * A[:, 2] + 3 * A[:, 3] + A[:, 4])


def test_an_error_of_the_model_is_named():
    t = np.linspace(-1, 1, 200)
    A = np.polynomial.legendre.legvander(t, 7)
    with pytest.warns(QualityWarning, match="correlated from row to row"):
        recover(A, A[:, 2] + 0.01 * np.sin(12 * t))


def test_noise_that_a_square_system_amplifies_is_named():
    rng = np.random.default_rng(0)
    left, right = (linalg.orth(rng.standard_normal((30, 30))) for _ in range(2))
    A, x = left * np.r_[np.ones(29), 1e-3] @ right, rng.choice([-1.0, 1.0], 30)
    assert decibels(recover(A, A @ x).x, x) > 50
    with pytest.warns(QualityWarning, match="leave in doubt"):
        recover(A, A @ x + 0.008 * left[:, -1])
    A, x, _ = regression(16, 16, 16, seed=1)
    with pytest.warns(QualityWarning, match="amplified noise"):
        found = recover(A, A @ x + 0.3 * np.random.default_rng(1).standard_normal(16)).x
    assert decibels(found, x) < 0


def test_columns_that_the_noise_cannot_tell_apart_are_named():
    A, x, _ = regression(30, 12, 12, seed=1)
    A = 0.03 * A + A[:, :1]
    with pytest.warns(QualityWarning, match="could replace"):
        recover(A, A @ x + 0.1 * np.random.default_rng(1).standard_normal(30))


def test_a_close_fit_with_little_evidence_is_named():
    A, x, b = regression(30, 60, 60, seed=16)
    with pytest.warns(QualityWarning, match="could fit any b"):
        assert decibels(recover(A, b).x, x) < 6


def test_a_dense_x_with_a_row_too_few_is_the_shortest_that_fits():
    A, _, b = regression(39, 40, 40, noise=0)
    with pytest.warns(QualityWarning, match="39 independent measurements cannot decide 40"):
        result = recover(A, b)
    assert result.success and "closed form" in result.message
    assert np.isnan([result.misfit, result.predicted]).all()
    np.testing.assert_allclose(A @ result.x, b, atol=1e-9)


def test_the_message_credits_whatever_found_the_support():
    A, _, b = regression(60, 200, 4, noise=0)
    assert "propagation" not in recover(A, b).message
    A, x, b = regression(60, 200, 24, noise=0)
    seen = []
    result = recover(A, b, callback=seen.append)
    assert decibels(result.x, x) > 50
    assert result.message.startswith("expectation propagation found the support in")
    assert result.nit == len(seen) == seen[-1].nit


@pytest.mark.parametrize(
    "options",
    [{}, {"outliers": True}, {"weight": 1.0}, {"weight": 1.0, "full_system": True}],
    ids=str,
)
def test_a_callback_sees_the_whole_signal_and_stops_at_it(options):
    A, _, b = regression(30, 50, 4)
    A, seen = np.c_[A * np.geomspace(1, 100, 50), A[:, :2]], []
    result = recover(A, b, callback=lambda one: seen.append(one) or one.nit == 7, **options)
    assert [one.nit for one in seen] == list(range(1, 8))
    assert (result.success, result.nit, result.nfev) == (False, 7, seen[-1].nfev)
    np.testing.assert_array_equal(result.x, seen[-1].x)


def test_a_small_operator_is_read_once():
    A, x, b = regression(40, 100, 5)
    result = recover(aslinearoperator(A), b)
    assert decibels(result.x, x) > 40 and 40 <= result.products < 50


def test_a_published_method_needs_four_products_an_iteration():
    A, _, b = regression(40, 100, 5)
    counts = []
    for limit in 20, 60:
        with pytest.warns(Warning, match="iteration limit"):
            run = recover(A, b, 1.0, method="cgd_xz", full_system=True, max_iter=limit)
        counts.append([run.products, run.nfev])
    products, evaluations = np.diff(counts, axis=0)[0] / 40
    assert products < 4.2 < evaluations and run.noise < b.std()


def test_a_square_system_with_columns_of_all_lengths_is_inverted():
    A, x, _ = regression(40, 40, 40, seed=3)
    A *= np.geomspace(0.1, 10, 40)
    b = A @ x + 0.003 * np.random.default_rng(0).standard_normal(40)
    assert np.allclose(recover(A, b).x, np.linalg.solve(A, b))


@pytest.mark.parametrize("seed", range(6))
def test_a_column_of_ones_beside_an_intercept(seed):
    rng = np.random.default_rng(seed)
    A, x = np.cos(np.pi * np.outer(rng.random(60), np.arange(12))), rng.standard_normal(12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QualityWarning)
        result = recover(A, A @ x + 1e-3 * rng.standard_normal(60), intercept=True)
    assert np.allclose(np.r_[result.intercept + result.x[0], result.x[1:]], x, atol=0.01)
