"""A system that names the affine part of F pays for it once in a line search."""

import numpy as np
import pytest

from csrecover import get_method
from csrecover.engine.loop import run
from csrecover.engine.system import System

MATRIX = np.array([[30.0, 1.0, 0.0], [-1.0, 2.0, 0.5], [0.0, 0.5, 60.0]])
START = np.array([2.0, 1.0, 1.5])


def affine(x):
    return MATRIX @ x - [1, 2, 1]


def rest(x, value):
    return value + np.tanh(x)


@pytest.mark.parametrize("name", ["cgd_xz", "mls", "wpm", "sg", "cgd_xz:inertia=0.1"])
def test_the_iterates_and_counts_are_those_of_the_plain_system(name):
    calls, method = [], get_method(name)
    cheap = System(rest, START, affine=lambda x: calls.append(1) or affine(x))
    plain = System(lambda x: rest(x, affine(x)), START)
    found, expected = (run(system, method, tol=0, max_iter=6) for system in (cheap, plain))
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-6)
    assert (found.nit, found.nfev, found.trials) == (6, expected.nfev, expected.trials)
    assert len(calls) == found.nfev - found.trials + found.nit < found.nfev


def test_success_at_a_trial_point_rests_on_a_fresh_residual():
    """The map only claims to be affine, and its interpolated value vanishes where it does not."""
    system = System(lambda x, value: value, [1.0], affine=lambda x: x * 2 + 0.5 * (1 - x * x))
    result = run(system, get_method("sg:stop_at_trial=true,rho=0.4999"), tol=1e-3, max_iter=50)
    assert result.success and abs(2 * result.x + 0.5 * (1 - result.x**2)) <= 1e-3


def test_a_first_trial_that_overflows_is_not_interpolated():
    system = System(
        lambda x, value: value, [1.0], affine=lambda x: np.where(x < -9, np.inf, 50 * x)
    )
    assert run(system, get_method("ysgp"), tol=1e-6, max_iter=200).success
