"""The `standard` suite: the papers' monotone problems and four harder ones, under one rule."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse, special

from csrecover.benchmark.l1_settings import L1Settings, SizedSuite
from csrecover.benchmark.suite import Problem, Suite
from csrecover.benchmark.suites import problems
from csrecover.benchmark.suites.problems import after, before
from csrecover.engine.sets import Box, CappedSum, Projection
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl

EVALUATION_LIMIT = 10_000
# Unknowns. At the largest size only the papers' problems run, and from constant starts.
_SIZES = (1000, 10_000)
_LARGEST = 100_000
# This size stands for the one problem that has four unknowns.
_QUARTET = 4


@lru_cache(maxsize=1)
def _target(n: int) -> Vector:
    return np.random.default_rng(0).standard_normal(n)


def ill_conditioned(x: Vector) -> Vector:
    """A shifted second difference: symmetric, with eigenvalues from 0.004 to 4.004."""
    error = x - _target(x.size)
    return 2.004 * error - before(error) - after(error)


def skew(x: Vector) -> Vector:
    """Eigenvalues 0.1 + it for t from −2 to 2: mostly a rotation."""
    error = x - _target(x.size)
    return 0.1 * error + after(error) - before(error)


def complementarity(x: Vector) -> Vector:
    """x ≥ 0, Mx + q ≥ 0 and x·(Mx + q) = 0, as min(x, Mx + q) = 0.

    M is unsymmetric with ‖I − M‖ < 1, which makes this form monotone.
    """
    return np.minimum(x, 0.51 * x - 0.3 * before(x) - 0.2 * after(x) + _target(x.size))


@lru_cache(maxsize=1)
def _signed_samples(n: int) -> tuple[Any, Any]:
    """2n sparse samples times their noisy labels, and the transpose. Most features are rare."""
    rng, samples, features = np.random.default_rng(1), 2 * n, 8
    columns = (n * rng.random((samples, features)) ** 2).astype(int)
    values = rng.standard_normal((samples, features))
    margins = (values * _target(n)[columns]).sum(axis=1) + rng.logistic(size=samples)
    values *= np.sign(margins)[:, None]
    rows = np.repeat(np.arange(samples), features)
    matrix = sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape=(samples, n))
    return matrix, matrix.T


def logistic(x: Vector) -> Vector:
    """The gradient of the logistic loss plus ½‖x‖²."""
    samples, transpose = _signed_samples(x.size)
    return x - transpose @ special.expit(-(samples @ x))


def _random(n: int, scale: float, seed: int = 2) -> Vector:
    return scale * np.random.default_rng(seed).random(n)


def _from_papers(n: int) -> Iterator[Problem]:
    rows: list[tuple[str, Callable[[Vector], Vector], int, Projection | None]] = [
        ("exp", problems.exp, 1, Box(0)),
        ("shift-sine", problems.shift_sine, 1, CappedSum(0, n)),
        ("sine", problems.sine, 1, None),
        ("two-sine", problems.two_sine, 1, None),
        ("expcos", problems.expcos, 1, Box(0)),
        ("linear", problems.linear, 1, None),
        ("broyden", problems.broyden, -1, Box(None, 0)),
        ("bvp", problems.bvp, 1, None),
    ]
    for name, F, x0, constraint in rows:
        problem = partial(Problem, name, F, n=n, constraint=constraint, table="papers")
        yield problem(x0)
        # From a constant start, several of these have in effect one unknown.
        if n != _LARGEST:
            yield problem(partial(_random, scale=x0), start="random")


def _problems(sizes: list[int]) -> Iterator[Problem]:
    for n in sorted([*sizes, _LARGEST]):
        yield from _from_papers(n)
    yield Problem("quartet", problems.quartet, 1, n=4, constraint=CappedSum(0, 4), table="papers")
    for n in sizes:
        yield Problem("ill-conditioned", ill_conditioned, 0, n=n, table="harder")
        yield Problem("skew", skew, 0, n=n, table="harder")
        yield Problem("complementarity", complementarity, 0, n=n, constraint=Box(0), table="harder")
        yield Problem("logistic", logistic, 0, n=n, table="harder")


def _suite(settings: L1Settings) -> Suite:
    if small := [size for size in settings.sizes if size < 2]:
        raise InputError(f"--size is {small[0]}; give at least 2 unknowns")
    return SizedSuite(
        "standard",
        list(_problems(sorted({*_SIZES, *settings.sizes} - {_QUARTET, _LARGEST}))),
        tol=1e-6,
        max_iter=EVALUATION_LIMIT,
        max_evaluations=EVALUATION_LIMIT,
        summary="Monotone problems from easy to hard, with every call of F counted",
        remade=_suite,
    )


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [_suite(L1Settings())]
