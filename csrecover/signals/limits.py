"""Where a recorder clips."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt

# With more of its samples than this at the ends of its type, a signal is a logic level.
_MOST_NOTICED = 0.8


@dataclass(frozen=True)
class Limits:
    """The values at and beyond which a recorder no longer responds.

    Attributes:
        are_stated: by the user. Otherwise they are the ends of the type, and may be no clipping.
    """

    low: float = -math.inf
    high: float = math.inf
    are_stated: bool = False

    def reached(self, values: Array) -> tuple[Array, Array]:
        """Where values of shape (channels, samples) are clipped from below, and from above."""
        if np.iscomplexobj(values):
            if self.are_stated and not (math.isinf(self.low) and math.isinf(self.high)):
                doubt("saturation does not apply to complex values; mark clipped ones as missing")
            return np.zeros(values.shape, bool), np.zeros(values.shape, bool)
        below, above = values <= self.low, values >= self.high
        if self.are_stated or not (below.any() or above.any()):
            return below, above
        for line, low, high in zip(values, below, above, strict=True):
            # Counts rest on zero, while a wave that is clipped there swings about the middle.
            if self.low == 0 and low.any() and np.nanmedian(line) < self.high / 4:
                low[:] = False
            # One sample at the limit is the peak of a recording that was normalised.
            is_beyond = (line < self.low).any() or (line > self.high).any()
            if is_beyond or not 1 < np.count_nonzero(low | high) <= _MOST_NOTICED * len(line):
                low[:] = high[:] = False
        return below, above
