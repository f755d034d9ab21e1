"""Inertia, line search functions, the half-space, relative tolerances and stalls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from csrecover import Ball, Box, CappedSum, InputError, LineSearch, Method, solve, solve_inequality
from csrecover.engine.half_space import project_onto_cut

MATRIX = np.array([[3.0, 1.0, 0.0], [-1.0, 2.0, 0.5], [0.0, 0.5, 6.0]])
START = np.array([2.0, 1.0, 1.5])
each_kind = pytest.mark.parametrize("method", [None, "lbfgs", "cgd_xz", "mls", "ysgp"])


def F(x):
    return MATRIX @ x + np.tanh(x) - [1, 2, 1]


def steepest(**settings):
    return Method("steepest", lambda step: -step.f, **settings)


def fading(k, move):
    return min(0.3, 1 / (k * k * move))


@pytest.mark.parametrize("inertia", [0.2, (0.1, -0.15), fading, lambda k, move: (0.2, -0.1 / k)])
def test_inertia_is_the_textbook_iteration(inertia):
    steps, seen = [], []
    method = Method("m", lambda step: steps.append(step) or -step.f, inertia=inertia)
    result = solve(F, START, Box(0), method, max_iter=5, callback=lambda i: seen.append(i.x))
    path, starts = [START] * 3, []
    for k in range(5):
        c, b, a = path[-3:]
        weights = inertia(k, np.linalg.norm(a - b)) if k and callable(inertia) else inertia
        theta, phi = np.append(weights, 0)[:2] if k else (0, 0)
        w, size = a + theta * (a - b) + phi * (b - c), 1.0
        while (fz := F(w - size * F(w))) @ F(w) < 1e-4 * size * np.linalg.norm(fz) * (F(w) @ F(w)):
            size /= 2
        path.append(np.maximum(w - size * (fz @ F(w)) / (fz @ fz) * fz, 0))
        starts.append(w)
    np.testing.assert_allclose(seen, path[3:], rtol=1e-10)
    np.testing.assert_allclose([step.s for step in steps], np.diff(starts, axis=0), rtol=1e-9)
    assert result.nfev == 1 + 5 + 4 + result.trials


def two_step(k, move, previous_move):
    return min(0.3, 1 / ((k + 1) ** 2 * move)), -min(0.2, 0.01 / previous_move)


@pytest.mark.parametrize("count", [1, 2])
def test_inertia_sees_the_move_before_last_and_earlier_starts(count):
    seen, earlier = [], [START + np.array([0.5, -0.25, 1]), 3 * START][:count]
    before = earlier if count == 2 else earlier[0]
    method = steepest(inertia=two_step)
    solve(
        F, START, None, method, max_iter=5, callback=lambda i: seen.append(i.x), previous_x=before
    )
    path = [earlier[-1], earlier[0], START]
    for k in range(5):
        c, b, a = path[-3:]
        theta, phi = two_step(k, np.linalg.norm(a - b), np.linalg.norm(b - c) or 1e-300)
        w, size = a + theta * (a - b) + phi * (b - c), 1.0
        while (fz := F(w - size * F(w))) @ F(w) < 1e-4 * size * np.linalg.norm(fz) * (F(w) @ F(w)):
            size /= 2
        path.append(w - size * (fz @ F(w)) / (fz @ fz) * fz)
    np.testing.assert_allclose(seen, path[3:], rtol=1e-10)


def test_a_second_start_suits_a_formula_that_divides_by_k_and_a_method_without_inertia():
    method = steepest(inertia=lambda k, move: min(0.2, 1 / k**2))
    assert solve(F, START, method=method, previous_x=2 * START).success
    assert solve(F, START, previous_x=2 * START).nfev == solve(F, START).nfev


@pytest.mark.parametrize("previous", [[1, 2], [1, 2, np.nan], 1j * START, "abc", [START, [1]]])
def test_a_bad_second_start_is_named(previous):
    with pytest.raises(InputError, match="previous_x"):
        solve(F, START, previous_x=previous)


@pytest.mark.parametrize("inertia", [0.0, 0.2])
def test_a_rule_sees_f_at_the_last_trial_point(inertia):
    steps = []
    method = Method("m", lambda step: steps.append(step) or -step.f, inertia=inertia)
    solve(F, START, Box(0), method, max_iter=5)
    assert [step.k for step in steps] == [1, 2, 3, 4]
    for step in steps:
        z = step.previous_x + step.previous_size * step.previous_direction
        np.testing.assert_array_equal(step.trial_x, z)
        np.testing.assert_array_equal(step.trial_f, F(z))
        assert not (step.trial_x.flags.writeable or step.trial_f.flags.writeable)


def test_inertia_is_dropped_where_f_is_undefined():
    def logarithm(x):
        return np.log(np.where(x > 0, x, np.nan) / 0.01)

    result = solve(logarithm, [3.0], method=steepest(inertia=0.5))
    assert result.success and result.x == pytest.approx(0.01)


@pytest.mark.parametrize("inertia", ["0.2", (1, 2, 3), np.nan, lambda k, move: None])
def test_bad_inertia_is_named(inertia):
    with pytest.raises(InputError, match="inertia"):
        solve(F, START, method=steepest(inertia=inertia))


def test_a_function_can_stand_for_a_lettered_rule():
    def counts(rule):
        result = solve(F, START, method=steepest(line_search=LineSearch(rule, sigma=0.9)))
        return result.nit, result.nfev

    assert counts(lambda size, norm, squared: size * norm * squared) == counts("A")
    assert counts(lambda size, norm, squared: size * squared) == counts("C") != counts("A")


def test_stop_at_trial_saves_the_last_call_but_never_leaves_the_set():
    plain, early = (
        solve(lambda x: x - 3, [0.0], method=steepest(stop_at_trial=stop)) for stop in (False, True)
    )
    assert (plain.nfev, early.nfev, early.nit, early.x[0]) == (3, 2, 1, 3)
    outside = solve(lambda x: x - 3, [0.0], Box(0, 1), steepest(stop_at_trial=True), max_iter=5)
    assert not outside.success and outside.x[0] <= 1


SETS = [
    (Box(-1, 1), lambda v: 1 - v * v),
    (Ball(0, 1), lambda v: 1 - v @ v),
    (CappedSum(0, 1), lambda v: np.append(v, 1 - v.sum())),
]


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from(SETS))
def test_the_projection_onto_a_cut_set_is_that_of_a_general_solver(seed, chosen):
    project, slack = chosen
    x, normal, member = 2 * np.random.default_rng(seed).standard_normal((3, 4))
    through = 0.9 * project(member) + 0.01
    limits = [{"type": "ineq", "fun": f} for f in (slack, lambda v: normal @ (through - v))]
    peer = minimize(lambda v: (v - x) @ (v - x), through, constraints=limits, tol=1e-13)
    np.testing.assert_allclose(project_onto_cut(project, x, normal, through), peer.x, atol=1e-5)


def test_a_half_space_that_misses_the_set_leaves_the_plain_projection():
    one = np.ones(2)
    np.testing.assert_array_equal(project_onto_cut(Box(0), -one, one, -one), [0, 0])


def test_the_half_space_pays_when_the_zero_is_on_the_boundary():
    def corner(x):
        return np.array([[0.1, 1], [-1, 0.1]]) @ (x - [0, 1])

    plain, cut = (
        solve(corner, [0.0, 9.0], Box(0, [0, 9]), steepest(half_space=on)) for on in (False, True)
    )
    assert cut.success and cut.nit < plain.nit


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_rtol_suits_any_scale(scale):
    result = solve(lambda x: scale * F(x), START, tol=0, rtol=1e-9)
    assert result.success and np.linalg.norm(F(result.x)) <= 1e-9 * np.linalg.norm(F(START))


STEEP = [
    (lambda x: x + 3e-5 * (x / 3e-5) ** 13 - 1e-3, 1e-3, 3.916863e-5),
    (lambda x: np.exp(x) - 2, 50.0, np.log(2)),
    (lambda x: x**3 - 1, 1e6, 1.0),
    (lambda x: 2 - np.exp(30 - x), 0.0, 30 - np.log(2)),
]


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("solver", [solve, solve_inequality])
@pytest.mark.parametrize("method", [None, "cgd_xz"])
@pytest.mark.parametrize(("function", "start", "zero"), STEEP)
def test_rtol_passes_no_far_point_after_a_steep_start(solver, method, function, start, zero):
    result = solver(function, [start], Box(0), method, tol=0, rtol=1e-9, max_iter=300)
    assert result.success or method == "cgd_xz", result.message
    assert not result.success or result.x[0] == pytest.approx(zero, rel=0.02)


def test_a_run_that_passed_rtol_far_from_a_zero_says_so():
    result = solve(lambda x: np.exp(x) - 2, [50.0], Box(20), tol=0, rtol=1e-9, max_iter=90)
    assert not result.success and "far steeper at x0" in result.message


@pytest.mark.parametrize("rtol", [-1, 1, np.nan, "1e-3"])
def test_a_bad_rtol_is_refused(rtol):
    with pytest.raises(InputError, match="rtol"):
        solve(F, START, rtol=rtol)


def test_a_start_that_passes_only_because_f_is_small_is_pointed_to_rtol():
    assert "rtol" in solve(lambda x: 1e-9 * F(x), START).message
    assert "rtol" not in solve(F, START).message


@pytest.mark.filterwarnings("ignore:overflow")
@each_kind
def test_a_tolerance_below_rounding_error_is_a_stall(method):
    target = np.linspace(1, 5, 200)
    result = solve(lambda x: 1e6 * (np.exp(x) + x - target), np.ones(200), None, method, 1e-12)
    assert result.status == "stalled" and result.residual < 1e-7 and result.nit < 1000
    assert "rtol" in result.message and "max_iter" not in result.message


@each_kind
def test_a_stall_on_the_boundary_points_to_solve_inequality(method):
    result = solve(lambda x: MATRIX @ x + [1, -2, 1], START, Box(0), method)
    assert not result.success and "stalled on the boundary" in result.message
    assert "solve_inequality" in result.message and "max_iter" not in result.message
