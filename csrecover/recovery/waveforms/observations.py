"""What is known of a waveform: some of its samples, or linear measurements of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.weighted import Subset
from csrecover.recovery.waveforms.gabor import corner, padded
from csrecover.recovery.waveforms.models import rings

# The share of the data that a trial holds out.
HELD_OUT = 0.1
# Trials on a longer record use an excerpt of this many samples.
LONGEST_TRIAL = 2**15
# A few gaps are copied to at most so many other places, to be held out.
_MOST_COPIES = 24
# The weight on x in a fit to measurements is this times (noise / level)², and no
# less than the second. The error allowed in that fit is the third, times the level.
_MU, _LEAST_MU, _ACCURACY = 1.0, 1e-3, 1e-3


@dataclass(frozen=True)
class Unknowns:
    """What the engine solves for, in a padded signal.

    Attributes:
        signal: from unknowns, and the level, to the signal that agrees with the data. The array
            that it returns is overwritten by the next call.
        read: from a signal to the nearest unknowns that are allowed.
        effort: whether the last call of `signal` fell short.
        accuracy: the error of `signal`, as a share of the level.
    """

    start: Array
    signal: Callable[[Array, float], Array]
    read: Callable[[Array], Array]
    effort: Callable[[], Effort] = Effort
    accuracy: float = 0.0


@dataclass(frozen=True)
class Fold:
    """The data that are not `held`, and `errors(x)`: each channel's squared error on those.

    Attributes:
        counts: how many are held, in each channel.
        pieces: how many separate stretches they make. The errors within one go together.
    """

    rest: "Observations"
    held: Array
    errors: Callable[[Array], Array]
    counts: Array
    pieces: int


class Observations(ABC):
    """Of a signal of shape (channels, *sides), in single precision and of a size near 1."""

    # Whether a datum bears on several samples, so that fitting it changes the others' predictions.
    mixes_samples: ClassVar[bool] = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    def clipped_run(self) -> float:
        """The mean length of the run that a clipped sample lies in; infinite among gaps."""
        return math.inf

    @property
    def may_be_steps(self) -> bool:
        """Whether the data themselves show a signal that does not ring."""
        return False

    def of_channels(self, channels: Array) -> "Observations":
        return self

    @abstractmethod
    def unknowns(self, sides: tuple[int, ...]) -> Unknowns:
        """For the signal padded to these sides."""

    @abstractmethod
    def fold(self, seed: int) -> Fold: ...


@dataclass(frozen=True, eq=False)
class Samples(Observations):
    """`values` where they are `known`. Elsewhere they are a start, within any pair of bounds."""

    values: Array
    known: Array
    lower: Array | None = None
    upper: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def clipped_run(self) -> float:
        if self.lower is None or self.upper is None:
            return math.inf
        clipped = np.isfinite(self.lower) | np.isfinite(self.upper)
        if 2 * clipped.sum() <= (~self.known).sum():
            return math.inf
        lengths = np.bincount(ndimage.label(clipped.ravel())[0])[1:]
        return float(lengths @ lengths / lengths.sum())

    @property
    def may_be_steps(self) -> bool:
        return not rings(self.values, self.known)

    def of_channels(self, channels: Array) -> "Samples":
        return self._part(channels)

    def unknowns(self, sides: tuple[int, ...]) -> Unknowns:
        x = padded(self.values, sides)
        flat, places = x.reshape(-1), np.flatnonzero(~padded(self.known, sides))
        lower, upper = (
            None if bound is None else padded(bound, sides, free).reshape(-1)[places]
            for bound, free in ((self.lower, -np.inf), (self.upper, np.inf))
        )

        def signal(unknowns: Array, level: float) -> Array:
            flat[places] = unknowns
            return x

        def read(x: Array) -> Array:
            found = x.take(places)
            return found if lower is None else found.clip(lower, upper)

        return Unknowns(flat[places], signal, read)

    def fold(self, seed: int) -> Fold:
        part = self._excerpt()
        held = part.held_out(seed)
        rest = replace(part, values=np.where(held, 0, part.values), known=part.known & ~held)
        sides = tuple(range(1, held.ndim))
        return Fold(
            rest,
            held,
            lambda x: np.sum(np.abs(x - part.values) ** 2, sides, float, where=held),
            held.sum(sides),
            sum(ndimage.label(one)[1] for one in held),
        )

    def _excerpt(self) -> "Samples":
        """The stretch of a long signal that has the most ends of gaps."""
        if len(self.shape) > 2 or self.shape[1] <= LONGEST_TRIAL:
            return self
        ends = np.diff(self.known, prepend=self.known[:, :1]).sum(0)
        # A triangular weight puts a lone gap in the middle.
        mean = ndimage.uniform_filter1d(ends.astype(float), LONGEST_TRIAL // 2, mode="constant")
        middle = ndimage.uniform_filter1d(mean, LONGEST_TRIAL // 2, mode="constant").argmax()
        start = int(np.clip(middle - LONGEST_TRIAL // 2, 0, len(ends) - LONGEST_TRIAL))
        return self._part(np.s_[:, start : start + LONGEST_TRIAL])

    def _part(self, index: Any) -> "Samples":
        lower, upper = (one if one is None else one[index] for one in (self.lower, self.upper))
        return Samples(self.values[index], self.known[index], lower, upper)

    def held_out(self, seed: int) -> Array:
        """Known samples under shifted copies of the gaps, which makes them as hard to predict."""
        known, sides, rng = self.known, self.shape[1:], np.random.default_rng(seed)
        damaged = ~known.reshape(len(known), -1).all(1)
        wanted = max(int(HELD_OUT * known[damaged].any(0).sum()), 1)
        held = np.zeros_like(known)
        for _ in range(_MOST_COPIES):
            shifts = [rng.integers(side) for side in sides]
            held |= np.roll(~known, shifts, range(1, known.ndim)) & known
            if held.any(0).sum() >= wanted:
                break
        # Whole gaps are kept, in a random order, until there are enough.
        labels, count = ndimage.label(held.any(0))
        ranks = np.r_[count, rng.permutation(count)][labels]
        totals = np.bincount(ranks.ravel())[:count].cumsum()
        chosen = ranks <= min(np.searchsorted(totals, wanted), count - 1)
        chosen &= chosen.cumsum().reshape(sides) <= 2 * wanted
        return held & chosen


@dataclass(frozen=True, eq=False)
class Measurements(Observations):
    """data = operator(x) + noise, of one channel. `noise` is 0 where it is not known."""

    operator: LinearMap
    data: Array
    noise: float = 0.0
    lower: float | None = None

    mixes_samples = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.operator.shape

    def unknowns(self, sides: tuple[int, ...]) -> Unknowns:
        fit, inside = Fit(self.operator, self.data), corner(self.shape)

        def signal(unknowns: Array, level: float) -> Array:
            mu = max(_MU * (self.noise / level) ** 2, _LEAST_MU)
            x = unknowns.copy()
            x[inside] = fit(unknowns[inside], mu, max(_ACCURACY * level, 1e-6))
            return x

        def read(x: Array) -> Array:
            return x if self.lower is None else np.maximum(x, np.float32(self.lower))

        start = padded(self.operator.guess(self.data), sides)
        return Unknowns(start, signal, read, lambda: fit.effort, _ACCURACY)

    def fold(self, seed: int) -> Fold:
        """Folds of successive seeds do not overlap."""
        turns = np.random.default_rng(0).permutation(self.data.size).reshape(self.data.shape)
        held = turns % round(1 / HELD_OUT) == seed
        rest = replace(self, operator=Subset(self.operator, ~held), data=self.data * ~held)

        def errors(x: Array) -> Array:
            misfit = (self.operator.forward(x) - self.data)[held]
            return np.array([np.vdot(misfit, misfit).real], float)

        return Fold(rest, held, errors, np.array([held.sum()]), int(held.sum()))
