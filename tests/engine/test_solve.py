import dataclasses
import tracemalloc

import numpy as np
import pytest

import csrecover
from csrecover import Ball, Box, CappedSum, InputError, Status, solve

TARGET = np.array([0.5, 1.0, 1.5, 0.0, 2.0, 0.25])

each_kind = pytest.mark.parametrize("method", [None, "cgd_xz", "dfpb2", "ysgp"])


def F(x):
    error = x - TARGET.reshape(x.shape)
    return error**3 + 2 * error + 0.5 * np.roll(error, 1)


@each_kind
@pytest.mark.parametrize(
    "constraint",
    [None, Box(0, 2), CappedSum(0, TARGET.sum()), Ball(0, 3), lambda x: np.maximum(x, 0)],
)
def test_finds_the_zero_in_each_set_from_outside(method, constraint):
    result = solve(F, np.full(6, -4.0), constraint, method, tol=1e-8)
    assert result.success and result.status == "converged"
    np.testing.assert_allclose(result.x, TARGET, atol=1e-8)
    np.testing.assert_array_equal(result.fun, F(result.x))
    if constraint:
        np.testing.assert_allclose(constraint(result.x), result.x, atol=1e-14)


@each_kind
@pytest.mark.parametrize("x0", [np.ones((2, 3)), np.ones((3, 2, 1)).T, [1] * 6])
def test_x0_may_have_any_shape(method, x0):
    result = solve(F, x0, Box(0), method)
    np.testing.assert_allclose(result.x, TARGET.reshape(np.shape(x0)), atol=1e-6)


@each_kind
def test_scalar_complex_and_single_starts(method):
    assert solve(lambda x: x**3 + x - 2, 5, method=method).x == pytest.approx(1, abs=1e-6)
    rotated = solve(lambda z: (2 + 1j) * z - 5, np.zeros(2, complex), method=method)
    np.testing.assert_allclose(rotated.x, 2 - 1j, atol=1e-6)
    single = solve(F, np.ones(6, np.float32), method=method, tol=1e-4)
    assert single.success and single.x.dtype == np.float32


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_stops_at_the_first_iterate_within_tol_in_the_chosen_norm(norm):
    seen = []
    result = solve(F, np.ones(6), None, "mls", 1e-5, norm, callback=lambda i: seen.append(i.fun))
    *_, before, last = (np.linalg.norm(fun, norm) for fun in seen)
    assert before > 1e-5 >= last == pytest.approx(result.residual)


@each_kind
def test_nfev_counts_every_call(method):
    calls = []
    result = solve(lambda x: calls.append(1) or F(x), np.ones(6), method=method)
    assert result.nfev == len(calls)


def test_a_start_that_is_a_zero_costs_one_call():
    result = solve(F, TARGET)
    assert (result.success, result.nit, result.nfev) == (True, 0, 1)


@each_kind
def test_a_zero_outside_the_set_is_no_answer(method):
    result = solve(lambda x: x + 1, -np.ones(3), Box(0), method, max_iter=20)
    assert not result.success and result.x.min() >= 0


@each_kind
@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_evaluations": 2}])
def test_a_run_cut_short_before_its_first_step_says_so(method, limit):
    result = solve(F, np.full(6, 3.0), method=method, **limit)
    assert not result.success and result.residual <= np.linalg.norm(F(np.full(6, 3.0)))


@each_kind
def test_f_may_reuse_its_buffer_and_spoil_its_argument(method):
    buffer = np.empty(6)

    def thrifty(x):
        buffer[:] = F(x)
        x[:] = np.nan
        return buffer

    def in_place(x):
        return np.maximum(x, 0, out=x)

    x0 = np.full(6, -1.0)
    result, expected = solve(thrifty, x0, in_place, method), solve(F, x0, Box(0), method)
    buffer[:] = 7
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.fun, expected.fun)
    assert (x0 == -1).all() and x0.flags.writeable and buffer.flags.writeable


