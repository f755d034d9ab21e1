"""The steps from one estimate to the next: a closed form, or F(x) = x − shrink(fit(x)) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.system import System
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.base import Dictionary, shrinkage_of_image
from csrecover.recovery.noise import Level
from csrecover.recovery.sparse.systems import NaturalSystem, SplitSystem

# Single precision resolves no smaller residual in intensities near 1.
_FINEST_TOLERANCE = 1e-6
# A dark image gets the finest tolerance of one with this root mean square. Chosen by hand.
_DARKEST = 0.1
# With few pixels missing, the tolerance falls as this power of twice their share. A power of 1/2
# would keep their own error the same, and this is a little stricter. Chosen by hand.
_DILUTION_POWER = 0.65


@dataclass(frozen=True)
class Equation:
    """A monotone system for the engine, and how to read an image from its zero.

    Attributes:
        name: what the summary calls it.
        tolerance: the root-mean-square residual to reach.
        rtol: this share of the first residual is added to the tolerance.
    """

    name: str
    system: System
    tolerance: float
    answer: Callable[[Result], Array]
    max_iter: int = 600
    rtol: float = 0.0


def l1_name(form: NaturalSystem) -> str:
    is_split = isinstance(form, SplitSystem)
    return "ℓ1 on Xiao and Zhu's system" if is_split else "ℓ1 by its natural residual"


class Stage(ABC):
    # The share of the last stage's move by which this one starts ahead.
    momentum: float = 0.0

    @abstractmethod
    def step(self, data: Gaussian, x: Array, method: Method) -> Array | Equation:
        """Better planes than x if they have a closed form, or else the equation that gives them."""


@dataclass(frozen=True)
class DenoisingStage(Stage):
    """One shrink of a blend of the data and the last estimate, which is a closed form.

    Missing pixels take the value of the last estimate.

    Attributes:
        data_share: the share of the data in what is shrunk.
        pilot_share: the share of the data in the pilot.
    """

    dictionary: Dictionary
    data_share: float
    pilot_share: float

    def step(self, data: Gaussian, x: Array, method: Method) -> Array:
        removed = data.operator.adjoint(data.residual(x))
        pilot, level = x + self.pilot_share * removed, data.level(x + removed)
        shrink = shrinkage_of_image(self.dictionary, pilot, level, False, data.domain, data.colours)
        return data.confine(shrink(x + self.data_share * removed))


@dataclass(frozen=True)
class FitStage(Stage):
    """Balances the data against a dictionary at one level, as plug-and-play splitting does.

    Attributes:
        mu: the weight of ‖z − x‖² in the fit.
        tolerance: the root-mean-square residual to reach, as a share of the level.
        pilot_share: how far from x towards fit(x) the pilot lies.
        damping: the share of the stage's start in its answer, as in a proximal point step. It
            makes F strongly monotone, so that slow methods arrive too, and at the same point.
        refit: how far the answer then moves towards its fit, to honour data that are exact.
        mu_per_misfit: μ is at least this times the mean square of what x leaves unexplained.
        rtol: see `Equation`.
    """

    dictionary: Dictionary
    level: float
    mu: float
    tolerance: float
    pilot_share: float = 0.0
    damping: float = 0.0
    refit: float = 0.0
    mu_per_misfit: float = 0.0
    momentum: float = 0.0
    rtol: float = 0.0

    def step(self, data: Gaussian, x: Array, method: Method) -> Equation:
        # The residual gathers in the missing pixels, and a mean over all would hide a few.
        dilution = min(2 * data.unknown_share, 1) ** _DILUTION_POWER
        finest = _FINEST_TOLERANCE * max(_mean_square(x) ** 0.5, _DARKEST)
        tolerance, mu = max(self.tolerance * self.level * dilution, finest), self.mu
        if self.mu_per_misfit:
            mu = max(mu, self.mu_per_misfit * _mean_square(data.residual(x)))

        def fit(planes: Array) -> Array:
            return data.fit(planes, mu, accuracy=tolerance / 2)

        # The fit of the start serves twice: for the pilot, and for the first residual.
        of_start = [fit(x)]
        pilot = x + self.pilot_share * (of_start[0] - x) if self.pilot_share else x
        level = Level(self.level)
        shrink = shrinkage_of_image(self.dictionary, pilot, level, True, data.domain, data.colours)
        held = self.damping * x

        is_linear = getattr(self.dictionary, "is_linear", False)

        def affine(planes: Array) -> Array:
            """As much of F as is affine, which a line search then pays for only once."""
            fitted = of_start.pop() if of_start and np.array_equal(planes, x) else fit(planes)
            return shrink(fitted) if is_linear else fitted

        def residual(planes: Array, value: Array) -> Array:
            shrunk = value if is_linear else shrink(value)
            return planes - data.confine((1 - self.damping) * shrunk + held)

        def answer(result: Result) -> Array:
            # x − F(x) is one step nearer, for a method that got this far itself.
            found = result.x - result.fun if result.success else result.x
            return data.confine(found + self.refit * (fit(found) - found) if self.refit else found)

        if data.has_affine_fit:
            system = System(residual, x, affine=affine)
        else:
            system = System(lambda planes: residual(planes, affine(planes)), x)
        return Equation("the prior's stages", system, tolerance, answer, rtol=self.rtol)


def _mean_square(values: Array) -> float:
    return float(np.mean(np.abs(values) ** 2))
