"""Solves a sequence of monotone systems on the engine, each from the answer to the last."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, Result
from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.progress import Progress
from csrecover.recovery.images.task import ImageTask


@dataclass(frozen=True)
class Posed:
    """One stage's system, its root-mean-square tolerance, and how to read its answer."""

    system: System
    tolerance: float
    max_iter: int
    answer: Callable[[Result], Vector]


class Stage(Protocol):
    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        """The system that improves on the planes x."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`history` has a row of evaluations so far and root-mean-square residual per iteration."""

    x: Vector
    success: bool
    nit: int
    nfev: int
    history: Vector
    noise: float = math.nan


def solve_stages(
    task: ImageTask,
    stages: Sequence[Stage],
    method: Method,
    x: Vector,
    max_iter: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """It has succeeded if the residual of every stage passed. `max_iter` counts all stages."""
    nit = nfev = done = 0
    success, history = True, []
    root_size = math.sqrt(x.size)

    def watch(iterate: Iterate) -> None:
        history.append((nfev + iterate.nfev, iterate.residual / root_size))
        if progress:
            progress((done + iterate.nit / (iterate.nit + 3)) / len(stages))

    for stage in stages:
        posed = stage.pose(task, x, method)
        allowed = posed.max_iter if max_iter is None else max_iter - nit
        result = run(
            posed.system, method, tol=posed.tolerance * root_size, max_iter=allowed, callback=watch
        )
        x = posed.answer(result)
        success &= result.success
        nit, nfev, done = nit + result.nit, nfev + result.nfev, done + 1
        # The next stage's filters should not sit beside this one's.
        del posed, result
    if progress:
        progress(1.0)
    return Solution(x, success, nit, nfev, np.array(history).reshape(-1, 2))
