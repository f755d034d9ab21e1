"""Each method against a loop that shares no code with csrecover. Install the package first."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq

import csrecover.testing

TOL = 1e-6


def pdy(f, g, d, y, s, u):
    D = d @ y + (1 + max(0, -(d @ y) / norm(d) ** 2)) * norm(d) ** 2
    return -(1 - f @ d / D) * f + norm(f) ** 2 / D * d


def httcg(f, g, d, y, s, u):
    D = max(norm(g) ** 2, 0.2 * norm(d) * norm(y), d @ y)
    t = min(0.3, max(0, 1 - y @ s / norm(y) ** 2))
    return -f + (f @ y / D - norm(y) ** 2 * (f @ d) / D**2) * d + t * (f @ d / D) * y


def ihcgpm(f, g, d, y, s, u):
    D = max(norm(f) ** 2, 3 * norm(d) * norm(f), d @ y)
    return -f + (norm(f) ** 2 - max(0, norm(f) / norm(g) * (f @ g))) / D * d


def spectral(f, g, d, y, s, u):
    D = max(norm(d) * norm(y), norm(g) ** 2)
    return -((s + 0.1 * y) @ y / norm(y) ** 2) * f + ((f @ y) * d - (f @ d) * y) / D


def tsidfpm(f, g, d, y, s, u):
    return -f + ((f @ u) * g - (f @ g) * u) / (g @ d)


def clamp(r):
    return max(0.001, min(0.8, r))


def fading(most):
    return lambda k, m: (min(most, 1 / (k**2 * m)), 0)


# The direction, ω, a, ρ, σ, γ, (θ, φ), whether it stops at z, and whether it cuts the set.
METHODS = {
    "pdy": (pdy, abs, 1, 0.5, 0.01, 1, None, True, False),
    "httcg": (httcg, clamp, 0.8, 0.4, 0.01, 1.9, None, False, False),
    "ihcgpm": (ihcgpm, clamp, 1, 0.5, 1, 1.5, fading(0.2), False, False),
    "spectral_three_term": (spectral, abs, 1, 0.6, 0.01, 1, fading(0.25), True, True),
    "tsidfpm": (tsidfpm, abs, 1, 0.3, 0.001, 1, lambda k, m: (0.1, -0.14412), True, False),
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
            theta, phi = inertia(k, norm(x - before))
            w = x + theta * (x - before) + phi * (before - earlier)
            f = F(w)
        d = -f
        if last:
            old_w, g, old_d, u = last
            proposed = direction(f, g, old_d, f - g, w - old_w, u)
            d = proposed if -f @ proposed >= 1e-4 * (f @ f) else d
        alpha = first
        while -(fz := F(z := w + alpha * d)) @ d < sigma * alpha * weight(norm(fz)) * (d @ d):
            alpha *= rho
        k += 1
        if stops and norm(fz) <= TOL and z.min() >= lower:
            return k, len(calls), z
        v = w - gamma * (fz @ (w - z)) / (fz @ fz) * fz
        earlier, before, last = before, x, (w, f, d, alpha * d)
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


@pytest.mark.parametrize("name", METHODS)
def test_the_method_passes_every_check(name):
    csrecover.testing.check_method(name)
