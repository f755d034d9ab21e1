"""csrecover's own methods: fast on the standard suite, and convergent where a secant is not."""

import numpy as np
import pytest
from scipy.optimize import root

from csrecover import Ball, Box, LineSearch, Method, Shortcut, get_method, solve
from csrecover.benchmark.suites.registry import get_suite

N = 40
RNG = np.random.default_rng(0)
TARGET, ZERO = RNG.standard_normal(N), np.zeros(N)
BASIS = np.linalg.qr(RNG.standard_normal((N, N)))[0]
SPIN = np.kron(np.diag(np.linspace(0.1, 1, N // 2)), [[0, 1], [-1, 0]])
ROTATION = BASIS @ SPIN @ BASIS.T
SYMMETRIC = BASIS * np.geomspace(1e-3, 1, N) @ BASIS.T
CORNER = np.maximum(TARGET, 0)

# Each is F as a function of x − solution, with a start and a set.
AWKWARD = {
    "rotation": (ROTATION.dot, TARGET, ZERO, None),
    "rotation at a corner": (ROTATION.dot, CORNER, ZERO + 1, Box(0)),
    "ill-conditioned": (SYMMETRIC.dot, TARGET, ZERO, None),
    "on a sphere": (lambda e: SYMMETRIC @ e + e**3, TARGET, ZERO, Ball(0, np.linalg.norm(TARGET))),
    "flat": (np.tanh, TARGET, ZERO + 1e4, None),
    "bounded": (np.arctan, TARGET, 100 * RNG.standard_normal(N), None),
    "steep": (np.expm1, TARGET, 30 * RNG.random(N), None),
    "kinked": (lambda e: np.where(e > 0, 100, 1) * e, TARGET, ZERO, None),
    "far": (lambda e: e + e**3, TARGET, 1e3 * RNG.standard_normal(N), None),
    "half defined": (np.log1p, TARGET, TARGET + 20 * RNG.random(N), None),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["anderson", "lbfgs"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_monotone_problems(name, method):
    function, solution, start, constraint = AWKWARD[name]
    result = solve(lambda x: function(x - solution), start, constraint, method, 1e-8, max_iter=8000)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-4)


@pytest.mark.parametrize("method", ["anderson", "lbfgs"])
@pytest.mark.parametrize("scale", [1e-20, 1e-6, 1e6, 1e20])
def test_the_scale_of_f_matters_little(scale, method):
    def F(x):
        return scale * (SYMMETRIC @ (x - TARGET) + np.tanh(x - TARGET))

    result = solve(F, ZERO, method=method, tol=1e-8 * scale)
    assert result.success
    assert result.nfev <= 60


@pytest.mark.parametrize("rule", ["uphill", "random", "nan", "zero"])
def test_the_safeguard_makes_any_rule_converge(rule):
    rng = np.random.default_rng(0)
    direction = {
        "uphill": lambda step: step.f,
        "random": lambda step: rng.standard_normal(N),
        "nan": lambda step: step.f * np.nan,
        "zero": lambda step: 0 * step.f,
    }[rule]
    method = Method(rule, direction, shortcut=Shortcut(), line_search=LineSearch("angle", 0.3))
    result = solve(lambda x: ROTATION @ (x - TARGET), ZERO, method=method, max_iter=20_000)
    assert result.success
    assert result.resets > 0


@pytest.mark.parametrize("method", ["anderson", "lbfgs"])
def test_a_fixed_point_problem_takes_one_evaluation_an_iteration_in_single_precision(method):
    b, seen = np.linspace(0, 1, 1000, dtype=np.float32), []

    def F(x):
        seen.append(x)
        return x - np.maximum((b + np.roll(x, 1) + np.roll(x, -1) + x) / 4 - 0.05, 0)

    result = solve(F, b, method=method, tol=1e-4)
    assert result.success
    assert result.nfev == result.nit + 1 <= 20
    assert {x.dtype for x in seen} == {np.dtype(np.float32)}
    np.testing.assert_array_equal(seen[1], b - F(b))


def test_lbfgs_gives_the_direction_of_the_dense_update():
    steps, directions = [], []
    rule = get_method("lbfgs").adjusted(memory=3).new_rule()

    def watched(step):
        steps.append(step)
        directions.append(rule(step))
        return directions[-1]

    method = Method("watched", watched, shortcut=Shortcut())
    solve(lambda x: SYMMETRIC @ (x - TARGET), ZERO, method=method, max_iter=8)
    last = steps[-1]
    inverse = np.eye(N) * (last.s @ last.y) / (last.y @ last.y)
    for step in steps[-3:]:
        factor = np.eye(N) - np.outer(step.s, step.y) / (step.s @ step.y)
        inverse = factor @ inverse @ factor.T + np.outer(step.s, step.s) / (step.s @ step.y)
    np.testing.assert_allclose(directions[-1], -inverse @ last.f, atol=1e-10)


def test_the_default_solves_the_standard_suite_in_fewer_evaluations_than_df_sane():
    ratios = []
    for problem in get_suite("standard").problems:
        if problem.n > 1000:
            continue
        result = solve(problem.F, problem.first_point(), problem.constraint)
        assert result.success, problem.name
        if problem.constraint is None:
            options = {"fatol": 1e-6, "ftol": 0, "maxfev": 1000}
            peer = root(problem.F, problem.first_point(), method="df-sane", options=options)
            ratios += [result.nfev / peer.nfev] if peer.success else []
    assert len(ratios) >= 6
    assert np.log(ratios).mean() <= 0
