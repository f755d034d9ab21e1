"""Fills the gaps and the clipped peaks of signals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery import units
from csrecover.recovery.check.folds import HELD_OUT
from csrecover.recovery.effort import Effort
from csrecover.recovery.waveforms.cross_validation import Blend, CrossValidation
from csrecover.recovery.waveforms.data import LONGEST_TRIAL, Samples, runs_of
from csrecover.recovery.waveforms.dictionaries import SHORT_WINDOW, GaborWindows

# A fill is doubtful if it leaves this share of the held-out samples' variance, noise apart.
_POOR = 0.7
# The same for peaks, since a clipped value is itself a fair guess.
_POOR_PEAKS = 0.18


@dataclass(frozen=True, eq=False)
class Units:
    """Each channel's mean and root mean square, which take it to single precision near 1."""

    offset: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, known: Array) -> "Units":
        sides = tuple(range(1, values.ndim))
        count = known.sum(sides, keepdims=True)
        given = np.where(known, values, 0).astype(np.result_type(values, float), copy=False)
        # Two steps, since a square may lie outside the range of floats.
        size = np.abs(given).max(sides, keepdims=True)
        given /= size
        mean = given.sum(sides, keepdims=True) / count
        variance = np.sum(np.abs(given - mean) ** 2, sides, where=known, keepdims=True) / count
        return cls(size * mean, size * np.sqrt(variance))

    def normalised(self, values: Array) -> Array:
        """With zero in place of NaN."""
        single = np.complex64 if np.iscomplexobj(values) else np.float32
        x = ((values - self.offset) / self.scale).astype(single)
        x[np.isnan(x)] = 0
        return x

    def restored(self, x: Array) -> Array:
        return self.offset + self.scale * x


def standardising(values: Array) -> units.Units:
    """The units in which these values, which are not all equal, have mean 0 and variance 1."""
    # Two steps, since a square may lie outside the range of floats.
    bounded = units.Units.of(values)
    inner = values.astype(np.result_type(values, float)) / bounded.scale
    return replace(bounded.times(inner.std()), offset=bounded.scale * inner.mean())


@dataclass(frozen=True, eq=False)
class Filled:
    """Signals with no gaps, as `x` in their own `units`. `blend` is None if there were none."""

    x: Array
    samples: Samples
    units: Sequence[units.Units]
    blend: Blend | None = None
    effort: Effort = field(default_factory=Effort)

    def is_clipped(self, index: int) -> tuple[bool, bool]:
        """Whether a channel was clipped from below, and from above."""
        below, above = (
            bound is not None and bool(np.isfinite(bound[index]).any())
            for bound in (self.samples.upper, self.samples.lower)
        )
        return below, above

    def is_doubtful(self, noise_shares: Array) -> bool:
        """`noise_shares` is the part of each channel's variance that nothing could predict."""
        if self.blend is None:
            return False
        known, used = self.samples.known, self.blend.dictionaries
        # No trial can hold out a gap as long as this, and no window reaches across it.
        reach = max(one.lengths[0] if isinstance(one, GaborWindows) else 0 for one in used)
        starts, stops = runs_of(~known.any(0))
        longest = (stops - starts).max(initial=0)
        if longest > max(reach, SHORT_WINDOW, 2 * HELD_OUT * min(len(known.T), LONGEST_TRIAL)):
            return True
        poor = _POOR_PEAKS if np.isfinite(self.samples.clipped_run) else _POOR
        left = (self.blend.errors - noise_shares) / np.maximum(1 - noise_shares, 0.5)
        return bool(np.median(left[~known.all(1)]) > poor)


def fill(
    values: Array, below: Array, above: Array, method: Method, progress: Progress | None
) -> Filled:
    """NaN is a gap. The truth is at most the value where `below`, and at least it where `above`."""
    known = ~(np.isnan(values) | below | above)
    own = [standardising(line[kept]) for line, kept in zip(values, known, strict=True)]
    x = np.array([one.inward(line) for one, line in zip(own, values, strict=True)])
    x[np.isnan(x)] = 0
    samples = Samples(x, known)
    if below.any() or above.any():
        samples = Samples(x, known, np.where(above, x, -np.inf), np.where(below, x, np.inf))
    return filled_in(samples, own, method, progress)


def filled_in(
    samples: Samples, own: Sequence[units.Units], method: Method, progress: Progress | None = None
) -> Filled:
    if samples.known.all():
        return Filled(samples.values, samples, own)
    validation = CrossValidation(samples, method)
    validation.try_signal_dictionaries()
    blend = validation.blend(progress)
    x = np.where(samples.known, samples.values, blend.x)
    if samples.lower is not None:
        x = x.clip(samples.lower, samples.upper)
    return Filled(x, samples, own, blend, validation.effort)
