"""The white noise under a steady random signal at uneven times: the nugget of its variogram.

A signal that is rough at every scale, such as flicker noise, differs from one sample to the next
much as white noise does. Only its variogram tells them apart, since that of noise does not fall
towards a lag of 0 (Matheron, 1963). The signal's is taken to be 1 − exp(−(lag / range)^power), and
the two are fitted by restricted maximum likelihood, in short blocks of samples.
"""

from itertools import product

import numpy as np

from csrecover.arrays import Array

# Samples in a block, and the most blocks. They bound the time, to about 50 ms.
_BLOCK = 32
_MOST_BLOCKS = 32
# From nearly flicker noise, through a random walk at 1, to a signal that is smooth at 2.
_POWERS = (0.25, 0.5, 1, 1.5, 2)
# In usual steps. A shorter range would pass for white noise, and the last is as good as endless.
_RANGES = (2, 4, 8, 100)
# The ratios of the noise's variance to the signal's variogram at one step.
_RATIOS = np.r_[0, np.geomspace(1e-4, 1e3, 57)]
# Twice the log-likelihood ratio that shows noise at all, at 1%, one-sided: χ²(1) at 98%.
_SHOWING = 5.4


def least_noise(times: Array, values: Array, weights: Array) -> float:
    """One standard error under the likeliest level, or 0 if the samples do not show any noise.

    The `times` are `distinct_times`, and each value's noise is the level over its weight.
    """
    length = min(_BLOCK, len(times))
    starts = np.linspace(0, len(times) - length, min(-(-len(times) // length), _MOST_BLOCKS))
    blocks = starts.astype(int)[:, None] + np.arange(length)
    lags = np.abs(times[blocks][:, :, None] - times[blocks][:, None])
    # Each block has a mean of its own, so only weighted contrasts of its values are used.
    contrasts = np.linalg.qr(weights[blocks][..., None], "complete").Q[..., 1:]
    contrasts *= weights[blocks][..., None]
    data = values[blocks][:, None] @ contrasts
    deviances, levels = [], []
    for power, reach in product(_POWERS, _RANGES):
        variogram = np.expm1(-((lags / reach) ** power)) / np.expm1(-(reach**-power))
        of_signal, axes = np.linalg.eigh(-contrasts.swapaxes(1, 2) @ variogram @ contrasts)
        variances = of_signal.ravel().clip(1e-9) + _RATIOS[:, None]
        scales = np.mean(np.abs(data @ axes).ravel() ** 2 / variances, 1).clip(1e-300)
        deviances.append(np.log(scales[:, None] * variances).sum(1))
        levels.append(np.sqrt(scales * _RATIOS))
    excess = (1 + np.iscomplexobj(values)) * (np.array(deviances) - np.min(deviances))
    return float(np.array(levels)[excess <= 1].min()) if excess[:, 0].min() > _SHOWING else 0.0
