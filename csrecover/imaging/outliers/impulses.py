"""Impulses of any value among noisy pixels, found with a robust data term.

Each pixel is either the image plus noise, or wild: anywhere in the range, with a probability that
is estimated too. Its trust w is the chance of the former. A stage solves

    x = shrink(x + w·(data − x))

and then judges every pixel against what the others predict for it. The levels fall, so lines and
corners are learnt while a lone impulse is still too weak to be.

`python tuning/impulses.py` varies each fitted constant.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.system import System
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.base import Dictionary
from csrecover.recovery.dictionaries.cosine import FITTING
from csrecover.recovery.dictionaries.stacks import PatchStacks, holds_stacks
from csrecover.recovery.noise import Level, Noise
from csrecover.recovery.operators.sampling import Sampling, fill
from csrecover.recovery.reconstruct import Solution, run_stages
from csrecover.recovery.robust import MEDIAN_DEVIATION
from csrecover.recovery.schedule import falling
from csrecover.recovery.stages import Equation, Stage

# The limits below were chosen by hand, unless a derivation is given.
# Stages in all.
_STAGES = 10
# The first so many use the DCT, and the rest stacks of patches.
_COSINE_STAGES = 3
# The share of a stage's start in its answer, as in `FitStage`.
_DAMPING = 0.1
# The residual to reach, as a share of the level.
_TOLERANCE = 0.02
# The side of a median that a spike or a track does not move, by number of dimensions.
MEDIAN_SIDE = {1: 9, 2: 5, 3: 3}
# Below this share of the range, a clean picture's finest detail would be taken for impulses.
_LEAST_NOISE = 0.01
# Ranges. A value this far out is wild in any case, and a further one could overflow when squared.
_FURTHEST = 1e3


@dataclass(frozen=True)
class Tuning:
    """The fitted constants.

    Attributes:
        first_level: a share of the range.
        tails: the degrees of freedom of Student's t, for the error of a prediction.
        reach: the width in pixels of the Gaussian over which that error's variance is taken.
        leverage: a pixel sways its own estimate this many times as much as the frozen filter
            shows, since it sways the pilot too.
    """

    first_level: float = 0.25
    tails: float = 15.0
    reach: float = 1.5
    leverage: float = 3.0


def without_impulses(
    plane: Array, method: Method, least_noise: float = 0.0, tuning: Tuning | None = None
) -> tuple[Solution, Array]:
    """The plane with each pixel moved to its prediction as far as it is distrusted; and the trust.

    `plane` is real, with NaN for missing pixels, in units where its range is about 1.
    """
    model = _ImpulseModel(
        plane.clip(-_FURTHEST, _FURTHEST).astype(np.float32),
        max(least_noise, _LEAST_NOISE),
        tuning or Tuning(),
    )
    stages = [
        _RobustStage(model, PatchStacks(7, 5, phase=(turn, 2 * turn)), level)
        if holds_stacks(plane.shape) and turn >= _COSINE_STAGES
        else _RobustStage(model, FITTING, level)
        for turn, level in enumerate(falling(model.tuning.first_level, model.sigma, _STAGES))
    ]
    data = Gaussian(Sampling((1, *plane.shape)), model.data[None], Noise(model.sigma))
    _, effort = run_stages(data, stages, method, model.cleaned()[None])
    return Solution(np.where(model.known, model.cleaned(), np.nan), effort), model.trust


class _ImpulseModel:
    """Which pixels are impulses. A pixel's `error` is its value less its prediction."""

    def __init__(self, plane: Array, least_noise: float, tuning: Tuning) -> None:
        self.tuning, self.known = tuning, ~np.isnan(plane)
        self.data = fill(np.nan_to_num(plane)[None], self.known[None])[0]
        median = partial(ndimage.median_filter, size=MEDIAN_SIDE[plane.ndim], mode="mirror")
        self.error = self.data - median(self.data)
        spread = median(np.abs(self.error)) / MEDIAN_DEVIATION
        # Texture raises the first estimate less, and a high share of impulses the second.
        sizes = np.abs(self.error[self.known])
        # The 0.3 quantile of the size of normal noise is 0.385 of its deviation.
        levels = np.quantile(spread[self.known], 0.3), np.quantile(sizes, 0.3) / 0.385
        self.sigma = max(float(min(levels)), least_noise)
        self.variance = np.maximum(spread, self.sigma) ** 2
        # At first, only what lies a whole range away from its surroundings is distrusted.
        is_near = self.known & (np.abs(self.error) < np.maximum(1, 10 * spread))
        self.trust, self.share = is_near.astype(np.float32), 0.05
        self.probe = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), plane.shape)

    def cleaned(self) -> Array:
        return self.data - (1 - self.trust) * self.error

    def update(self, x: Array, response: Array) -> None:
        """From a stage's answer, and the response of its filter to the probe."""
        own = ndimage.gaussian_filter(self.probe * response, 2.5 * self._width).clip(0, 0.8)
        self.error = (self.data - x) * (1 + self.tuning.leverage * self.trust * own / (1 - own))
        squares, tails = self.error**2, self.tuning.tails
        height = math.exp(math.lgamma((tails + 1) / 2) - math.lgamma(tails / 2))
        for _ in range(3):
            # Expectation–maximisation. The variance has a prior at the noise, worth 0.1 pixels.
            weights = self.trust * (tails + 1) / (tails + squares / self.variance)
            total = self._around(weights * squares) + 0.1 * self.sigma**2
            self.variance = np.maximum(total / (self._around(self.trust) + 0.1), self.sigma**2)
            scaled = tails * self.variance
            density = (
                height / np.sqrt(np.pi * scaled) * (1 + squares / scaled) ** (-(tails + 1) / 2)
            )
            self.trust = self.known * density / (density + self.share / (1 - self.share))
            # Impulses far outside the range make those inside it no likelier.
            inside = self.known & (squares < 1)
            self.share = float(np.clip(np.sum(1 - self.trust[inside]) / inside.size, 1e-4, 0.7))

    @property
    def _width(self) -> float:
        """A factor on widths, so that a neighbourhood holds enough pixels in any dimension."""
        return {1: 3.0, 2: 1.0, 3: 0.7}[self.data.ndim]

    def _around(self, values: Array) -> Array:
        """A Gaussian mean without the pixel itself."""
        width = self.tuning.reach * self._width
        own = (2 * math.pi * width**2) ** (-values.ndim / 2)
        return np.maximum(ndimage.gaussian_filter(values, width) - own * values, 0)


@dataclass(frozen=True)
class _RobustStage(Stage):
    model: _ImpulseModel
    dictionary: Dictionary
    level: float

    def step(self, data: Gaussian, x: Array, method: Method) -> Equation:
        model, trust = self.model, self.model.trust

        def fit(planes: Array) -> Array:
            return planes + trust * (data.data - planes)

        shrink = self.dictionary.shrinkage(x + 0.4 * (fit(x) - x), Level(self.level), True)

        def residual(planes: Array) -> Array:
            filtered = shrink(fit(planes))
            return planes - filtered - _DAMPING * (1 - trust) * (x - filtered)

        def answer(result: Result) -> Array:
            fitted, nudge = fit(result.x), 0.2 * self.level
            found = shrink(fitted)
            model.update(found[0], (shrink(fitted + nudge * model.probe) - found)[0] / nudge)
            return found

        return Equation(
            "the fit without impulses", System(residual, x), _TOLERANCE * self.level, answer
        )
