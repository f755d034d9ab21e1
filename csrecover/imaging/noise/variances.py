"""The variance of an image's noise, by intensity.

Each patch gives an intensity, and a variance at its finest frequencies. That is believed only if
the middle frequencies hold little more, which rules out texture and the noise of photographs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import PatchTable, each_plane
from csrecover.recovery.moments import kurtosis
from csrecover.recovery.noise import cosine_basis
from csrecover.recovery.operators.sampling import fill

# The limits below were chosen by hand, unless a derivation is given.
# PatchVariances. So many give a band's variance to about 15%.
FEWEST_IN_BAND = 8
# PatchVariances. So many give the line through all the bands to about 2%.
_MOST_PATCHES = 2500
# More patches than this over one pixel add nothing.
_MOST_OVERLAP = 8
# A patch is used if this share of it is known.
_LEAST_KNOWN = 0.4
# A patch is saturated, or black, if over this share of it has the greatest or the least value.
_AT_LIMIT = 0.1
# The share of patches of white noise that pass the F-test for it.
_CONFIDENCE = 0.98
# White noise with its gaps filled keeps the known share, to this power, of its fine variance.
_GAP_POWER = 1.4
# Nine in ten patches of pure noise hold less than this many variances at middle frequencies.
_FLAT = 1.8
# The relative error of a variance that rests on a few photons of unequal height.
_ROUGH = 0.25
# Edges of bands, as shares of the range, at equal steps in the deviation of photon noise.
_EDGES = (np.arange(1, 10) / 10) ** 2


class IntensityBins(NamedTuple):
    """Patches pooled by intensity. `error` is the deviation of `variance`, as a share of it."""

    intensity: Array
    variance: Array
    error: Array


@dataclass(frozen=True, eq=False)
class PatchVariances:
    """The patches that are mostly known, vary, and are not saturated, in order of intensity.

    Attributes:
        texture: the power at middle frequencies, which for white noise equals `variance`.
        plain: whether the two are equal but for chance.
        spiky: whether one or two pixels make up the patch, as a hot pixel or a star does.
        black: whether the patch has many pixels at the image's least value.
        freedom: how many independent values each patch adds to a variance.
        size: how many pixels each intensity is, in effect, the mean of.
    """

    intensity: Array
    variance: Array
    texture: Array
    plain: Array
    spiky: Array
    black: Array
    freedom: float
    size: float

    def roughness(self, darkest: float = 1.0) -> float:
        """The typical ratio of texture to variance, in this share of the patches."""
        count = int(np.ceil(darkest * len(self.variance)))
        return _median(self.texture[:count] / self.variance[:count])

    def bands(self, chosen: Array) -> IntensityBins:
        """Edges by rank and by value together serve any histogram."""
        members = np.flatnonzero(chosen)
        rows, start = [], 0
        if len(members):
            intensity = self.intensity[members]
            by_value = np.searchsorted(intensity, intensity[0] + np.ptp(intensity) * _EDGES)
            for end in sorted([*by_value, *(len(members) * np.arange(1, 5) // 4)]):
                band = members[start:end]
                if len(band) >= FEWEST_IN_BAND and self._is_apart(band, members[end:]):
                    rows.append(self._pooled(band))
                    start = end
        return IntensityBins(*np.reshape(rows, (-1, 3)).T)

    def thirds_of_light(self) -> IntensityBins:
        """All plain patches in three bands. With few photons, flat ones are a biased choice."""
        intensity, variance = self.intensity[self.plain], self.variance[self.plain]
        thirds = (2.999 * np.cumsum(intensity) / intensity.sum()).astype(int)
        members = [thirds == third for third in np.unique(thirds)]
        rows = [(intensity[one].mean(), variance[one].mean(), _ROUGH) for one in members]
        return IntensityBins(*np.transpose(rows))

    def _is_apart(self, band: Array, rest: Array) -> bool:
        """Noise alone spreads the intensities of an even background, which are one band."""
        chance = np.sqrt(_median(self.variance[band]) / self.size)
        return not len(rest) or self.intensity[rest[0]] > self.intensity[band].mean() + chance

    def _pooled(self, band: Array) -> tuple[float, float, float]:
        """Of its flat patches. In noise, a choice by middle frequencies biases no fine ones."""
        for _ in range(2):
            typical = max(_median(self.variance[band]), self.texture[band].min())
            band = band[self.texture[band] <= _FLAT * typical]
        error = np.sqrt(2 / (self.freedom * len(band)))
        return self.intensity[band].mean(), self.variance[band].mean(), error


def measure_patches(pieces: Sequence[Array], finest: bool = False) -> PatchVariances | None:
    """From real pieces that run from 0 to 1, with NaN for missing pixels. None if too small.

    With `finest`, both ranges of frequency lie higher, beyond those of a small, bright spot.
    """
    sides = pieces[0].shape[1:]
    # The noise is white, so the slices of a stack show all of it.
    shape = (1,) * (len(sides) - 2) + tuple(min(n, 8 if sides[1:] else 16) for n in sides[-2:])
    size, count = int(np.prod(shape)), len(pieces) * len(pieces[0])
    if size < 16:
        return None
    most = min(_MOST_PATCHES // count, _MOST_OVERLAP * pieces[0][0].size // size) + 1

    table = PatchTable.overlapping(each_plane(pieces), shape, most)
    pixels = filled = table.pixels[0]
    if not table.is_whole.all():
        whole = [fill(np.nan_to_num(piece), ~np.isnan(piece)) for piece in pieces]
        filled = PatchTable.overlapping(each_plane(whole), shape, most).pixels[0]
    overlap = pixels.size / (count * pieces[0][0].size)
    middle, fine, independent = _filters(shape, finest)
    # With these weights the variance is that of the intensity, however the intensity varies.
    weights = (fine**2).mean(0) * ~np.isnan(pixels)
    share = weights.sum(1)
    intensity = (weights * filled).sum(1) / np.maximum(share, _LEAST_KNOWN)
    is_saturated = table.share_at(brightest=1)[0] > _AT_LIMIT
    usable = np.flatnonzero(table.varies[0] & (share > _LEAST_KNOWN) & ~is_saturated)
    usable = usable[np.argsort(intensity[usable])]
    intensity, share = intensity[usable], share[usable]

    centred = filled[usable] - intensity[:, None]
    texture, variance = (
        ((centred @ filters.T) ** 2).mean(1, dtype=float) / share**_GAP_POWER
        for filters in (middle, fine)
    )
    chance = fdtri(independent * len(middle), independent * len(fine), _CONFIDENCE)
    return PatchVariances(
        intensity.astype(float),
        variance,
        texture,
        plain=texture < chance * variance,
        spiky=kurtosis(centred.astype(float)) > 2 * size**0.5,
        black=table.share_at(darkest=0)[0, usable] > _AT_LIMIT,
        freedom=len(fine) / max(overlap, 1 / independent),
        size=size * independent,
    )


def _median(values: Array) -> float:
    """NumPy's own spends most of its time on checks, for so few values."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@cache
def _filters(shape: tuple[int, ...], finest: bool) -> tuple[Array, Array, float]:
    """Unit filters for the middle and the fine frequencies, and the share that is independent.

    Without their taper, the slopes of a bright, smooth object would leak into every frequency.
    A microscope's image fills the lowest frequencies nearly everywhere, so those are left out.
    """
    basis, frequency = cosine_basis(shape)
    taper = reduce(np.kron, [np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape])
    filters = basis * taper
    filters = (filters / np.linalg.norm(filters, axis=1, keepdims=True)).astype(np.float32)
    low, high = np.quantile(frequency, [0.7, 0.85] if finest else [0.25, 0.6])
    independent = float(np.mean(taper**2) ** 2 / np.mean(taper**4))
    return filters[(frequency >= low) & (frequency < high)], filters[frequency >= high], independent
