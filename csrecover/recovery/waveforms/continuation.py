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
from csrecover.recovery.waveforms.models import Shrink, WaveformModel
from csrecover.recovery.waveforms.observations import Observations, Unknowns

# Levels are powers of this ratio, from a share of the largest coefficient down to the lowest that
# single precision bears.
RATIO, _FIRST_SHARE, LOWEST_LEVEL = 0.6, 0.2, 3e-4
# A stage starts ahead by this share of the last one's move.
_MOMENTUM = 0.5
# No stage asks for a smaller root-mean-square residual, or takes more iterations.
_FINEST, _MOST_ITERATIONS = 3e-6, 1000


@dataclass(frozen=True)
class Pace:
    """How closely the falling levels are followed.

    Attributes:
        tolerance: a stage ends when its residual has fallen to this share.
        damping: the share of a stage's start in its answer, which makes F strongly monotone.
        stride: every so many levels are taken.
    """

    tolerance: float
    damping: float
    stride: int = 1


# A trial only ranks models. Its damping keeps a slow method from spending most of its time there.
FINAL, TRIAL, ROUGH_TRIAL = Pace(0.04, 1e-3), Pace(0.1, 0.01), Pace(0.1, 0.01, stride=2)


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
    data: Observations, model: WaveformModel, method: Method, pace: Pace = FINAL
) -> Iterator[StageEstimate]:
    """Solves u = read(shrink(signal(u))) at each level, with the last answer as the pilot."""
    sides, inside = data.shape[1:], corner(data.shape)
    unknowns = data.unknowns(model.padded_sides(sides))
    u = previous = unknowns.start
    first = max(_FIRST_SHARE * model.largest(unknowns.signal(u, 1.0), sides), LOWEST_LEVEL)
    turns = range(*(math.floor(math.log(level, RATIO)) for level in (first, RATIO * LOWEST_LEVEL)))
    for level in (RATIO**turn for turn in turns if turn % pace.stride == 0):
        start, previous = u + np.float32(_MOMENTUM) * (u - previous), u
        shrink = model.shrinkage(unknowns.signal(start, level), sides, level)
        u, sparse, effort = _stage(unknowns, shrink, level, start, method, pace)
        x = unknowns.signal(u, level)[inside].copy()
        yield StageEstimate(level, x, sparse[inside], effort + unknowns.effort())


def _stage(
    unknowns: Unknowns, shrink: Shrink, level: float, start: Array, method: Method, pace: Pace
) -> tuple[Array, Array, Effort]:
    held, root, rows = np.float32(pace.damping) * start, math.sqrt(start.size), []
    sparse = start

    def residual(u: Array) -> Array:
        nonlocal sparse
        sparse = shrink(unknowns.signal(u, level))
        return u - np.float32(1 - pace.damping) * unknowns.read(sparse) - held

    def watch(iterate: Iterate) -> None:
        rows.append((iterate.nfev, iterate.residual / root))

    system, tol = System(residual, start), max(_FINEST, unknowns.accuracy * level) * root
    result = run(
        system, method, tol=tol, rtol=pace.tolerance, max_iter=_MOST_ITERATIONS, callback=watch
    )
    effort = Effort.of(result, method, "the waveform's stages", start.size)
    # u − F(u) is one step nearer, for a method that got this far itself.
    found = result.x - result.fun if result.success else result.x
    return found, sparse, replace(effort, rows=tuple(rows))
