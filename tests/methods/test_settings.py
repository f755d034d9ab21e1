"""Settings after a method's name, and names that two of a method's parts share."""

import numpy as np
import pytest

from csrecover import InputError, Method, QualityWarning, get_method, solve
from csrecover.methods.description import describe_settings
from csrecover.methods.settings import with_settings

CLASH = Method("clash", lambda step, sigma: -sigma * step.f, parameters={"sigma": 2.0})


def test_settings_in_the_name_run_as_adjusted_ones_do():
    def count(method):
        return solve(lambda x: np.arange(1, 9) * x + x**3 - 1, np.zeros(8), method=method).nfev

    named = get_method("mls: rho=0.3, t=2,rule=C")
    assert named.name == "mls:rho=0.3,t=2,rule=C" and get_method(named.name) == named
    assert count(named) == count(get_method("mls").adjusted(rho=0.3, t=2, rule="C")) != count("mls")


def test_values_of_every_kind():
    method = get_method("mls:inertia=(0.1,-0.2),stop_at_trial=true,first_step=1e-1,max_trials=7")
    assert (method.inertia, method.stop_at_trial, method.first_step) == ((0.1, -0.2), True, 0.1)
    assert get_method("anderson:patience=5").shortcut.patience == 5
    assert describe_settings(method) == (
        "t=0.5, rule=A, sigma=0.01, rho=0.6, max_trials=7, first_step=0.1, relaxation=1.0, "
        "inertia=(0.1, -0.2), stop_at_trial=True"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mlss:rho=0.3", "did you mean 'mls'"),
        ("mls:", "name=value"),
        ("mls:rho", "name=value"),
        ("mls:rho=0,3", "name=value"),
        ("mls:rho=2", "0 < rho < 1"),
        ("mls:rho=0.3,rho=0.4", "twice"),
        ("mls:roh=0.3", "no setting 'roh'; choose from t, rule"),
        ("mls:name=other", "no setting"),
        ("mls:t=nan", "must be a number"),
        ("mls:max_trials=2.5", "whole"),
        ("mls:inertia=much", "a number, a pair"),
        ("anderson:inertia=0.2", "shortcut"),
        ("anderson:memory=0", "memory"),
    ],
)
def test_a_bad_setting_gets_one_line(text, words):
    with pytest.raises(InputError, match=words):
        get_method(text)


def test_a_name_with_two_meanings_is_never_resolved_in_silence():
    with pytest.warns(QualityWarning, match="line_search.sigma"):
        assert CLASH.adjusted(sigma=0.5).parameters == {"sigma": 0.5}
    with pytest.raises(InputError, match=r"parameters\.sigma or line_search\.sigma"):
        with_settings(CLASH, "sigma=0.5")
    both = with_settings(CLASH, "parameters.sigma=3,line_search.sigma=0.5")
    assert (both.parameters["sigma"], both.line_search.sigma) == (3, 0.5)
