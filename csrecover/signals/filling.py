"""Fills the gaps and the clipped peaks of signals, or draws straight lines if nothing is better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.check.ambiguity import share_in_step_with_gaps
from csrecover.recovery.check.comparison import is_better
from csrecover.recovery.check.figures import predicted
from csrecover.recovery.check.folds import HELD_OUT
from csrecover.recovery.effort import Effort
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import LONGEST_TRIAL, Samples, mean_run, runs_of
from csrecover.recovery.waveforms.dictionaries import (
    PATCH_LENGTH,
    SHORT_WINDOW,
    GaborWindows,
    WaveformDictionary,
)
from csrecover.signals.interpolation import GUESS_WARNING, IN_STEP_WARNING, LINES, straight_lines

# With so many stretches held out, the fill of less error wins. Chosen by hand.
_MANY_GAPS = 16
# With fewer, the preferred fill is beaten only in a paired test, or by this share of its squared
# error: 6 dB.
_CLEARLY_LESS = 0.25
# Lines are compared with the mean across so many stretches, to bound the time.
_STRETCHES = 256
# They are no worse with this many times its error. Where samples are independent they have 1.29.
_NO_WORSE = 1.15
# A fill is doubtful if its squared error is this share of the signal's variance, noise apart: 3 dB.
_POOR = 0.5
# The same for peaks, since a clipped value is itself a fair guess. Chosen by hand.
_POOR_PEAKS = 0.18
# A signal repeats with its gaps if this share of its variance does. Chosen by hand.
_IN_STEP = 0.2


def standardising(values: Array) -> Units:
    """The units in which these values, which are not all equal, have mean 0 and variance 1."""
    # Two steps, since a square may lie outside the range of floats.
    bounded = Units.of(values)
    inner = values.astype(np.result_type(values, float)) / bounded.scale
    return replace(bounded.times(inner.std()), offset=bounded.scale * inner.mean())


@dataclass(frozen=True, eq=False)
class Filled:
    """Signals with no gaps, as `x` in their own `units`.

    Attributes:
        by_lines: true for the samples that lie on a straight line across their gap.
        errors: each channel's mean squared error on samples that were held out.
        dictionaries: those that filled the other gaps.
        predicted: see `Agreement`.
    """

    x: Array
    samples: Samples
    units: Sequence[Units]
    by_lines: Array
    errors: Array
    dictionaries: Sequence[WaveformDictionary] = ()
    predicted: float = math.nan
    effort: Effort = field(default_factory=Effort)

    @property
    def names(self) -> str:
        return ", ".join([*map(str, self.dictionaries), *[LINES] * bool(self.by_lines.any())])

    def is_clipped(self, index: int) -> tuple[bool, bool]:
        """Whether a channel was clipped from below, and from above."""
        below, above = (
            bound is not None and bool(np.isfinite(bound[index]).any())
            for bound in (self.samples.upper, self.samples.lower)
        )
        return below, above

    def warning(self, noise_shares: Array) -> str | None:
        """`noise_shares` is the part of each channel's variance that nothing could predict."""
        if self.samples.known.all():
            return None
        if self._has_untested_gap() or self._predicts_badly(noise_shares):
            return GUESS_WARNING
        return IN_STEP_WARNING if self._is_in_step_with_gaps() else None

    def _is_in_step_with_gaps(self) -> bool:
        """Clipped peaks always are, but their bounds say what lies there."""
        if math.isfinite(self.samples.clipped_run):
            return False
        gapped = ~self.samples.known.all(1)
        rows = (part[gapped, :LONGEST_TRIAL] for part in (self.x, self.samples.known))
        return bool(np.median(list(map(share_in_step_with_gaps, *rows))) > _IN_STEP)

    def _has_untested_gap(self) -> bool:
        """One that no window reaches across, and that is longer than any that was held out."""
        known = self.samples.known
        longest_held = 2 * HELD_OUT * min(known.shape[1], LONGEST_TRIAL) * known.mean()
        starts, stops = runs_of(known.sum(0) == 0)
        longest = (stops - starts).max(initial=0)
        return bool(longest > max(_reach(self.dictionaries), SHORT_WINDOW, longest_held))

    def _predicts_badly(self, noise_shares: Array) -> bool:
        poor = _POOR_PEAKS if math.isfinite(self.samples.clipped_run) else _POOR
        # Where most is missing, a signal that is too fast for its samples passes for noise.
        noise_shares = np.minimum(noise_shares, self.samples.known.mean(1))
        left = (self.errors - noise_shares) / np.maximum(1 - noise_shares, 0.5)
        return bool(np.median(left[~self.samples.known.all(1)]) > poor)