def test_the_result_is_frozen_and_owns_its_arrays():
    x0 = TARGET.copy()
    result = solve(F, x0)
    result.x[0] = 9
    assert x0[0] == TARGET[0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.success = False


def jump(x):
    return np.where(x >= 0, 1.0, -1.0)


@each_kind
@pytest.mark.parametrize(
    ("function", "x0", "settings", "status", "advice"),
    [
        (F, np.ones(6), {"max_iter": 2}, Status.ITERATION_LIMIT, "Raise max_iter"),
        (F, np.ones(6), {"max_evaluations": 5}, Status.EVALUATION_LIMIT, "Raise max_evaluations"),
        (jump, np.zeros(2), {}, Status.LINE_SEARCH_FAILED, "continuous"),
        (lambda x: x * np.nan, np.ones(2), {}, Status.NOT_FINITE, "Start nearer"),
        (lambda x: np.where(x == 1, 1, np.inf), np.ones(2) * 2, {}, Status.NOT_FINITE, "NaN"),
        (F, np.ones(6), {"callback": lambda i: i.nit == 2}, Status.STOPPED, "as x0"),
    ],
)
def test_each_failure_is_a_status_with_advice(method, function, x0, settings, status, advice):
    result = solve(function, x0, method=method, **settings)
    assert (result.success, result.status) == (False, status)
    assert advice in result.message and "monotone" not in result.message
    assert np.isfinite(result.x).all()
    assert result.nfev <= settings.get("max_evaluations", np.inf)


def test_a_stopped_run_returns_its_last_point_and_a_failed_run_its_best():
    scales, seen = np.geomspace(1, 100, 6), []

    def until_worse(iterate):
        seen.append(iterate)
        return len(seen) > 20 and iterate.residual > seen[-2].residual

    stopped = solve(lambda x: scales * x, 1 / scales, method="mprp", callback=until_worse)
    np.testing.assert_array_equal(stopped.x, seen[-1].x)
    assert stopped.residual == seen[-1].residual
    result = solve(lambda x: scales * x, 1 / scales, method="mprp", max_iter=len(seen))
    best = min(seen, key=lambda iterate: iterate.residual)
    assert best is not seen[-1]
    np.testing.assert_array_equal(result.x, best.x)
    assert result.residual == best.residual


@each_kind
def test_the_search_steps_back_from_where_f_is_undefined(method):
    def logarithm(x):
        return 50 * np.log(np.where(x > 0, x, np.nan))

    result = solve(logarithm, np.full(3, 4.0), method=method)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@each_kind
def test_the_message_tells_of_an_f_that_is_not_monotone(method):
    result = solve(lambda x: -np.exp(np.tanh(x)), np.zeros(3), method=method, max_iter=20)
    assert not result.success and "not monotone" in result.message


@each_kind
def test_rounding_is_not_taken_for_a_lack_of_monotonicity(method):
    rotation = np.array([[0, 1.0], [-1, 0]])
    result = solve(lambda x: rotation @ x - 0.1, np.ones(2), None, method, 1e-300, max_iter=300)
    assert "monotone" not in result.message


def test_a_callback_sees_each_iterate_and_only_true_stops_it():
    seen = []
    result = solve(F, np.ones((2, 3)), method="mls", callback=lambda i: seen.append(i) or 17)
    assert result.success
    assert [iterate.nit for iterate in seen] == list(range(1, result.nit + 1))
    assert seen[-1].nfev == result.nfev and seen[0].x.shape == (2, 3)
    with pytest.raises(ValueError, match="read-only"):
        seen[0].x[0] = 1


def test_an_exception_in_f_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: 1 // 0, [1.0])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"F": lambda x: x[:2]}, r"shape \(2,\) for x of shape \(6,\)"),
        ({"F": lambda x: x[:, None]}, "shape"),
        ({"F": lambda x: None}, "NoneType"),
        ({"F": lambda x: 1j * x}, "complex"),
        ({"F": 3}, "function"),
        ({"x0": []}, "non-empty"),
        ({"x0": [np.nan] * 6}, "finite"),
        ({"constraint": lambda x: x[1:]}, "constraint returned shape"),
        ({"constraint": CappedSum(1, 2)}, "empty"),
        ({"constraint": (0, 1)}, "callable"),
        *(({"tol": tol}, "tol must be") for tol in (0, -1, np.nan, np.inf, "1e-6", None)),
        ({"norm": 0}, "norm"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"max_evaluations": 0}, "max_evaluations"),
        ({"method": "cgd-xz"}, "did you mean 'cgd_xz'"),
        ({"method": "MPRP"}, "did you mean 'mprp'"),
        ({"method": len}, "Method"),
    ],
)
def test_bad_input_raises_one_clear_line(arguments, words):
    with pytest.raises(InputError, match=words) as caught:
        solve(**{"F": F, "x0": np.ones(6), **arguments})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("method", ["cgd_xz", "lhj4", "3tcgpb1", "sun_liu_prp", "mls", "wpm"])
@pytest.mark.parametrize("constraint", [None, CappedSum(0, 10.0)])
def test_a_published_method_holds_at_most_sixteen_vectors(method, constraint):
    x0, scales = np.ones(50_000), np.linspace(1, 30, 50_000)
    method = csrecover.get_method(method)
    tracemalloc.start()
    try:
        result = solve(lambda x: scales * x, x0, constraint, method, max_iter=8)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.nit > 2 and 4 < peak / x0.nbytes <= 16


def test_a_set_that_holds_no_zero_is_suggested_as_the_cause():
    assert "zero inside the set" in solve(lambda x: x - 1, [0, 0], Box(2, 3), max_iter=20).message
    assert "set" not in solve(F, np.zeros(6), max_iter=1).message
