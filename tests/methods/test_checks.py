"""csrecover.testing must fail the faults that it is there to find, and only those."""

import itertools

import numpy as np
import pytest

from csrecover import LineSearch, Method, Shortcut, testing


def failed(method):
    return {check.name for check in testing.run_checks(method) if not check.passed}


def fletcher_reeves(step):
    beta = (step.f @ step.f) / (step.previous_f @ step.previous_f)
    return -step.f + beta * step.previous_direction


def test_a_sound_rule_that_promises_nothing_passes():
    assert failed(Method("fr", fletcher_reeves)) == set()


@pytest.mark.parametrize(
    "method",
    [
        Method("uphill", lambda step: step.f),
        Method("uphill with a shortcut", lambda step: step.f, shortcut=Shortcut()),
        Method("every other time", lambda step: (-1) ** step.k * step.f),
        Method("not finite", lambda step: np.nan * step.f),
        Method("promises too much", lambda step: -0.5 * step.f, descent=0.75),
    ],
    ids=lambda method: method.name,
)
def test_a_rule_that_does_not_descend_fails_though_the_engine_rescues_it(method):
    assert "descent" in failed(method)


def test_state_kept_between_runs_fails():
    calls = itertools.count()
    assert failed(Method("leaky", lambda step: -(1 + next(calls) % 7 / 7) * step.f)) == {
        "stateless"
    }


def test_a_method_that_cannot_converge_fails():
    method = Method("stuck", fletcher_reeves, line_search=LineSearch("B", sigma=2))
    assert failed(method) >= {"smooth", "non-smooth", "constrained", "l1 recovery"}


def test_an_exception_is_reported_with_the_checks_that_it_failed():
    with pytest.raises(AssertionError, match=r"(?s)broken failed.*smooth: raised AttributeError"):
        testing.check_method(Method("broken", lambda step: step.gradient))
