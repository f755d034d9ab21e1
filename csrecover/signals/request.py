"""What the user asked of a signal, and what the instrument borrows from the one for images."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.instrument import Findings
from csrecover.recovery.options import Options

# With more of its samples than this at the ends of its type, a signal is a logic level.
_MOST_NOTICED = 0.8


class RestoredSignal(NamedTuple):
    x: Array
    findings: Findings


class AsImage(Protocol):
    """Treats one channel as a thin image: with its priors, its noise models and its kernel."""

    def noise_in(self, line: Array) -> tuple[float, bool]:
        """The level that it finds, and whether that is all: no photon counts, and no impulses."""

    def restore(self, line: Array, noise: float | None, is_clipped: bool = False) -> RestoredSignal:
        """Under blur, `is_clipped` makes a lower bound of what reaches the upper limit."""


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


@dataclass(frozen=True, eq=False)
class Request:
    """See `csrecover.restore` for the fields.

    Attributes:
        insists_on_image: the user named a prior, or damage that only images have a model for.
    """

    options: Options
    as_image: AsImage
    kernel: Array | None = None
    limits: Limits = Limits()
    outliers: bool | None = None
    insists_on_image: bool = False
