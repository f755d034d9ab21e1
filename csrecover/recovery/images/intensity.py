"""The range of an image's intensities, which every level is a share of."""

import numpy as np

from csrecover.engine.step import Vector


def intensity_range(values: Vector) -> float:
    """The spread of finite values, without a few hot pixels. Always positive."""
    if np.iscomplexobj(values):
        values = np.append(np.abs(values), np.zeros(values.size // 100 + 1))
    low, high = np.quantile(values, [0.0005, 0.9995])
    return float(high - low or np.ptp(values) or abs(high) or 1.0)
