"""`solve_inequality` against closed forms, a published equilibrium and SciPy's solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from csrecover import Ball, Box, CappedSum, InputError, Method, solve_inequality
from csrecover.benchmark.suites import inequalities
from csrecover.benchmark.suites.inequalities import shrink, simplices

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)
each_kind = pytest.mark.parametrize("method", [None, "lbfgs", "cgd_xz", "mls", "ysgp", "dfpb2"])


def gradient(x):
    return (A @ x - B) @ A


def spin(x):
    return np.array([x[1] - 0.3, 0.2 - x[0]])


@each_kind
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_non_negative_least_squares_at_any_scale(method, scale):
    calls = []

    def F(x):
        calls.append(x)
        return scale * gradient(x)

    result = solve_inequality(F, -np.ones(6), Box(0), method, tol=1e-7 * scale**0.5 * min(scale, 1))
    assert result.success and result.nfev == len(calls) and np.min(calls) >= 0
    np.testing.assert_allclose(result.x, nnls(A, B)[0], atol=1e-3)
    np.testing.assert_array_equal(result.fun, F(result.x))
    assert result.residual == pytest.approx(np.linalg.norm(np.minimum(result.x, result.fun)), 0.01)


@each_kind
def test_a_rotation_whose_natural_residual_is_not_monotone(method):
    result = solve_inequality(lambda x: 100 * spin(x), [1, 1], Box(-1, 1), method)
    assert result.success and "monotone" not in result.message
    np.testing.assert_allclose(result.x, [0.2, 0.3], atol=1e-7)


def test_tsengs_map_rescues_a_method_that_the_normal_map_defeats(monkeypatch):
    monkeypatch.setattr(
        "csrecover.engine.inclusion.Inclusion.normal_map", lambda self, v, step: 1 + 0 * v
    )
    result = solve_inequality(spin, [1, 1], Ball(0, 2), Method("plain", lambda step: -step.f))
    np.testing.assert_allclose(result.x, [0.2, 0.3], atol=1e-5)


def test_a_matrix_game_has_the_value_that_linear_programming_finds():
    payoff = RNG.standard_normal((8, 8))
    result = solve_inequality(
        lambda x: np.stack([payoff @ x[1], -x[0] @ payoff]),
        np.zeros((2, 8)),
        lambda x: simplices(x.ravel(), 2).reshape(2, 8),
    )
    value = 1 / -linprog(-np.ones(8), (payoff + 5).T, np.ones(8)).fun - 5
    assert result.x[0] @ payoff @ result.x[1] == pytest.approx(value, abs=1e-5)


def test_the_five_firms_reach_their_known_equilibrium():
    result = solve_inequality(inequalities.cournot, np.full(5, 10), Box(0))
    np.testing.assert_allclose(result.x, [36.933, 41.818, 43.707, 42.659, 39.179], atol=1e-3)


@each_kind
def test_a_prox_gives_the_inclusion(method):
    scales = np.arange(1, 13)
    result = solve_inequality(lambda x: scales * x - 3 * B, np.ones(12), None, method, prox=shrink)
    np.testing.assert_allclose(result.x, shrink(3 * B, 1) / scales, atol=1e-5)


@pytest.mark.parametrize(
    ("F", "start", "constraint", "solution"),
    [
        (lambda x: np.sign(x - B) * np.abs(x - B) ** 0.7, 1, Box(0), np.maximum(B, 0)),
        (lambda x: np.exp(x) - np.exp(B), 40, Box(0), np.maximum(B, 0)),
        (lambda x: np.arctan(x - B), 1000, Box(0), np.maximum(B, 0)),
        (lambda x: B, 0, simplices, np.eye(12)[B.argmin()]),
        (lambda x: x - 3j * B, 0j, Ball(0, 1), 1j * B / np.linalg.norm(B)),
        (lambda x: x - B, 0, None, B),
    ],
    ids=["no Lipschitz constant", "steep", "flat", "constant", "complex", "no set"],
)
def test_awkward_functions(F, start, constraint, solution):
    result = solve_inequality(F, np.full(12, start), constraint)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-5)


def test_the_default_solves_the_suite():
    for case in inequalities.csrecover_suites()[0].problems:
        result = solve_inequality(case.F, case.first_point(), case.constraint, prox=case.prox)
        moved = result.x - case.F(result.x)
        nearest = case.prox(moved, 1) if case.prox else case.constraint(moved)
        assert np.linalg.norm(result.x - nearest) <= 1e-6 and result.nfev < 2000, case.name


@pytest.mark.parametrize(
    ("F", "settings", "status", "words"),
    [
        (gradient, {"max_iter": 2}, "iteration_limit", "max_iter"),
        *((gradient, {"max_evaluations": n}, "evaluation_limit", "max_eval") for n in range(1, 8)),
        (gradient, {"callback": lambda i: i.nit == 2}, "stopped", "callback"),
        (lambda x: 1e14 * gradient(x), {}, "stalled", "rtol"),
        (lambda x: x * np.nan, {}, "not_finite", "NaN"),
        (lambda x: 0 * x - 1, {"max_iter": 200}, "iteration_limit", "there is a solution"),
        (lambda x: -np.exp(np.tanh(x)), {"max_iter": 20}, "iteration_limit", "not monotone"),
    ],
)
def test_each_failure_is_a_status_with_advice(F, settings, status, words):
    result = solve_inequality(F, np.ones(6), Box(0), **settings)
    assert (result.success, result.status) == (False, status) and words in result.message
    assert result.nfev <= settings.get("max_evaluations", np.inf)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"constraint": Box(0), "prox": shrink}, "not both"),
        ({"prox": 3}, "callable"),
        ({"prox": lambda v, step: v[1:]}, "prox returned shape"),
        ({"constraint": Box(0), "tol": 0}, "tol"),
    ],
)
def test_bad_input_gets_one_line(arguments, words):
    with pytest.raises(InputError, match=words):
        solve_inequality(gradient, np.ones(6), **arguments)


@pytest.mark.parametrize("factor", [1e-18, 1e7])
@pytest.mark.parametrize(
    ("region", "answer"),
    [(Box(0, 1), [0.3, 0, 1]), (CappedSum(0, 1), [0, 0, 1])],
)
def test_the_size_of_f_does_not_change_the_answer(factor, region, answer):
    target = np.array([0.3, -1, 2])
    result = solve_inequality(
        lambda x: factor * (x - target), np.zeros(3), region, tol=0, rtol=1e-8
    )
    np.testing.assert_allclose(result.x, answer, atol=1e-4)
    # Rounding hides a tiny F from a sum, and the run must then stall and not spin.
    assert result.success or (factor < 1 and result.status.name == "STALLED")
