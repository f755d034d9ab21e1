"""The `hard` suite: games and differential equations, most of which the published methods fail."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from csrecover.benchmark.suite import Problem, Suite
from csrecover.benchmark.suites.standard import EVALUATION_LIMIT, logistic
from csrecover.engine.step import Vector
from csrecover.methods.hooks import hookimpl

# Ours, and one published method of each family. A failed run is slow.
HANDFUL = ("anderson", "lbfgs", "lhj4", "mls", "ysgp")


@cache
def _payoff(n: int, condition: float) -> tuple[Vector, Vector]:
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.standard_normal((2, n, n)))[0]
    return left * np.linspace(1 / condition, 1, n) @ right.T, rng.standard_normal(2 * n)


def game(x: Vector, condition: float) -> Vector:
    """(Bv, −Bᵀu) − q, a pure rotation. B has singular values from 1/condition to 1."""
    u, v = np.split(x, 2)
    payoff, q = _payoff(u.size, condition)
    return np.concatenate([payoff @ v, -u @ payoff]) - q


def slopes(u: Vector) -> Vector:
    """u′ between the points of the unit interval, with u = 0 at its ends."""
    return np.diff(u, prepend=0, append=0) * (u.size + 1)


def laplacian(u: Vector) -> Vector:
    """Δu on the unit square, row by row, with u = 0 on its edge."""
    side = math.isqrt(u.size)
    grid = np.zeros((side + 2, side + 2))
    grid[1:-1, 1:-1] = u.reshape(side, side)
    around = grid[2:, 1:-1] + grid[:-2, 1:-1] + grid[1:-1, 2:] + grid[1:-1, :-2]
    return (around.ravel() - 4 * u) * (side + 1) ** 2


def p_laplace(u: Vector) -> Vector:
    """−((10⁻⁴ + u′²)^(−1/4) u′)′ − 1, with u = 0 at both ends of the unit interval."""
    slope = slopes(u)
    return -np.diff((1e-4 + slope * slope) ** -0.25 * slope) * (u.size + 1) - 1


def bratu(u: Vector) -> Vector:
    """−Δu + 6eᵘ, with u = 0 around the unit square."""
    return 6 * np.exp(u) - laplacian(u)


def weak_logistic(x: Vector) -> Vector:
    """The standard suite's regression with a tenth of its regulariser."""
    return logistic(x) - 0.9 * x


def _problems() -> Iterator[Problem]:
    for condition in (10, 30):
        yield Problem(f"game-{condition}", partial(game, condition=condition), 0, n=100)
    yield Problem("p-laplace", p_laplace, 0, n=50)
    yield Problem("bratu", bratu, 0, n=32 * 32)
    for n in (1000, 10_000):
        yield Problem("logistic-0.1", weak_logistic, 0, n=n)


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [
        Suite(
            "hard",
            list(_problems()),
            methods=HANDFUL,
            max_iter=EVALUATION_LIMIT,
            max_evaluations=EVALUATION_LIMIT,
            summary="Rotations, stiff differential equations and a weakly regularised regression",
        )
    ]
