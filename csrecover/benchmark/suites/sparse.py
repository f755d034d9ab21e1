"""The `sparse` suite: spikes recovered from random measurements, all under one stopping rule."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csrecover.benchmark.l1_settings import ITERATION_LIMIT, L1Settings, L1Suite
from csrecover.benchmark.suite import Suite, Task, TaskRun
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl

# Xiao and Zhu's experiment as later papers run it, with a quarter as many measurements as samples.
CUSTOMARY_LENGTH = 4096
LENGTH_PER_SPIKE = 32
# The standard deviation of its noise, where that of the spikes is 1.
CUSTOMARY_NOISE = 1e-3
# Its weight, as a share of ‖Aᴴb‖∞.
CUSTOMARY_WEIGHT = 0.005
# Of neighbouring columns of the correlated matrix. Chosen by hand.
CORRELATION = 0.6
_ROWS = {
    "orthonormal": "orthonormalised Gaussian rows",
    "gaussian": "Gaussian rows",
    "correlated": f"Gaussian rows whose neighbouring entries have a correlation of {CORRELATION}",
    "complex": "complex Gaussian rows",
}


@dataclass(frozen=True, eq=False)
class SpikeExperiment:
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
    noise: float = CUSTOMARY_NOISE,
    matrix: str = "orthonormal",
    seed: int = 0,
) -> SpikeExperiment:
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
    return SpikeExperiment(columns.T, x, x @ columns + noise * normal(m))


def spikes_run(spikes: SpikeExperiment, settings: L1Settings, words: str) -> TaskRun:
    """`words` says how the spikes were measured."""
    from csrecover.benchmark.l1 import L1Problem, posed
    from csrecover.benchmark.scoring import GroundTruth, scored
    from csrecover.recovery.linear import as_linear

    problem = L1Problem.of(as_linear(spikes.A), spikes.b)
    return scored(posed(problem, settings), GroundTruth(spikes.x, data=spikes.b), words)


def describe(m: int, n: int, nonzeros: int, noise: float, matrix: str = "orthonormal") -> str:
    return (
        f"{nonzeros} standard normal spikes at random places among {n} samples are measured by "
        f"{m} {_ROWS[matrix]}, with white Gaussian noise of standard deviation {noise:g}"
    )


def _prepare(matrix: str, n: int, settings: L1Settings, seed: int = 0) -> TaskRun:
    design = n // 4, n, settings.spikes or max(n // LENGTH_PER_SPIKE, 1), CUSTOMARY_NOISE, matrix
    return spikes_run(make_spikes(*design, seed), settings, describe(*design))


def _suite(settings: L1Settings) -> Suite:
    settings, tasks = settings.with_defaults(max_iter=ITERATION_LIMIT), []
    for n in dict.fromkeys(settings.sizes or (1024, CUSTOMARY_LENGTH)):
        if (settings.spikes or 0) > n:
            raise InputError(f"{settings.spikes} spikes do not fit in {n} samples; lower --spikes")
        is_customary = n == CUSTOMARY_LENGTH
        matrices = list(_ROWS)[: 1 if is_customary else 4]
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
                is_l1=settings.is_full,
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
