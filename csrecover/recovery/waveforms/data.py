"""The data terms of a waveform: some of its samples, or linear measurements of it.

A signal has the shape (channels, *sides), in single precision and of a size near 1. Each term can
be padded for a dictionary, and can hold out some of its data for cross-validation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.check.ambiguity import is_regular
from csrecover.recovery.check.folds import like_gaps, scattered, whole_runs
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.waveforms.gabor import padded
from csrecover.recovery.waveforms.planes import Planes

# Samples. A longer record is cross-validated on an excerpt of this length, to bound the time.
LONGEST_TRIAL = 2**15


@dataclass(frozen=True, eq=False)
class Folds:
    """Copies of some data, stacked along the channels, each with other values held out.

    Attributes:
        rest: the data that are left.
        shape: that of the signal in one copy.
        held: true for the data that are not in `rest`.
        values: those data, as a vector.
        predict: from the signals of all the copies to those values.
        channels: the channel of each value.
        pieces: the stretch that each value lies in. Errors within one stretch go together.
    """

    rest: "WaveformData"
    shape: tuple[int, ...]
    held: Array
    values: Array
    predict: Callable[[Array], Array]
    channels: Array
    pieces: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactSamples(Gaussian):
    """Samples that are kept as they are. Only those at the flat indices `lost` are unknowns."""

    lost: Array
    bounds: tuple[Array, Array] | None


@dataclass(frozen=True, eq=False)
class Samples(DataTerm):
    """`values` where they are `known`. Elsewhere they are a start, within any pair of bounds."""

    values: Array
    known: Array
    lower: Array | None = None
    upper: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @cached_property
    def gaussian(self) -> ExactSamples:  # type: ignore[override]
        lost, bounds = np.flatnonzero(~self.known), None
        if self.lower is not None and self.upper is not None:
            bounds = self.lower.take(lost), self.upper.take(lost)
        operator = Sampling(self.shape, self.known)
        return ExactSamples(operator, self.values, Noise(0.0), lost=lost, bounds=bounds)

    @cached_property
    def clipped(self) -> Array:
        if self.lower is None or self.upper is None:
            return np.zeros(self.shape, bool)
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @cached_property
    def clipped_run(self) -> float:
        """The mean length of the run that a clipped sample lies in; infinite among gaps."""
        if 2 * np.count_nonzero(self.clipped) <= np.count_nonzero(~self.known):
            return math.inf
        return mean_run(self.clipped)

    def part(self, index: Any) -> "Samples":
        lower, upper = (one if one is None else one[index] for one in (self.lower, self.upper))
        return replace(
            self, values=self.values[index], known=self.known[index], lower=lower, upper=upper
        )

    def padded(self, sides: tuple[int, ...]) -> "Samples":
        """The samples that are added are unknown, so the signal is extrapolated into them."""
        lower, upper = (
            None if bound is None else padded(bound, sides, free)
            for bound, free in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return Samples(padded(self.values, sides), padded(self.known, sides), lower, upper)

    def held_out(self, turn: int) -> Array:
        if self._has_regular_gaps:
            return self.known & whole_runs(np.max(self.known, 0), turn)
        return like_gaps(self.known, turn)

    @cached_property
    def _has_regular_gaps(self) -> bool:
        are_gaps = self.known.ndim == 2 and math.isinf(self.clipped_run)
        return are_gaps and is_regular(np.max(self.known, 0))

    def folds(self, count: int) -> Folds:
        record = self._excerpt()
        held = np.concatenate([record.held_out(turn) for turn in range(count)])
        channels = len(record.values)
        copies = record.part(np.tile(np.arange(channels), count))
        rest = replace(copies, values=np.where(held, 0, copies.values), known=copies.known & ~held)
        within_planes = ndimage.generate_binary_structure(held.ndim, 1)
        within_planes[[0, 2]] = False
        return Folds(
            rest,
            record.shape,
            held,
            copies.values[held],
            lambda x: x[held],
            np.nonzero(held)[0] % channels,
            ndimage.label(held, within_planes)[0][held] - 1,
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
        return self.part(np.s_[:, start : start + LONGEST_TRIAL])


@dataclass(frozen=True, eq=False)
class Measurements(Gaussian):
    """Linear measurements of one channel. The noise's `sigma` is 0 where it is not known."""

    operator: Planes

    @classmethod
    def of(
        cls, operator: LinearMap, data: Array, noise: float = 0.0, lower: float | None = None
    ) -> "Measurements":
        return cls(Planes([operator]), data[None], Noise(noise), lower=lower)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.operator.shape

    def padded(self, sides: tuple[int, ...]) -> "Measurements":
        return self._through(Planes(self.operator.parts, *sides), self.data)

    def held_out(self, turn: int) -> Array:
        return scattered(np.ones(self.data.shape[1:], bool), turn)

    def folds(self, count: int) -> Folds:
        data, whole = self.data[0], self.operator.parts[0]
        held = np.stack([self.held_out(turn) for turn in range(count)])
        checker, values = Planes([whole] * count), np.broadcast_to(data, held.shape)[held]
        return Folds(
            self._through(Planes([whole.subset(~one) for one in held]), data * ~held),
            self.shape,
            held,
            values,
            lambda x: checker.forward(x)[held],
            np.zeros(len(values), int),
            np.arange(len(values)),
        )

    def _through(self, operator: Planes, data: Array) -> "Measurements":
        return replace(self, operator=operator, data=data, domain=Domain("CX", operator.shape))


WaveformData: TypeAlias = Samples | Measurements


def runs_of(mask: Array) -> tuple[Array, Array]:
    """Where each run of true values in a vector starts, and where it stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def mean_run(mask: Array) -> float:
    """The mean length of the run that a true value lies in, along the last axis."""
    starts, stops = runs_of(np.pad(mask.reshape(-1, mask.shape[-1]), [(0, 0), (0, 1)]).ravel())
    lengths = stops - starts
    return float(lengths @ lengths / max(lengths.sum(), 1))
