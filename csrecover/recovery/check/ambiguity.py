"""Can these data decide the answer at all? Cross-validation cannot tell, but the sampling can."""

import numpy as np
from scipy import fft

from csrecover.arrays import Array

# Cycles a sample. Slower variation of a mask is a long gap, which blurs a line and makes no alias.
_LEAST_ALIAS = 1 / 16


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
