"""The `sparse` suite: spikes recovered from random measurements, all to the same duality gap."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.engine.method import Method
from csrecover.engine.result import Status
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning
from csrecover.methods.hooks import hookimpl
from csrecover.recovery.recover import recover

GAP = 1e-6
ITERATION_LIMIT = 5000
CUSTOMARY_WEIGHT = 0.005
CORRELATION = 0.6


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
def _spikes(matrix: str, n: int) -> Spikes:
    return make_spikes(n // 4, n, n // 32, matrix=matrix)


def _prepare(matrix: str, n: int, share: float) -> Callable[..., Outcome]:
    spikes = _spikes(matrix, n)
    settings = partial(recover, spikes.A, spikes.b, spikes.weight(share), tol=GAP)

    def run(method: Method, progress: Callable[[float], None]) -> Outcome:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = settings(max_iter=ITERATION_LIMIT, method=method, progress=progress)
        failure = Status.ITERATION_LIMIT.value if result.nit >= ITERATION_LIMIT else "not_converged"
        status = Status.CONVERGED.value if result.success else failure
        mse = spikes.mse(result.x)
        return Outcome(result.nit, result.nfev, result.gap, status, mse, history=result.history)

    return run


@hookimpl
def csrecover_suites() -> list[Suite]:
    cases = [
        (matrix, 1024, share)
        for matrix in ("orthonormal", "gaussian", "correlated", "complex")
        for share in (0.05, CUSTOMARY_WEIGHT)
    ]
    tasks = [
        Task(matrix, partial(_prepare, matrix, n, share), n=n, measure="MSE", start=f"τ={share}")
        for matrix, n, share in [*cases, ("orthonormal", 4096, CUSTOMARY_WEIGHT)]
    ]
    summary = "Spikes from a quarter as many measurements, to a relative duality gap of 1e-6"
    return [Suite("sparse", tasks, tol=GAP, max_iter=ITERATION_LIMIT, summary=summary)]
