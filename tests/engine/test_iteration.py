"""The loop against the textbook iteration, and the parts of a method that steer it."""

import numpy as np
import pytest

from csrecover import (
    Box,
    InputError,
    LineSearch,
    Method,
    ProbedStep,
    SpectralStep,
    solve,
)

MATRIX = np.array([[3.0, 1.0, 0.0], [-1.0, 2.0, 0.5], [0.0, 0.5, 6.0]])
START = np.array([2.0, -1.0, 1.5])


def F(x):
    return MATRIX @ x + np.tanh(x) - [1, 2, 0]


def momentum(step):
    return -step.f + 0.01 * step.previous_direction


def textbook(rule, first, relaxation, count):
    """The iterates and the number of trials, with σ = 0.3, ρ = 0.6 and x ≥ −0.1."""
    x, d, last, path, trials = START, 0, None, [], 0
    for _ in range(count):
        d = -F(x) + 0.01 * d
        if first == "spectral":
            s = None if last is None else x - last
            alpha = 1 if s is None else s @ s / (s @ (F(x) - F(last) + 0.01 * s))
        elif first == "probed":
            alpha = abs(1e-6 * F(x) @ d / ((F(x + 1e-6 * d) - F(x)) @ d))
        else:
            alpha = first
        while True:
            z, trials = x + alpha * d, trials + 1
            factor = {"A": alpha * np.linalg.norm(F(z)), "B": 1, "C": alpha}[rule]
            if -F(z) @ d >= 0.3 * factor * (d @ d):
                break
            alpha *= 0.6
        last, x = x, np.maximum(x - relaxation * (F(z) @ (x - z)) / (F(z) @ F(z)) * F(z), -0.1)
        path.append(x)
    return path, trials


@pytest.mark.parametrize("relaxation", [1, 1.65])
@pytest.mark.parametrize("first", [2.0, "spectral", "probed"])
@pytest.mark.parametrize("rule", "ABC")
def test_the_loop_is_the_textbook_iteration(rule, first, relaxation):
    step = {"spectral": SpectralStep(shift=0.01), "probed": ProbedStep()}.get(first, first)
    search = LineSearch(rule, sigma=0.3, rho=0.6)
    method = Method("m", momentum, line_search=search, first_step=step, relaxation=relaxation)
    seen = []
    result = solve(F, START, Box(-0.1), method, max_iter=4, callback=lambda i: seen.append(i.x))
    path, trials = textbook(rule, first, relaxation, 4)
    np.testing.assert_allclose(seen, path, rtol=1e-6, atol=1e-8)
    assert result.trials == trials
    assert result.nfev == 1 + 4 + trials + 4 * (first == "probed")


def test_a_rule_sees_the_last_two_iterates_flat_and_read_only():
    steps, points = [], [START]

    def rule(step):
        steps.append(step)
        return -2 * step.f

    def column(x):
        return F(x.ravel())[:, None]

    watch = lambda iterate: points.append(iterate.x.ravel())  # noqa: E731
    solve(column, START[:, None], method=Method("m", rule), max_iter=3, callback=watch)
    assert [step.k for step in steps] == [1, 2]
    for step, before, now, scale in zip(steps, points, points[1:], (-1, -2), strict=False):
        expected = {
            "x": now,
            "f": F(now),
            "previous_x": before,
            "previous_f": F(before),
            "previous_direction": scale * F(before),
            "s": now - before,
            "y": F(now) - F(before),
        }
        for name, value in expected.items():
            np.testing.assert_array_equal(getattr(step, name), value)
            assert not getattr(step, name).flags.writeable
        assert np.log2(step.previous_size) % 1 == 0


@pytest.mark.parametrize("scale", [1, 0, np.nan, -np.inf, -1e-9])
def test_a_bad_direction_is_reset_and_counted(scale):
    result = solve(F, START, method=Method("bad", lambda step: scale * step.f))
    steepest = solve(F, START, method=Method("steepest", lambda step: -step.f))
    assert result.success and result.resets == result.nit - 1
    assert steepest.resets == 0
    np.testing.assert_array_equal(result.x, steepest.x)


def test_rule_b_resets_a_direction_too_long_to_pass():
    method = Method("long", lambda step: -100 * step.f, line_search=LineSearch("B", sigma=0.1))
    result = solve(F, START, method=method)
    assert result.success and result.resets == result.nit - 1


def test_a_class_gets_fresh_state_for_each_run():
    class Counting:
        def __init__(self, scale):
            self.calls, self.scale = 0, scale

        def __call__(self, step):
            self.calls += 1
            assert self.calls == step.k
            return -self.scale * step.f

    method = Method("counting", Counting, parameters={"scale": 0.5})
    assert solve(F, START, method=method).nit == solve(F, START, method=method).nit > 2


def test_a_rule_may_reuse_its_buffer():
    buffer = np.empty(3)

    def reusing(step):
        buffer[:] = 0
        buffer[:] += momentum(step)
        return buffer

    expected = solve(F, START, method=Method("m", momentum))
    np.testing.assert_array_equal(solve(F, START, method=Method("m", reusing)).x, expected.x)


@pytest.mark.parametrize("rule", [lambda s: None, lambda s: s.f[:2], lambda s: 1j * s.f])
def test_a_rule_that_returns_the_wrong_thing_is_named(rule):
    with pytest.raises(InputError, match="direction rule of odd"):
        solve(F, START, method=Method("odd", rule))


def test_a_trial_point_that_is_a_zero_is_taken():
    result = solve(lambda x: x - 3, np.zeros(2), method=Method("m", momentum))
    assert (result.nit, result.residual) == (1, 0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LineSearch("D"),
        lambda: LineSearch(rho=1),
        lambda: LineSearch(sigma=0),
        lambda: Method("", momentum),
        lambda: Method("m", None),
        lambda: Method("m", momentum, relaxation=2),
        lambda: Method("m", momentum, first_step=0),
        lambda: Method("m", momentum, line_search="A"),
        lambda: Method("m", momentum, first_step="spectral"),
        lambda: Method("m", momentum, first_direction=-1),
        lambda: Method("m", momentum, relaxation=None),
        lambda: Method("m", momentum, shortcut=True),
        lambda: Method("m", momentum, parameters=3),
        lambda: Method("m", momentum, descent="1"),
        lambda: Method("m", momentum, summary=None),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(InputError):
        make()
