"""The `inequalities` suite: complementarity, obstacles, games and equilibria, of unlike scales."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from csrecover.benchmark.suite import Problem, Suite
from csrecover.benchmark.suites.hard import HANDFUL, laplacian, slopes
from csrecover.benchmark.suites.problems import ramp
from csrecover.benchmark.suites.standard import EVALUATION_LIMIT
from csrecover.engine.sets import Ball, Box, CappedSum
from csrecover.engine.step import Vector
from csrecover.methods.hooks import hookimpl


@cache
def _uniform(*shape: int) -> Vector:
    """Fixed numbers between −1 and 1."""
    return np.random.default_rng(shape).uniform(-1, 1, shape)


def simplices(x: Vector, count: int = 1, total: float = 1.0) -> Vector:
    """Projects each of `count` equal parts of x onto the non-negative vectors that sum to total."""
    # Adding a constant moves no projection, and this one makes the cap bind.
    capped = CappedSum(0, total)
    return np.concatenate([capped(part - part.max() + total) for part in np.split(x, count)])


def shrink(x: Vector, step: float) -> Vector:
    """The proximal map of ‖x‖₁."""
    return x - np.clip(x, -step, step)


def harker_pang(x: Vector) -> Vector:
    """AᵀA plus a skew matrix, with entries up to 5, and a constant term down to −500."""
    square, twist = 5 * _uniform(2, x.size, x.size)
    return (square @ x) @ square + (twist @ x - x @ twist) / 2 + 250 * (_uniform(x.size) - 1)


def mixed_units(x: Vector) -> Vector:
    """An unsymmetric linear F whose unknowns are in units from 1 to 30."""
    units, twist = np.geomspace(1, 30, x.size), _uniform(x.size, x.size) / math.sqrt(x.size)
    y = units * x
    return units * (y + twist @ y - y @ twist + _uniform(x.size))


def cube_roots(x: Vector) -> Vector:
    """Continuous, but with no Lipschitz constant where an entry is zero."""
    return np.cbrt(x) + np.roll(x, 1) - np.roll(x, -1) + _uniform(x.size)


def string(u: Vector) -> Vector:
    """−u″ plus a weight."""
    return 10 - np.diff(slopes(u)) * (u.size + 1)


def torsion(u: Vector) -> Vector:
    """The stress function of a twisted square bar, which yields where it meets its bound."""
    return -laplacian(u) - 10


def _distance_to_edge(side: int) -> Vector:
    steps = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
    return np.minimum.outer(steps, steps).ravel() / (side + 1)


def matrix_game(x: Vector, stake: float = 1.0) -> Vector:
    """Two players' mixed strategies in a zero-sum game."""
    u, v = np.split(x, 2)
    payoff = stake * _uniform(u.size, v.size)
    return np.concatenate([payoff @ v, -u @ payoff])


def cournot(q: Vector) -> Vector:
    """Marginal cost less marginal revenue of Murphy, Sherali and Soyster's five firms."""
    total, elasticity = q.sum(), 1.1
    price = (5000 / total) ** (1 / elasticity)
    cost = np.linspace(10, 2, 5) + (q / 5) ** (1 / np.linspace(1.2, 0.8, 5))
    return cost - price * (1 - q / (elasticity * total))


def traffic(flow: Vector) -> Vector:
    """Minutes on parallel roads that carry thousands of cars, by the fourth-power law."""
    free_time, capacity = np.array([[20], [1000]]) * (1 + _uniform(2, flow.size) / 2)
    return free_time * (1 + 0.15 * (flow / capacity) ** 4)


def portfolio(x: Vector) -> Vector:
    """The gradient of the variance of daily returns, less their mean: all about 10⁻⁴."""
    factors = _uniform(5, x.size)
    return 1e-4 * ((factors @ x) @ factors + (1 + ramp(x.size)) * x - _uniform(x.size))


def lasso(x: Vector) -> Vector:
    """The gradient of least squares with half as many rows as unknowns."""
    rows = _uniform(x.size // 2, x.size)
    return (rows @ x - 5 * _uniform(len(rows))) @ rows


def _shifted_game(x: Vector) -> Vector:
    return matrix_game(x) + 2 * _uniform(x.size)


def _problems() -> Iterator[Problem]:
    problem = partial(Problem, inequality=True, table="complementarity", constraint=Box(0))
    yield problem("harker-pang", harker_pang, 0, n=100)
    yield problem("mixed-units", mixed_units, 0, n=50)
    yield problem("cube-roots", cube_roots, 1, n=50)
    problem = partial(problem, table="obstacles")
    yield problem("string", string, 0, n=50, constraint=Box(-0.2 - 2 * (ramp(50) - 0.4) ** 2))
    yield problem("torsion", torsion, 0, n=24 * 24, constraint=Box(None, _distance_to_edge(24)))
    problem = partial(problem, table="games", constraint=partial(simplices, count=2))
    yield problem("matrix-game", matrix_game, 0, n=40)
    yield problem("high-stakes", partial(matrix_game, stake=1e4), 0, n=20)
    yield problem("game-in-a-ball", _shifted_game, 0, n=100, constraint=Ball(0, 2))
    problem = partial(problem, table="equilibria")
    yield problem("cournot", cournot, 10, n=5, constraint=Box(0))
    yield problem("traffic", traffic, 0, n=20, constraint=partial(simplices, total=20_000))
    yield problem("portfolio", portfolio, 0, n=100, constraint=simplices)
    yield Problem("lasso", lasso, 0, n=200, prox=shrink, table="inclusions")
    yield Problem("sparse-game", _shifted_game, 0, n=40, prox=shrink, table="inclusions")


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [
        Suite(
            "inequalities",
            list(_problems()),
            methods=HANDFUL,
            max_iter=EVALUATION_LIMIT,
            max_evaluations=EVALUATION_LIMIT,
            summary="Variational inequalities and inclusions, whose residual is x − P(x − F(x))",
        )
    ]
