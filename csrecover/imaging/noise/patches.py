"""The patches that noise is measured in, and their DCT."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.noise import patch_shape, windows

_MOST_PATCHES = 16000
FEWEST_PATCHES = 24
# An image with fewer pixels seldom has a flat area as large as a full patch.
_THUMBNAIL = 80 * 80
# Gaussian noise has a kurtosis of 3. A patch of n pixels, k of them far out, has nearly n / k.
_SPIKY_KURTOSIS = 9


@dataclass(frozen=True, eq=False)
class Spectra:
    """Patches in which every pixel is known, unclipped and not part of a constant area.

    Attributes:
        coefficients: of shape (planes, patches, frequencies), the mean first.
        frequency: for each coefficient, the sum of its indices along the axes.
        activity: the energy at low frequencies in and around each patch.
        may_be_drawn: the image has blank areas or runs of equal pixels, as graphics do.
    """

    shape: tuple[int, ...]
    coefficients: Array
    frequency: Array
    activity: Array
    may_be_drawn: bool

    @property
    def intensity(self) -> Array:
        return self.coefficients[:, :, 0].mean(0) / len(self.frequency) ** 0.5


def cosine_basis(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The DCT of a flattened patch as a matrix, and the frequency of each of its rows."""
    basis = reduce(np.kron, [fft.dct(np.eye(side), axis=0, norm="ortho") for side in shape])
    return basis.astype(np.float32), np.indices(shape).sum(0).ravel()


def patch_spectra(pieces: Sequence[Array]) -> Spectra | None:
    """From real planes with NaN for missing pixels; None if too few patches are whole."""
    shape = patch_shape(pieces)
    if len(shape) == 2 and len(pieces) * pieces[0][0].size < _THUMBNAIL:
        shape = (min(shape[0], 4), min(shape[1], 4))
    basis, frequency = cosine_basis(shape)
    low = (frequency > 0) & (frequency <= max(frequency.max() / 2, 1))
    if len(frequency) < 4:
        return None
    lags = 1, len(frequency) // 2
    extremes = [np.fmin.reduce, np.fmax.reduce]
    darkest, brightest = (pick([pick(piece, None) for piece in pieces]) for pick in extremes)
    parts = []
    for piece in pieces:
        pixels = windows(piece, shape, _MOST_PATCHES // len(pieces))
        whole = ~np.isnan(pixels.sum((0, -1)))
        coefficients = np.einsum("...p,kp->...k", pixels, basis)
        energy = (coefficients.mean(0)[..., low] ** 2).sum(-1)
        share = ndimage.uniform_filter(whole.astype(np.float32), 3)
        around = ndimage.uniform_filter(np.where(whole, energy, 0), 3) / np.maximum(share, 0.01)
        clipped = ((pixels <= darkest) | (pixels >= brightest)).mean(-1).max(0) > 0.15
        repeats = [(pixels[..., lag:] == pixels[..., :-lag]).all(0).mean(-1) for lag in lags]
        spoilt = clipped | _has_spike(pixels)
        parts.append([coefficients[:, whole], *(v[whole] for v in (around, spoilt, *repeats))])
    coefficients, activity, spoilt, near, far = (
        np.concatenate(arrays, axis=min(arrays[0].ndim - 1, 1))
        for arrays in zip(*parts, strict=True)
    )
    if len(activity) < (FEWEST_PATCHES if np.isnan(pieces).any() else 1):
        return None
    # Borders, saturated areas and spikes hide the noise, unless they are nearly all there is.
    varied = near < 0.6
    usable = varied & ~spoilt
    if usable.sum() <= 0.1 * varied.sum():
        usable = varied if varied.any() else ~varied
    # Noise repeats a value by chance, as often far as near; a drawing repeats it in runs.
    edged = near < 1
    in_runs = edged.any() and near[edged].mean() > max(0.45, far[edged].mean() + 0.1)
    has_blanks = bool((near == 1).mean() > 0.15)
    return Spectra(
        shape, coefficients[:, usable], frequency, activity[usable], has_blanks or bool(in_runs)
    )


def _has_spike(pixels: Array) -> Array:
    """A hot pixel or a star has a level spectrum, and would pass for strong white noise."""
    squares = (pixels - pixels.mean(-1, keepdims=True)) ** 2
    shares = squares / np.maximum(squares.sum(-1, keepdims=True), np.finfo(squares.dtype).tiny)
    count = pixels.shape[-1]
    kurtosis = count * np.einsum("...p,...p->...", shares, shares)
    return (kurtosis > np.clip(count / 3, 4, _SPIKY_KURTOSIS)).any(0)
