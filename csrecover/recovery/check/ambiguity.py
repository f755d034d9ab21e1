"""Can these data decide the answer at all? Cross-validation cannot tell, but the sampling can."""

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.check.residual import event_threshold

# Cycles a sample. Slower variation of a mask is a long gap, which blurs a line and makes no alias.
_LEAST_ALIAS = 1 / 16
# A mask is regular if a sidelobe of its point spread function is this high. Losing every second
# line gives 1, two in every four 0.71, and every third 0.5.
_REGULAR_SIDELOBE = 0.6
# Gaps recur if the mask has a sidelobe this high, as when a quarter of each period is lost.
_RECURRING = 0.3
# The fewest periods in which gaps can be said to recur. Chosen by hand.
_FEWEST_PERIODS = 6
# The mask is padded to this many times its length, which finds its phase to 1/16 of a cycle.
_PADDING = 8


def aliasing(known: Array) -> float:
    """The highest sidelobe of the mask's point spread function, over its peak.

    At 1, as when every second sample is lost, a tone and its alias fit the known samples equally
    well. A random mask gives nearly 0 (Lustig, Donoho and Pauly, 2007).
    """
    spread = np.abs(fft.rfftn(known.astype(np.float32), [2 * side for side in known.shape]))
    rates = [
        *(fft.fftfreq(2 * side) for side in known.shape[:-1]),
        fft.rfftfreq(2 * known.shape[-1]),
    ]
    is_alias = sum(rate**2 for rate in np.ix_(*rates)) >= _LEAST_ALIAS**2
    return float(spread[is_alias].max(initial=0) / max(spread.flat[0], 1))


def is_regular(known: Array, sidelobe: float = _REGULAR_SIDELOBE) -> bool:
    """Whether a wave and its alias fit the data that this mask keeps about equally well."""
    count = int(np.count_nonzero(known))
    # The number lost over the number known bounds a pattern's sidelobes, which spares the FFT.
    return known.size - count >= sidelobe * count and aliasing(known) >= sidelobe


def share_in_step_with_gaps(values: Array, known: Array) -> float:
    """The share of the known values' variance that repeats with the gaps, if those recur.

    Such a part is never seen at the phases of the gaps, as a daily cycle is not if every night is
    missing. It is the adjusted R² that waves at the gaps' rate, and at twice that, add.
    """
    count, size = int(known.sum()), _PADDING * fft.next_fast_len(len(known), real=True)
    if len(known) - count < _RECURRING * count or count <= 2 * _FEWEST_PERIODS:
        return 0.0
    spread = np.abs(fft.rfft((known - known.mean()).astype(np.float32), size))
    peak, by_chance = int(spread.argmax()), event_threshold(size, True) * known.std()
    is_clear = spread[peak] > max(_RECURRING * count, by_chance * len(known) ** 0.5)
    if not is_clear or peak < _PADDING * _FEWEST_PERIODS:
        return 0.0
    places, data = np.flatnonzero(known), values[known]
    # A rate that is slightly off lets the waves imitate a trend, so both fits have one.
    trend = np.vander(2 * places / len(known) - 1, 4)
    phases = np.outer(2 * np.pi * peak / size * places, (1, 2))
    without, with_waves = (
        np.var(data - terms @ np.linalg.lstsq(terms, data)[0], ddof=terms.shape[1])
        for terms in (trend, np.c_[trend, np.cos(phases), np.sin(phases)])
    )
    return float((without - with_waves) / (np.var(data, ddof=1) or 1))
