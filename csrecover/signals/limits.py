"""Where a recorder clips."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt

# With more of its samples than this at the limits, a signal is a logic level. Chosen by hand.
_MOST_CLIPPED = 0.8
# A repeated extreme within this share of full scale is clipping, as at −32767 or −0.1 dB.
_NEAR_FULL_SCALE = 0.02
# Samples: the shortest flat run that shows clipping. Two may lie on either side of a true peak.
_FLAT_RUN = 3
# At any other level there must be so many runs, since a single one may be a true plateau.
_LEAST_RUNS = 3
# And no more than this share of the samples, or the level is the signal's state of rest.
_MOST_AT_LEVEL = 0.3
# A clipped signal arrives at its limit by steps of more than so many quanta. Rounding flattens the
# top of a slow wave too, but that arrives by one.
_STEEP = 2.5
# The least value of a type marks a gap if it lies this many times their range below the others.
_FAR = 4.0


@dataclass(frozen=True)
class Limits:
    """The values at and beyond which a recorder no longer responds.

    Attributes:
        are_stated: by the user. Otherwise they are the ends of the type, and the data show whether
            they were clipped there, or at another level.
    """

    low: float = -math.inf
    high: float = math.inf
    are_stated: bool = False

    def reached(self, values: Array) -> tuple[Array, Array]:
        """Where values of shape (channels, samples) are clipped from below, and from above."""
        below, above = np.zeros((2, *values.shape), bool)
        if np.iscomplexobj(values):
            if self.are_stated and not (math.isinf(self.low) and math.isinf(self.high)):
                doubt("saturation does not apply to complex values; mark clipped ones as missing")
            return below, above
        if self.are_stated:
            return values <= self.low, values >= self.high
        for line, low, high in zip(values, below, above, strict=True):
            if not np.isnan(line).all():
                low[:], high[:] = self._noticed(line)
        return below, above

    def marked_gaps(self, values: Array) -> Array:
        """Where the least value of a signed type stands for no data."""
        if self.are_stated or not -math.inf < self.low < 0 or np.iscomplexobj(values):
            return np.zeros(values.shape, bool)
        marks = values == self.low
        for line, marked in zip(values, marks, strict=True):
            rest = line[line > self.low] if marked.any() else line[:0]
            spread = float(np.ptp(rest)) if rest.size else 0.0
            marked &= spread > 0 and rest.min() - self.low > _FAR * spread
        return marks

    def _noticed(self, line: Array) -> tuple[Array, Array]:
        least, most = float(np.nanmin(line)), float(np.nanmax(line))
        low, high = line == least, line == most
        margin = _NEAR_FULL_SCALE * (self.high - self.low) / 2 if self.high < math.inf else 0
        at_low = self.low <= least <= self.low + margin and self._swings_to_low(line)
        at_high = self.high - margin <= most <= self.high
        # One sample at full scale is the peak of a recording that was normalised.
        is_repeated = int(np.count_nonzero(low & at_low | high & at_high)) > 1
        at_low &= is_repeated and (least == self.low or _is_piled_up(-line))
        at_high &= is_repeated and (most == self.high or _is_piled_up(line))
        low &= at_low or _has_flat_runs(line, low)
        high &= at_high or _has_flat_runs(line, high)
        if np.count_nonzero(low | high) > _MOST_CLIPPED * len(line):
            low[:] = high[:] = False
        return low, high

    def _swings_to_low(self, line: Array) -> bool:
        """Counts rest on zero, while a wave that is clipped there swings about the middle."""
        return self.low != 0 or bool(np.nanmedian(line) >= self.high / 4)


def _is_piled_up(line: Array) -> bool:
    """Whether the largest value is as common as the next three together, or more so."""
    counts = np.unique(line[~np.isnan(line)], return_counts=True)[1]
    return bool(len(counts) > 4 and counts[-1] >= counts[-4:-1].sum())


def _has_flat_runs(line: Array, at_extreme: Array) -> bool:
    """Whether a signal that is otherwise moving stops abruptly at this level, again and again."""
    count = int(np.count_nonzero(at_extreme))
    if not _FLAT_RUN * _LEAST_RUNS <= count <= _MOST_AT_LEVEL * len(line):
        return False
    edges = np.flatnonzero(np.diff(at_extreme, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    starts = starts[(stops - starts >= _FLAT_RUN) & (starts >= 2)]
    # Zero is where rain, light and rectified waves rest.
    if len(starts) < _LEAST_RUNS or line[starts[0]] == 0:
        return False
    levels = np.unique(line[~np.isnan(line)])
    quantum = max(float(np.diff(levels).min()), 1e-5 * float(np.ptp(levels)))
    approach = np.abs(line[starts - 1] - line[starts - 2])
    return bool(np.mean(approach > _STEEP * quantum) > 0.5)
