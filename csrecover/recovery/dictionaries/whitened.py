"""A dictionary for correlated noise, from one that knows only a level."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink
from csrecover.recovery.noise import Level

# Added to the noise's power, as a share of its mean, so that where there is next to none the scene
# is not raised without bound. From 0.02 to 0.25 the result changes by under 0.1 dB.
_LEAST_POWER = 0.07
_SIDE = 8


@dataclass(frozen=True)
class Whitened:
    """Applies `dictionary` to a picture that is filtered to make its noise nearly white."""

    dictionary: Dictionary

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        assert level.spectrum is not None
        power = level.spectrum**2
        raised = power + _LEAST_POWER * power.mean(1, keepdims=True)
        down, across = map(_interpolation, pilot.shape[-2:])
        logarithm = np.log(raised, dtype=np.float32).reshape(-1, _SIDE, _SIDE)
        whiten = np.exp(np.einsum("yi,pij,xj->pyx", down, -logarithm / 2, across, optimize=True))
        whiten = whiten[:, None] if pilot.ndim == 4 else whiten  # the same for every frame
        left = Level(level.size, np.sqrt(power / raised))
        shrink = self.dictionary.shrinkage(_filtered(pilot, whiten), left, reused)
        return lambda planes: _filtered(shrink(_filtered(planes, whiten)), 1 / whiten)


def _interpolation(side: int) -> Array:
    """The matrix that takes the frequencies of a patch to those of a whole side."""
    places, known = np.arange(side) * _SIDE / side, np.arange(_SIDE)
    return np.transpose([np.interp(places, known, row) for row in np.eye(_SIDE)]).astype(np.float32)


def _filtered(planes: Array, gains: Array) -> Array:
    return fft.idctn(fft.dctn(planes, axes=(-2, -1)) * gains, axes=(-2, -1), overwrite_x=True)
