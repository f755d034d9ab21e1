"""A Gaussian filter: the proximal map of a quadratic penalty on roughness (Tikhonov's)."""

from dataclasses import dataclass

from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.noise import Level


@dataclass(frozen=True)
class Smoothing:
    """`widths` are the filter's standard deviations along each axis, the planes included."""

    widths: tuple[float, ...]
    is_linear = True
    takes_complex = True

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        return lambda planes: ndimage.gaussian_filter(planes, self.widths, truncate=3)
