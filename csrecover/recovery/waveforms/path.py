"""The solution path of a waveform in one dictionary: an answer at each of falling levels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.system import System
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import Level
from csrecover.recovery.reconstruct import each_stage
from csrecover.recovery.schedule import Leg, Schedule
from csrecover.recovery.stages import Equation, FitStage
from csrecover.recovery.waveforms.data import ExactSamples, Measurements, Samples, WaveformData
from csrecover.recovery.waveforms.dictionaries import GaborWindows, WaveformDictionary
from csrecover.recovery.waveforms.gabor import corner

# Levels are shares of the signal's root mean square, and powers of this ratio. Chosen by hand.
RATIO = 0.6
# A path starts at this share of the largest coefficient. tuning/signals.py varies it.
_FIRST_SHARE = 0.2
# Single precision resolves no smaller root-mean-square residual.
_FINEST = 3e-6
# A smaller weight on x would let a fit amplify noise that was not stated. Chosen by hand.
_LEAST_MU = 1e-3
_MOST_ITERATIONS = 1000


def with_levels(schedule: Schedule, stride: float, first: float = -12) -> Schedule:
    """At every so many powers of `RATIO`, from the `first`, which is above any coefficient.

    They end near 5·10⁻⁴, below which single precision gives no more.
    """
    powers = np.arange(first, 15.5, stride).tolist()
    leg = Leg(RATIO ** powers[0], len(powers), pilot_share=1.0)
    return replace(schedule, whole=leg, lowest=RATIO ** powers[-1])


# tuning/signals.py varies `rtol`, `momentum` and `mu`.
FINAL = with_levels(
    Schedule(
        last_per_noise=0.0,
        mu=1.0,
        tolerance=1e-3,
        rtol=0.04,
        damping=1e-3,
        momentum=0.5,
        refits=False,
    ),
    stride=1,
)
# A long record has so many unknowns that their mean error settles in fewer iterations.
LONG_FINAL = replace(FINAL, rtol=0.12)
# Clipped peaks start near the truth, so they need no high levels. But they are ill conditioned,
# and overshoot unless the levels fall by smaller steps.
CLIPPED_FINAL = with_levels(LONG_FINAL, stride=0.56, first=-2)
# A few clipped samples make short runs, which bear larger steps.
LIGHTLY_CLIPPED_FINAL = with_levels(LONG_FINAL, stride=0.8, first=-1)
# A trial only ranks dictionaries. Its damping keeps a slow method from spending its time there.
TRIAL = replace(FINAL, rtol=0.1, damping=0.01)
COARSE_TRIAL = with_levels(TRIAL, stride=2)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of one stage.

    Attributes:
        x: the signal, as near the data as their noise allows.
        sparse: the part of it that the dictionary explains. Known samples count as explained.
        effort: of this stage and those before it.
    """

    level: float
    x: Array
    sparse: Array
    effort: Effort


def solution_path(
    data: WaveformData, dictionary: WaveformDictionary, method: Method, schedule: Schedule
) -> Iterator[Estimate]:
    """Each stage is solved only when its estimate is asked for."""
    dictionary = dictionary if dictionary.shape else dictionary.over(data.shape)
    wide, inside = data.padded(dictionary.padded_sides), corner(data.shape)
    if isinstance(wide, Samples):
        dictionary = replace(dictionary, wanted=(~wide.known).sum(0) > 0)
        start = pilot = wide.values
    else:
        start = wide.guess()
        pilot = wide.fit(start, max(wide.noise.sigma**2, _LEAST_MU), schedule.tolerance)
    stages = schedule.stages(wide.gaussian.noise.sigma, dictionary)
    first = _FIRST_SHARE * dictionary.largest(pilot)
    stages = [
        GapStage(**vars(stage))
        if isinstance(wide, Samples)
        else replace(stage, mu=max(stage.mu, _LEAST_MU))
        for stage in stages[max(sum(one.level >= first for one in stages) - 1, 0) :]
    ]
    for stage, (x, effort) in zip(stages, each_stage(wide, stages, method, start), strict=True):
        fitted = x
        if isinstance(wide, Measurements):
            fitted = wide.fit(x, stage.mu, stage.tolerance * stage.level)
        yield Estimate(stage.level, fitted[inside], x[inside], effort)


def solve_down_to(
    level: float, data: WaveformData, dictionary: WaveformDictionary, method: Method
) -> Estimate:
    for estimate in solution_path(data, dictionary, method, FINAL):
        if is_reached(level, estimate):
            break
    return estimate


def is_reached(level: float | Array, estimate: Estimate) -> Array:
    """Schedules of different strides round their common levels differently."""
    return np.less_equal(estimate.level, 1.001 * level)


@dataclass(frozen=True)
class GapStage(FitStage):
    """A `FitStage` for exact samples, whose only unknowns u are the lost ones: u = shrink(x(u))."""

    def step(self, data: Gaussian, x: Array, method: Method) -> Equation:
        assert isinstance(data, ExactSamples)
        lost, bounds, signal = data.lost, data.bounds, x.copy()
        flat, start = signal.reshape(-1), x.take(lost)
        shrink = self.dictionary.shrinkage(x, Level(self.level), True)
        held = np.float32(self.damping) * start

        def shrunk(u: Array) -> Array:
            flat[lost] = u
            return shrink(signal).take(lost)

        def residual(u: Array, found: Array) -> Array:
            found = found if bounds is None else found.clip(*bounds)
            return u - np.float32(1 - self.damping) * found - held

        def answer(result: Result) -> Array:
            # u − F(u) is one step nearer, for a method that got this far itself.
            flat[lost] = result.x - result.fun if result.success else result.x
            return signal

        # The tolerance is taken as a mean over the whole signal.
        tolerance = _FINEST * math.sqrt(len(lost) / x.size)
        if isinstance(self.dictionary, GaborWindows):
            # Its gains are fixed, so the engine can follow a line with no further transforms.
            system = System(residual, start, affine=shrunk)
        else:
            system = System(lambda u: residual(u, shrunk(u)), start)
        return Equation("the lost samples", system, tolerance, answer, _MOST_ITERATIONS, self.rtol)
