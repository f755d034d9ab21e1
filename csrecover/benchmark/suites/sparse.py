"""The `sparse` suite: spikes recovered from random measurements, all under one stopping rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from csrecover.benchmark.l1_settings import L1Settings, L1Suite
from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.engine.method import Method
from csrecover.engine.result import Status
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.methods.hooks import hookimpl

ITERATION_LIMIT = 5000
CUSTOMARY_WEIGHT = 0.005
CORRELATION = 0.6
# The customary experiment has this length, a quarter as many measurements and 128 spikes.
CUSTOMARY_LENGTH, LENGTH_PER_SPIKE = 4096, 32


@dataclass(frozen=True, eq=False)
class Spikes:
    """A sparse signal x and its measurements b = Ax + noise."""

    A: Vector
    x: Vector
    b: Vector

    def weight(self, share: float = CUSTOMARY_WEIGHT) -> float:
        """A share of the weight from which the minimiser is zero."""
        return share * float(np.abs(self.b.conj() @ self.A).max())

    def mse(self, x: Vector) -> float:
        return float(np.mean(np.abs(x - self.x) ** 2))


def make_spikes(
    m: int = 1024,
    n: int = 4096,
    nonzeros: int = 128,
    noise: float = 1e-3,
    matrix: str = "orthonormal",
    seed: int = 0,
) -> Spikes:
    """By default the customary form of Xiao and Zhu's experiment.

    `matrix` is "orthonormal" (its rows are), "gaussian", "correlated" or "complex".
    """
    if nonzeros > n:
        raise InputError(f"{nonzeros} spikes do not fit in {n} samples; lower --spikes")
    rng = np.random.default_rng(seed)

    def normal(*shape: int) -> Vector:
        if matrix == "complex":
            return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
        return rng.standard_normal(shape)

    columns = normal(n, m) / np.sqrt(m)
    if matrix == "orthonormal":
        columns = np.ascontiguousarray(np.linalg.qr(columns)[0])
    elif matrix == "correlated":
        for j in range(1, n):
            columns[j] = CORRELATION * columns[j - 1] + np.sqrt(1 - CORRELATION**2) * columns[j]
    x = np.zeros(n, columns.dtype)
    x[rng.choice(n, nonzeros, replace=False)] = normal(nonzeros)
    return Spikes(columns.T, x, x @ columns + noise * normal(m))


@lru_cache(maxsize=1)
def _spikes(matrix: str, n: int, nonzeros: int) -> Spikes:
    return make_spikes(n // 4, n, nonzeros, matrix=matrix)


def _prepare(matrix: str, n: int, settings: L1Settings) -> Callable[..., Outcome]:
    spikes = _spikes(matrix, n, settings.spikes or max(n // LENGTH_PER_SPIKE, 1))
    weight = settings.weight_for(spikes.weight(1))

    def run(method: Method, progress: Callable[[float], None]) -> Outcome:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = settings.solve(spikes.A, spikes.b, weight, method, progress)
        ran_out = result.nit == settings.max_iter
        failure = Status.ITERATION_LIMIT.value if ran_out else "not_converged"
        status = Status.CONVERGED.value if result.success else failure
        mse = spikes.mse(result.x)
        return Outcome(result.nit, result.nfev, result.gap, status, mse, history=result.history)

    return run


def _suite(settings: L1Settings) -> Suite:
    settings, tasks = settings.with_defaults(max_iter=ITERATION_LIMIT), []
    for n in dict.fromkeys(settings.sizes or (1024, CUSTOMARY_LENGTH)):
        if (settings.spikes or 0) > n:
            raise InputError(f"{settings.spikes} spikes do not fit in {n} samples; lower --spikes")
        is_customary = n == CUSTOMARY_LENGTH
        matrices = ["orthonormal", "gaussian", "correlated", "complex"][: 1 if is_customary else 4]
        shares = [CUSTOMARY_WEIGHT] if is_customary else [0.05, CUSTOMARY_WEIGHT]
        weights: dict[str, float | str] = {f"τ={share}": f"{100 * share:g}%" for share in shares}
        if settings.weight is not None:
            weights = {f"weight={settings.weight}": settings.weight}
        tasks += [
            Task(
                matrix,
                partial(_prepare, matrix, n, replace(settings, weight=weight)),
                n=n,
                measure="MSE",
                start=label + (f" k={settings.spikes}" if settings.spikes else ""),
            )
            for matrix in matrices
            for label, weight in weights.items()
        ]
    limit = (
        "" if settings.max_iter == ITERATION_LIMIT else f"within {settings.max_iter} iterations "
    )
    return L1Suite(
        "sparse",
        tasks,
        tol=settings.tolerance,
        max_iter=settings.max_iter or 0,
        summary=f"Spikes from a quarter as many measurements, {limit}{settings.rule}",
        remade=_suite,
    )


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [_suite(L1Settings())]
