"""Sparse recovery of a waveform in one model: a monotone equation at each of falling levels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate
from csrecover.engine.system import System
from csrecover.recovery.effort import Effort
from csrecover.recovery.waveforms.gabor import corner
from csrecover.recovery.waveforms.models import Model, Shrink
from csrecover.recovery.waveforms.observations import Observations, Unknowns

# Levels are powers of this ratio, from a share of the largest coefficient down to the lowest that
# single precision bears.
RATIO, _FIRST_SHARE, LOWEST_LEVEL = 0.6, 0.2, 3e-4
# A stage starts ahead by this share of the last one's move.
_MOMENTUM = 0.5
# The share of the stage's start in its answer, which makes F strongly monotone.
_DAMPING = 1e-3
# A stage ends when its residual has fallen to this share, or to the second as a root mean square.
_TOLERANCE, _FINEST = 0.04, 3e-6
# A rough run, which only ranks models, takes every other level and ends each at this share.
_ROUGH = 0.1
_MOST_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class StageEstimate:
    """The outcome of one stage.

    Attributes:
        x: the signal, as near the data as their noise allows.
        sparse: the part of it that the model explains.
    """

    level: float
    x: Array
    sparse: Array
    effort: Effort


def descend(
    data: Observations, model: Model, method: Method, is_rough: bool = False
) -> Iterator[StageEstimate]:
    """Solves u = read(shrink(signal(u))) at each level, with the last answer as the pilot."""
    sides, inside = data.shape[1:], corner(data.shape)
    unknowns = data.unknowns(model.padded_sides(sides))
    u = previous = unknowns.start
    first = max(_FIRST_SHARE * model.largest(unknowns.signal(u, 1.0), sides), LOWEST_LEVEL)
    turns = range(*(math.floor(math.log(level, RATIO)) for level in (first, RATIO * LOWEST_LEVEL)))
    tolerance = _ROUGH if is_rough else _TOLERANCE
    for level in (RATIO**turn for turn in turns if not is_rough or turn % 2 == 0):
        start, previous = u + np.float32(_MOMENTUM) * (u - previous), u
        shrink = model.shrinkage(unknowns.signal(start, level), sides, level)
        u, sparse, effort = _stage(unknowns, shrink, level, start, method, tolerance)
        x = unknowns.signal(u, level)[inside].copy()
        yield StageEstimate(level, x, sparse[inside], effort + unknowns.effort())


def _stage(
    unknowns: Unknowns, shrink: Shrink, level: float, start: Array, method: Method, tolerance: float
) -> tuple[Array, Array, Effort]:
    held, root, rows = np.float32(_DAMPING) * start, math.sqrt(start.size), []
    sparse = start

    def residual(u: Array) -> Array:
        nonlocal sparse
        sparse = shrink(unknowns.signal(u, level))
        return u - np.float32(1 - _DAMPING) * unknowns.read(sparse) - held

    def watch(iterate: Iterate) -> None:
        rows.append((iterate.nfev, iterate.residual / root))

    system, tol = System(residual, start), max(_FINEST, unknowns.accuracy * level) * root
    result = run(system, method, tol=tol, rtol=tolerance, max_iter=_MOST_ITERATIONS, callback=watch)
    effort = Effort.of(result, method, "the waveform's stages", start.size)
    # u − F(u) is one step nearer, for a method that got this far itself.
    found = result.x - result.fun if result.success else result.x
    return found, sparse, replace(effort, rows=tuple(rows))
