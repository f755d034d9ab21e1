"""Stages of the form F(x) = x − shrink(fit(x))."""

from dataclasses import dataclass

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.step import Vector
from csrecover.engine.system import System
from csrecover.recovery.frames.base import Frame, Level
from csrecover.recovery.images.colour import shrinkage_of_image
from csrecover.recovery.images.continuation import Posed
from csrecover.recovery.images.task import ImageTask

_MAX_ITER = 600
# Single precision resolves no smaller residual in intensities near 1.
_FINEST_TOLERANCE = 1e-6


def _tolerance(wanted: float, x: Vector) -> float:
    return max(wanted, _FINEST_TOLERANCE * max(float(np.sqrt(np.mean(np.abs(x) ** 2))), 0.1))


def _mapped(result: Result) -> Vector:
    """x − F(x) is shrink(fit(x)): one step nearer, for a method that got this far itself."""
    return result.x - result.fun if result.success else result.x


@dataclass(frozen=True)
class FitStage:
    """Balances the data against a frame at one level.

    Attributes:
        mu: the weight of ‖z − x‖² in the fit.
        tolerance: the root-mean-square residual to reach, as a share of the level.
        pilot_share: how far from x towards fit(x) the pilot lies.
        anchor: the share of the stage's start in its answer. It makes F strongly monotone, so
            that slow methods arrive too, and at the same point.
        refit: how far the answer then moves towards its fit, to honour data that is exact.
    """

    frame: Frame
    level: float
    mu: float
    tolerance: float
    pilot_share: float = 0.0
    anchor: float = 0.0
    refit: float = 0.0

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        # The residual gathers in the missing pixels, and a mean over all would hide a few.
        dilution = min(2 * task.unknown_share, 1) ** 0.65
        tolerance = _tolerance(self.tolerance * self.level * dilution, x)

        def fit(planes: Vector) -> Vector:
            return task.fit(planes, self.mu, accuracy=tolerance / 2)

        pilot = x + self.pilot_share * (fit(x) - x) if self.pilot_share else x
        shrink = shrinkage_of_image(self.frame, pilot, Level(self.level), True, task.noise.colours)
        anchored = self.anchor * x

        def residual(planes: Vector) -> Vector:
            return planes - task.confine((1 - self.anchor) * shrink(fit(planes)) + anchored)

        def answer(result: Result) -> Vector:
            found = _mapped(result)
            return task.confine(found + self.refit * (fit(found) - found) if self.refit else found)

        return Posed(System(residual, x), tolerance, _MAX_ITER, answer)


@dataclass(frozen=True)
class DenoisingStage:
    """One shrink of a blend of the data and the last estimate, so F is x minus a constant.

    Missing pixels take the value of the last estimate.

    Attributes:
        data_share: the share of the data in what is shrunk.
        pilot_share: the share of the data in the pilot.
    """

    frame: Frame
    data_share: float
    pilot_share: float

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        removed = task.operator.adjoint(task.data - task.operator.forward(x))
        level = task.level(x + removed)
        pilot = x + self.pilot_share * removed
        shrink = shrinkage_of_image(self.frame, pilot, level, False, task.noise.colours)
        return posed_at(task, shrink(x + self.data_share * removed))


def posed_at(task: ImageTask, target: Vector) -> Posed:
    """The system x − target, for a stage whose answer has a closed form."""
    target = task.confine(target)
    # From zero, a full step along −F lands on the target with no rounding.
    system = System(lambda planes: planes - target, np.zeros_like(target))
    tolerance = _tolerance(0.005 * task.sigma, target)
    return Posed(system, tolerance, _MAX_ITER, lambda result: task.confine(_mapped(result)))
