"""The 18 published methods, against their formulas written out one by one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm

from csrecover import InputError, ProbedStep, SpectralStep, Step, get_method, solve, testing

SPECTRAL, PROBED = SpectralStep(), ProbedStep()
# rule, σ, ρ, first step, descent constant
SETTINGS = {
    "cgd_xz": ("A", 1e-4, 0.5, SPECTRAL, 7 / 8),
    "lhj1": ("A", 1e-4, 0.5, SPECTRAL, 7 / 8),
    "lhj2": ("A", 1e-2, 0.5, SPECTRAL, 7 / 8),
    "lhj3": ("A", 1e-4, 0.5, SpectralStep(step_shift=1), 7 / 8),
    "lhj4": ("A", 1e-4, 0.5, SPECTRAL, 1),
    "lhj5": ("A", 1e-4, 0.5, SPECTRAL, 1),
    "lhj6": ("A", 1e-2, 0.5, SPECTRAL, 1),
    "sun_liu_prp": ("B", 5e-5, 0.6, SpectralStep(shift=0.01, largest_fallback=1e5), 1),
    "wpm": ("B", 2.375, 0.5, 1, 0.4),
    "ysgp": ("C", 0.01, 0.5, 1, None),
    "3tcgpb1": ("A", 0.3, 0.7, PROBED, None),
    "3tcgpb2": ("A", 0.3, 0.7, PROBED, None),
    "dfpb1": ("A", 0.3, 0.7, PROBED, 3 / 4),
    "dfpb2": ("A", 0.3, 0.7, PROBED, 1),
    "mls": ("A", 0.01, 0.6, 1, 1),
    "mprp": ("A", 0.01, 0.5, 1, 1),
    "sg": ("A", 0.01, 0.4, 1, None),
    "sun_liu_hybrid": ("A", 1e-4, 0.5, 1, 1 / 2),
}


def formulas(step):
    F, G, d = step.f, step.previous_f, step.previous_direction
    y, s, w = F - G, step.x - step.previous_x, step.previous_size * d
    floor, GG = 1e-5 * norm(d), G @ G

    def lhj(form, b, D, theta=2):
        beta = F @ b / D - theta * norm(b) ** 2 * (F @ d) / D**2
        return -F + beta * d if form == 1 else -(1 + beta * (F @ d) / (F @ F)) * F + beta * d

    shifted = y + (1 + max(0, -(w @ y) / (w @ w)) / norm(G)) * norm(G) * w
    prp = F @ y / GG
    kk = prp - 0.7 * (y @ y) * (F @ d) / GG**2
    if F @ w < 0:
        kk = max(kk, -1 / (norm(d) * min(0.01, norm(G))))
    v = (F @ y) * d - (F @ d) * y
    hybrid = (F @ F - max(0, norm(F) / norm(G) * (F @ G))) / max(2 * norm(d) * norm(F), d @ y)
    return {
        "cgd_xz": lhj(1, shifted, d @ shifted),
        "lhj1": lhj(1, y, max(d @ y / 2 + GG / 2, floor)),
        "lhj2": lhj(1, y, max(d @ y, GG, floor)),
        "lhj3": lhj(1, y + w, max(d @ (y + w), floor)),
        "lhj4": lhj(2, y, max(d @ y / 2 + GG / 2, floor)),
        "lhj5": lhj(2, y, max(d @ y, -G @ d, floor)),
        "lhj6": lhj(2, y, max(d @ y, floor), theta=0),
        "dfpb1": -F + prp * w - (F @ y) * (w @ w) / GG**2 * y,
        "dfpb2": -F + prp * w - (F @ w / GG + (F @ y) * (y @ y) / GG**2) * y,
        "3tcgpb1": -F + kk * w - 0.7 * (F @ y) * (w @ w - d @ w) / GG**2 * y,
        "3tcgpb2": -F + kk * w - ((F @ w) * GG - 0.7 * (F @ y) * (d @ w)) / GG**2 * y,
        "mprp": -F + v / GG,
        "sun_liu_prp": -F if norm(-F + v / GG) > norm(F) / 1e-4 else -F + v / GG,
        "mls": -F + v / max(0.5 * norm(d) * norm(y), d @ y, -d @ G),
        "ysgp": -(s @ s) / (s @ (y + 0.001 * s)) * F,
        "sg": -(s @ y) / (s @ s) * F,
        "wpm": -F / 2.5,
        "sun_liu_hybrid": -F + hybrid * d,
    }


@st.composite
def steps(draw):
    """Unrelated vectors of very different lengths, which reach both sides of every max."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(2, 6))
    vectors = [10 ** draw(st.floats(-3, 3)) * rng.standard_normal(n) for _ in range(5)]
    return Step(1, *vectors, 10 ** draw(st.floats(-3, 1)))


thorough = settings(max_examples=300, deadline=None, derandomize=True, database=None)


@thorough
@given(steps())
def test_each_rule_is_its_formula(step):
    expected = formulas(step)
    for name in SETTINGS:
        error = norm(get_method(name).new_rule()(step) - expected[name])
        assert error <= 1e-6 * norm(expected[name]), name


@thorough
@given(steps())
def test_each_rule_keeps_its_descent_constant(step):
    for name, (*_, constant) in SETTINGS.items():
        if constant is not None:
            direction = get_method(name).new_rule()(step)
            rounding = 1e-12 * norm(step.f) * (norm(direction) + norm(step.f))
            assert -step.f @ direction >= constant * (step.f @ step.f) - rounding, name


@thorough
@given(steps())
def test_the_spectral_rules_descend_wherever_f_is_monotone(step):
    for name in ("ysgp", "sg"):
        assert step.s @ step.y <= 0 or step.f @ get_method(name).new_rule()(step) < 0


@pytest.mark.parametrize("name", SETTINGS)
def test_defaults_are_the_published_settings(name):
    method = get_method(name)
    search = method.line_search
    assert (search.rule, search.sigma, search.rho, method.first_step, method.descent) == SETTINGS[
        name
    ]
    assert method.relaxation == (1.65 if name == "sun_liu_prp" else 1)
    assert method.shortcut is None and method.summary and method.citation


@pytest.mark.parametrize("name", [*SETTINGS, None])
def test_each_passes_the_checks_that_plugins_face(name):
    testing.check_method(get_method(name))


def test_settings_are_adjustable_and_the_original_is_untouched():
    def run(method):
        return solve(lambda x: np.arange(1, 6) * x - 1, np.zeros(5), method=method)

    original = get_method("cgd_xz")
    for change in ({"theta": 1.0}, {"rule": "C", "sigma": 0.9}, {"first_step": 1.0}):
        result = run(original.adjusted(**change))
        assert result.success and result.nfev != run(original).nfev
    assert original.parameters == {"theta": 2}
    assert original.adjusted(theta=1.0).descent is None
    with pytest.raises(InputError, match=r"no setting 'thetta'.*theta"):
        original.adjusted(thetta=1)
