"""Monotone systems on which the default method's constants are chosen, and others to check them.

Each entry is F and a start. None has a constraint, so that SciPy's solvers can run it too.
"""

import numpy as np
from scipy.special import expit, softmax


def orthogonal(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def spread(rng, n, condition, symmetric=True, spacing=np.geomspace):
    """A matrix with singular values from 1/condition to 1."""
    left = orthogonal(rng, n)
    return left * spacing(1 / condition, 1, n) @ (left if symmetric else orthogonal(rng, n)).T


def linear(rng, n, condition, twist=0.0, bend=None):
    turn = rng.standard_normal((n, n)) / np.sqrt(2 * n)
    matrix, q = spread(rng, n, condition) + twist * (turn - turn.T), rng.standard_normal(n)
    return (lambda x: matrix @ x - q + (bend(x) if bend else 0)), np.zeros(n)


def game(rng, n, condition, bend=None, spacing=np.linspace):
    payoff, q = spread(rng, n, condition, False, spacing), rng.standard_normal(2 * n)

    def F(x):
        return np.concatenate([payoff @ x[n:], -x[:n] @ payoff]) - q + (bend(x) if bend else 0)

    return F, np.zeros(2 * n)


def diffusion(n, flux, load=1.0, scaled=True):
    """−flux(u′)′ = load on the unit interval."""
    h = 1 / (n + 1)

    def F(u):
        slopes = np.diff(u, prepend=0, append=0) / h
        return (-np.diff(flux(slopes)) / h - load) * (1 if scaled else h)

    return F, np.zeros(n)


def power(p, smoothing):
    return lambda slope: (smoothing + slope * slope) ** (p / 2 - 1) * slope


def membrane(side, reaction, wind=0.0, scaled=True):
    """−Δu + wind·∂u/∂x + reaction(u) = 0 on the unit square."""
    h = 1 / (side + 1)

    def F(x):
        u = np.zeros((side + 2, side + 2))
        u[1:-1, 1:-1] = inner = x.reshape(side, side)
        curvature = 4 * inner - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]
        value = curvature / h**2 + wind * (inner - u[:-2, 1:-1]) / h + reaction(inner)
        return value.ravel() * (1 if scaled else h * h)

    return F, np.zeros(side * side)


def regression(rng, m, n, slope, ridge, scales=1.0):
    """The gradient of a loss of Ax − b, or of the signed margins, plus a ridge."""
    A = rng.standard_normal((m, n)) * np.geomspace(1, scales, n)
    b = A @ rng.standard_normal(n) / np.sqrt(n) + 0.5 * rng.standard_normal(m)
    return (lambda x: slope(A @ x, b) @ A + ridge * x), np.zeros(n)


def logistic(fit, b):
    return expit(fit) - (b > 0)


def log_sum_exp(rng, m, n, sharpness):
    A, b = rng.standard_normal((m, n)), rng.standard_normal(m)
    return (lambda x: softmax(sharpness * (A @ x - b)) @ A + 0.01 * x), np.zeros(n)


