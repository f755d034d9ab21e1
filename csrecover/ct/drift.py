"""A beam that is not as bright in every view as it was in the flats."""

import numpy as np

from csrecover.ct.faults import filled
from csrecover.engine.step import Vector

_BAND_SHARE = 0.03
# Air is level to about this share of the peak. A wall or a wide object is not.
_LEVEL = 0.02
# In line integrals: a beam that changes by over a third has not merely drifted.
_MOST_DRIFT = 0.4


def without_drift(sinogram: Vector) -> Vector:
    """Views × columns, less what each reads in air, if there is air at both ends of them all."""
    width = int(_BAND_SHARE * sinogram.shape[1])
    if width < 2:
        return sinogram
    values = filled(sinogram, ~np.isfinite(sinogram))
    outer, inner = values[:, :width], values[:, width : 2 * width]
    bands = np.median([outer, inner, values[:, -2 * width : -width], values[:, -width:]], axis=2)
    air = bands.mean(0)
    peak = np.quantile(values - air[:, None], 0.99)
    # What noise alone puts between the bands' medians: about five standard errors.
    slack = 7 * np.median(np.abs(np.diff(outer, axis=1))) / np.sqrt(width)
    is_level = np.quantile(np.ptp(bands, 0), 0.95) < _LEVEL * peak + slack
    is_air = is_level and np.abs(air).max() < _MOST_DRIFT
    return sinogram - air[:, None] if is_air else sinogram