def fill(
    values: Array, below: Array, above: Array, method: Method, progress: Progress | None
) -> Filled:
    """NaN is a gap. The truth is at most the value where `below`, and at least it where `above`."""
    known = ~(np.isnan(values) | below | above)
    units = [_units_for(line, kept) for line, kept in zip(values, known, strict=True)]
    x = np.array([one.inward(line) for one, line in zip(units, values, strict=True)])
    x[np.isnan(x)] = 0
    samples = Samples(x, known)
    if below.any() or above.any():
        samples = Samples(x, known, np.where(above, x, -np.inf), np.where(below, x, np.inf))
    return filled_in(samples, units, method, progress)


def filled_in(
    samples: Samples, units: Sequence[Units], method: Method, progress: Progress | None = None
) -> Filled:
    known, x = samples.known, samples.values
    if known.all():
        return Filled(x, samples, units, ~known, np.zeros(len(x)))
    validation = CrossValidation(samples, method)
    validation.try_signal_dictionaries()
    folds, residual = validation.folds, validation.best_residual
    assert isinstance(folds.rest, Samples)
    of_lines = validation.residual_of(_lines(folds.rest.values, folds.rest.known))
    is_plain = np.array([_prefers_lines(samples, index) for index in range(len(x))])
    takes_lines: Array = (~known).sum(1) > 0
    for index in np.flatnonzero(takes_lines):
        own = folds.channels == index
        lines, sparse = (_by_piece(one[own], folds.pieces[own]) for one in (of_lines, residual))
        takes_lines[index] = not _beats(sparse, lines) if is_plain[index] else _beats(lines, sparse)
    by_lines, dictionaries = ~known & takes_lines[:, None], []
    if (~known & ~by_lines).any():
        blend = validation.blend(progress)
        x, dictionaries = np.where(known, x, blend.x), blend.dictionaries
        if not any(isinstance(one, GaborWindows) and one.are_coupled for one in dictionaries):
            for index in np.flatnonzero(is_plain):
                by_lines[index] |= in_long_runs(~known[index], _reach(dictionaries))
    x = np.where(by_lines, _lines(x, ~by_lines), x) if by_lines.any() else x
    x = x if samples.lower is None else x.clip(samples.lower, samples.upper)
    residual = np.where(takes_lines[folds.channels], of_lines, residual)
    errors, score = validation.channel_errors(residual), predicted(folds.values, residual)
    return Filled(x, samples, units, by_lines, errors, dictionaries, score, validation.effort)


def in_long_runs(mask: Array, length: int) -> Array:
    """The true values of a vector that lie in runs of more than this length."""
    (starts, stops), result = runs_of(mask), np.zeros_like(mask)
    result[mask] = np.repeat(stops - starts > length, stops - starts)
    return result


def _units_for(line: Array, known: Array) -> Units:
    """A mean within three standard errors of 0 is left in. To subtract it would add a constant."""
    units = standardising(line[known])
    is_chance = abs(units.offset) < 3 * units.scale / math.sqrt(np.count_nonzero(known))
    return replace(units, offset=0.0) if is_chance and not known.all() else units


def _prefers_lines(samples: Samples, index: int) -> bool:
    """Whether a line is the plain answer: across stretches like the gaps, it is no worse than 0.

    It is worse where the signal swings or jumps many times in a gap, and across a clipped peak.
    """
    own = samples.part(np.s_[index : index + 1])
    x, known = own.values[0], own.known[0]
    if known.all() or math.isfinite(own.clipped_run):
        return False
    span, shares = min(round(mean_run(~known)) + 1, len(x) // 4), np.arange(1, 8) / 8
    starts = np.linspace(0, len(x) - span - 1, _STRETCHES).astype(int)[:, None]
    steps = np.clip(np.rint(shares * span), 1, span - 1).astype(int)
    truth = x[starts + steps]
    lines = x[starts] + (x[starts + span] - x[starts]) * steps / span
    is_seen = known[starts] & known[starts + span] & known[starts + steps]
    return bool(
        np.linalg.norm((lines - truth)[is_seen]) <= _NO_WORSE * np.linalg.norm(truth[is_seen])
    )


def _beats(errors: Array, others: Array) -> bool:
    """From the squared errors in each stretch that was held out."""
    margin = 1.0 if len(errors) >= _MANY_GAPS else _CLEARLY_LESS
    return bool(errors.sum() < margin * others.sum() or is_better(errors, others))


def _by_piece(residual: Array, pieces: Array) -> Array:
    return np.bincount(np.unique(pieces, return_inverse=True)[1], np.abs(residual) ** 2)


def _lines(values: Array, known: Array) -> Array:
    return np.array([straight_lines(*row) for row in zip(values, known, strict=True)])


def _reach(dictionaries: Sequence[WaveformDictionary]) -> int:
    lengths = [one.lengths[0] for one in dictionaries if isinstance(one, GaborWindows)]
    return max([PATCH_LENGTH, *lengths])