def thresholding(rng, m, n, share):
    A = rng.standard_normal((m, n))
    A /= np.linalg.norm(A, 2)
    b = A[:, : m // 5] @ rng.standard_normal(m // 5) + 0.01 * rng.standard_normal(m)
    weight = share * np.abs(b @ A).max()
    return (lambda x: np.clip(x, (g := (A @ x - b) @ A) - weight, g + weight)), np.zeros(n)


def complementarity(rng, n, condition):
    gradient, x0 = linear(rng, n, condition)
    return (lambda x: np.minimum(x, gradient(x))), x0


def values(rng, states, discount):
    """Bellman's equation for three actions, each with doubly stochastic transitions."""
    moves = np.array([[rng.permutation(states) for _ in range(2)] for _ in range(3)])
    rewards = rng.random((3, states))
    return (lambda v: v - (rewards + discount * v[moves].mean(axis=1)).max(axis=0)), np.zeros(
        states
    )


def radiation(n, albedo):
    """Chandrasekhar's H-equation."""
    mu = (np.arange(n) + 0.5) / n
    kernel = albedo / (2 * n) * mu[:, None] / (mu[:, None] + mu)
    return (lambda x: x - 1 / (1 - kernel @ x)), np.ones(n)


def network(rng, n, current):
    """Kirchhoff's law on a random graph of nonlinear resistors, with a leak at each node."""
    ends, q = rng.integers(n, size=(2, 3 * n)), rng.standard_normal(n)

    def F(x):
        flow = current(x[ends[0]] - x[ends[1]])
        return np.bincount(ends[0], flow, n) - np.bincount(ends[1], flow, n) + 0.05 * x - q

    return F, np.zeros(n)


def separable(rng, n, function, distance):
    target = rng.standard_normal(n)
    return (lambda x: function(x - target)), distance * rng.random(n)


def chain(n, function, coupling, start):
    def F(x):
        return function(x) - coupling * np.diff(x, 2, prepend=0, append=0)

    return F, np.full(n, float(start))


def fitted(seed=0):
    rng = np.random.default_rng(seed)
    return {
        "game 10": game(rng, 50, 10),
        "game 30": game(rng, 50, 30),
        "game 30, geometric": game(rng, 50, 30, spacing=np.geomspace),
        "game, bent": game(rng, 40, 10, lambda x: 0.05 * np.tanh(x)),
        "p-Laplace 1.5": diffusion(50, power(1.5, 1e-4)),
        "p-Laplace 1.5, weak form": diffusion(50, power(1.5, 1e-4), scaled=False),
        "p-Laplace 3": diffusion(40, power(3, 1e-2)),
        "Poisson": diffusion(200, lambda slope: slope, np.linspace(0, 3, 200)),
        "Bratu": membrane(32, lambda u: 6 * np.exp(u)),
        "Bratu, weak form": membrane(32, lambda u: 6 * np.exp(u), scaled=False),
        "convection": membrane(24, lambda u: u**3 - 20, wind=50),
        "symmetric 100": linear(rng, 200, 100),
        "symmetric 1e4": linear(rng, 100, 1e4),
        "twisted": linear(rng, 200, 100, 0.5),
        "twisted cubic": linear(rng, 100, 100, 1, lambda x: x**3),
        "kinked": linear(rng, 100, 100, 0.2, lambda x: np.maximum(x, 0)),
        "logistic": regression(rng, 300, 100, logistic, 0.1),
        "logistic, unlike scales": regression(rng, 200, 30, logistic, 0.01, 30),
        "Huber": regression(rng, 200, 50, lambda fit, b: np.clip(fit - b, -0.1, 0.1), 0.01),
        "log-sum-exp": log_sum_exp(rng, 200, 40, 3),
        "lasso": thresholding(rng, 100, 300, 0.02),
        "complementarity": complementarity(rng, 150, 300),
        "Bellman": values(rng, 200, 0.98),
        "H-equation": radiation(100, 0.99),
        "diodes": network(rng, 200, np.sinh),
        "exponential": separable(rng, 1000, np.expm1, 3),
        "exponential, farther": separable(rng, 200, np.expm1, 10),
        "arctangent": separable(rng, 100, np.arctan, 10),
        "cubic": separable(rng, 500, lambda e: e + e**3, 10),
        "degenerate": separable(rng, 100, lambda e: e**3, 1),
        "exponential chain": chain(1000, np.expm1, 1, 1),
        "sine chain": chain(500, lambda x: x + np.sin(x) - 1, 20, 5),
    }


def unseen(seed=100):
    rng = np.random.default_rng(seed)
    return {
        "game 5": game(rng, 20, 5),
        "game 20": game(rng, 80, 20),
        "game, damped": game(rng, 150, 10, lambda x: 0.02 * x),
        "game, cubic": game(rng, 30, 10, lambda x: 0.01 * x**3),
        "p-Laplace 1.7": diffusion(80, power(1.7, 1e-3), 2),
        "p-Laplace 4": diffusion(30, power(4, 1.0), 10),
        "minimal surface": diffusion(60, power(1, 1.0), 1.5),
        "Poisson": diffusion(100, lambda slope: slope, np.linspace(0, 3, 100)),
        "Poisson–Boltzmann": membrane(20, lambda u: 10 * np.sinh(u) - 100),
        "absorption": membrane(48, lambda u: u * np.abs(u) - 50, scaled=False),
        "convection": membrane(16, lambda u: np.exp(u) - 30, wind=200),
        "symmetric 10": linear(rng, 400, 10),
        "symmetric 1e3": linear(rng, 300, 1e3),
        "twisted": linear(rng, 60, 1e3, 2),
        "twisted arctangent": linear(rng, 150, 30, 0.5, np.arctan),
        "dead zone": linear(rng, 80, 300, 0.1, lambda x: x - np.clip(x, -1, 1)),
        "logistic": regression(rng, 100, 200, logistic, 1e-2),
        "Poisson regression": regression(rng, 200, 20, lambda fit, b: np.exp(fit) - b * b, 1.0),
        "quartic loss": regression(rng, 150, 60, lambda fit, b: (fit - b) ** 3, 0.1),
        "squared hinge": regression(
            rng, 300, 40, lambda fit, b: np.minimum(np.sign(b) * fit - 1, 0) * np.sign(b), 1.0, 5
        ),
        "log-sum-exp": log_sum_exp(rng, 100, 20, 10),
        "lasso": thresholding(rng, 150, 250, 0.1),
        "complementarity": complementarity(rng, 60, 30),
        "Bellman": values(rng, 500, 0.9),
        "H-equation": radiation(200, 0.9999),
        "varistors": network(rng, 400, lambda v: v * np.abs(v)),
        "saturating links": network(rng, 100, np.tanh),
        "logarithm": separable(rng, 2000, np.arcsinh, 5),
        "two sines": separable(rng, 1000, lambda e: 2 * e - np.sin(np.abs(e)), 1),
        "cubic chain": chain(2000, lambda x: x**3 + 0.5 * x - 1, 5, 3),
    }
