"""Each method against a loop that shares no code with csrecover. Install the package first."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq

import csrecover.testing

TOL = 1e-6


def pdy(f, g, d, y, s, u, fz):
    D = d @ y + (1 + max(0, -(d @ y) / norm(d) ** 2)) * norm(d) ** 2
    return -(1 - f @ d / D) * f + norm(f) ** 2 / D * d


def httcg(f, g, d, y, s, u, fz):
    D = max(norm(g) ** 2, 0.2 * norm(d) * norm(y), d @ y)
    t = min(0.3, max(0, 1 - y @ s / norm(y) ** 2))
    return -f + (f @ y / D - norm(y) ** 2 * (f @ d) / D**2) * d + t * (f @ d / D) * y


def ihcgpm(f, g, d, y, s, u, fz):
    D = max(norm(f) ** 2, 3 * norm(d) * norm(f), d @ y)
    return -f + (norm(f) ** 2 - max(0, norm(f) / norm(g) * (f @ g))) / D * d


def spectral(f, g, d, y, s, u, fz):
    D = max(norm(d) * norm(y), norm(g) ** 2)
    return -((s + 0.1 * y) @ y / norm(y) ** 2) * f + ((f @ y) * d - (f @ d) * y) / D


def tsidfpm(f, g, d, y, s, u, fz):
    return -f + ((f @ u) * g - (f @ g) * u) / (g @ d)


def mttcgpm(f, g, d, y, s, u, fz):
    t = norm(y) / norm(d) - min(0, d @ f / norm(d) ** 2)
    w, v = y + t * d, t * y
    D = max(3 * norm(d) * norm(w) + norm(g) ** 2, d @ w)
    first = min(0, (norm(f) ** 2 - norm(f) / norm(g) * (f @ g)) / D)
    second = f @ g / (norm(f) ** 2 + norm(g) ** 2) + norm(w) / norm(v) * (v @ f) / norm(f) / norm(g)
    if norm(w) >= norm(f):
        return -f + first * d - 0.07 * (f @ w) / norm(w) ** 2 * w
    return -max(10, 1 + second * (f @ g) / norm(f) ** 2) * f + second * g


def irt2cgpm(f, g, d, y, s, u, fz):
    return -f + f @ (fz - g) / norm(g) ** 2 * d - f @ d / norm(g) ** 2 * (fz - g)


def clamp(r):
    return max(0.001, min(0.8, r))


def fading(most, first=1):
    """For a source that numbers its first iteration `first`."""
    return lambda k, m, m2: (min(most, 1 / ((k + first) ** 2 * m)), 0)


def two_step(k, m, m2):
    return min(0.01, 1 / ((k + 1) ** 2 * m)), min(0.001, 1 / ((k + 1) ** 4 * m2)) if m2 else 0


# The direction, ω, a, ρ, σ, γ, (θ, φ), whether it stops at z, and whether it cuts the set.
METHODS = {
    "pdy": (pdy, abs, 1, 0.5, 0.01, 1, None, True, False),
    "httcg": (httcg, clamp, 0.8, 0.4, 0.01, 1.9, None, False, False),
    "ihcgpm": (ihcgpm, clamp, 1, 0.5, 1, 1.5, fading(0.2), False, False),
    "spectral_three_term": (spectral, abs, 1, 0.6, 0.01, 1, fading(0.25, 0), True, True),
    "tsidfpm": (tsidfpm, abs, 1, 0.3, 0.001, 1, lambda *_: (0.1, -0.14412), True, False),
    "mttcgpm": (mttcgpm, clamp, 0.45, 0.4, 1e-4, 1.9, two_step, True, False),
    "irt2cgpm": (irt2cgpm, abs, 1, 0.5, 0.01, 1.4882, fading(0.18966), True, False),
}


def onto_cut(v, lower, normal, z):
    def excess(shift):
        return normal @ (np.maximum(v - shift * normal, lower) - z)

    shift = brentq(excess, 0, 1e6, xtol=1e-15, maxiter=1000) if excess(0) > 0 else 0
    return np.maximum(v - shift * normal, lower)


def reference(name, function, x, lower):
    """The iterations, the calls of F and the answer, on the set x ≥ lower."""
    direction, weight, first, rho, sigma, gamma, inertia, stops, cuts = METHODS[name]
    calls = []

    def F(point):
        calls.append(point)
        return function(point)

    k, fx, before, earlier, last = 0, F(x), x, x, None
    while norm(fx) > TOL:
        w, f = x, fx
        if inertia and k:
            theta, phi = inertia(k, norm(x - before), norm(before - earlier))
            w = x + theta * (x - before) + phi * (before - earlier)
            f = F(w)
        d = -f
        if last:
            old_w, g, old_d, u, old_fz = last
            proposed = direction(f, g, old_d, f - g, w - old_w, u, old_fz)
            d = proposed if -f @ proposed >= 1e-4 * (f @ f) else d
        alpha = first
        while -(fz := F(z := w + alpha * d)) @ d < sigma * alpha * weight(norm(fz)) * (d @ d):
            alpha *= rho
        k += 1
        if stops and norm(fz) <= TOL and z.min() >= lower:
            return k, len(calls), z
        v = w - gamma * (fz @ (w - z)) / (fz @ fz) * fz
        earlier, before, last = before, x, (w, f, d, alpha * d, fz)
        x = onto_cut(v, lower, fz, z) if cuts else np.maximum(v, lower)
        fx = F(x)
    return k, len(calls), x


RAMP = np.linspace(0, 1, 50)
CORNER = np.maximum(RAMP - 0.3, 0)
PROBLEMS = {
    "two sines": (lambda x: 2 * x - np.sin(np.abs(x)) - RAMP, 1 + RAMP, -np.inf),
    "exponential": (lambda x: np.exp(x) - 1 - RAMP, 1 - RAMP, 0),
    "corner": (lambda x: 1.5 * (x - CORNER) + 0.4 * np.roll(x - CORNER, 1), 3 - 3 * RAMP, 0),
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", METHODS)
def test_the_counts_are_those_of_an_independent_loop(name, problem):
    F, x0, lower = PROBLEMS[problem]
    iterations, calls, x = reference(name, F, x0, lower)
    result = csrecover.solve(F, x0, csrecover.Box(lower), name, TOL)
    assert (result.nit, result.nfev) == (iterations, calls) and iterations > 5
    np.testing.assert_allclose(result.x, x, atol=1e-9)


def expcos(x):
    return x - np.exp(np.cos(np.convolve(x, np.ones(3), "same") / (x.size + 1)))


@pytest.mark.parametrize(("n", "printed"), [(10_000, 8), (30_000, 12), (80_000, 9)])
def test_ihcgpm_takes_the_iterations_that_its_authors_print(n, printed):
    x0 = np.random.default_rng(0).uniform(0, 4, n)
    assert csrecover.solve(expcos, x0, csrecover.Box(0), "ihcgpm").nit == printed


def tridiagonal(x):
    return np.convolve(x, [1, 2.5, 1], "same") - 1


# From mytext.txt beside the authors' code: x₀, x₋₁, x₋₂, evaluations, iterations and residual.
@pytest.mark.parametrize(
    ("F", "starts", "printed"),
    [
        (np.expm1, (0.1, 0.2, 0.1), (19, 6, 4.78e-7)),
        (np.expm1, (1.2, 0.1, 0.2), (28, 9, 8.19e-7)),
        (np.expm1, (1.5, 0.1, 1.0), (25, 8, 8.83e-7)),
        (tridiagonal, (0.2, 0.1, 0.2), (60, 15, 7.68e-7)),
        (tridiagonal, (0.5, 0.1, 0.2), (56, 14, 4.70e-7)),
    ],
)
def test_mttcgpm_gives_its_authors_results_from_their_three_starts(F, starts, printed):
    x0, *earlier = np.outer(starts, np.ones(10_000))
    result = csrecover.solve(F, x0, method="mttcgpm", previous_x=earlier)
    assert (result.nfev, result.nit, result.residual) == pytest.approx(printed, rel=2e-3)


@pytest.mark.parametrize("name", METHODS)
def test_the_method_passes_every_check(name):
    csrecover.testing.check_method(name)
