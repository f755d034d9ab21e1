"""White noise, measured at the high frequencies of patches whose low ones show no texture.

In white noise the two bands are independent, so choosing by one does not bias the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from csrecover.arrays import Array
from csrecover.recovery.colour import OPPONENT, whitened_opponent
from csrecover.recovery.noise import Noise, NoiseKind, cosine_basis, patch_shape, windows

# More patches than the first add nothing, and fewer than the second give no level.
_MOST_PATCHES = 16000
_FEWEST_PATCHES = 24
# An image with fewer pixels seldom has a flat area as large as a full patch.
_THUMBNAIL = 80 * 80
# Gaussian noise has a kurtosis of 3. A patch of n pixels, k of them far out, has nearly n / k.
_SPIKY_KURTOSIS = 9
# A patch is cut off at the image's limits, or blank, if these shares of its pixels are.
CLIPPED_SHARE, BLANK_SHARE = 0.15, 0.6
# A drawing has this share of blank patches, or repeats this share of its pixels beside edges.
_DRAWN_BLANKS, _DRAWN_REPEATS = 0.15, 0.45
# The level is measured at so many intensities, and in at least this share of the patches.
_BINS, _LEAST_FLAT_SHARE = 8, 0.04
# Frequencies above this quantile are the high ones.
_HIGH = 0.6
# Nine in ten normal values lie under this many standard deviations.
_NINE_IN_TEN = 1.3
# Differences between intensities or colours below this ratio are taken for chance.
_SIGNIFICANT = 1.15
# Gaussian noise has a kurtosis of 3, and passes this in a few patches of a hundred.
_STRIPED_KURTOSIS = 4.5
# The mean power over frequencies is near their median in noise, and far above it in stripes.
_UNEVEN = 2.0
# Between the two highest bands, the power of sand or grass falls by more than this.
_LEVEL = 1.3
# In the flattest parts of clean photographs, squared differences over two pixels are at least this
# many times those over one, and the scatter is at most so many grey levels.
_TEXTURE_GROWTH, _STRONGEST_TEXTURE = 1.45, 10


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
        coefficients = pixels @ basis.T
        energy = (coefficients.mean(0)[..., low] ** 2).sum(-1)
        share = ndimage.uniform_filter(whole.astype(np.float32), 3)
        around = ndimage.uniform_filter(np.where(whole, energy, 0), 3) / np.maximum(share, 0.01)
        clipped = ((pixels <= darkest) | (pixels >= brightest)).mean(-1).max(0) > CLIPPED_SHARE
        repeats = [(pixels[..., lag:] == pixels[..., :-lag]).all(0).mean(-1) for lag in lags]
        spoilt = clipped | _has_spike(pixels)
        parts.append([coefficients[:, whole], *(v[whole] for v in (around, spoilt, *repeats))])
    coefficients, activity, spoilt, near, far = (
        np.concatenate(arrays, axis=min(arrays[0].ndim - 1, 1))
        for arrays in zip(*parts, strict=True)
    )
    if len(activity) < (_FEWEST_PATCHES if np.isnan(pieces).any() else 1):
        return None
    # Borders, saturated areas and spikes hide the noise, unless they are nearly all there is.
    varied = near < BLANK_SHARE
    usable = varied & ~spoilt
    if usable.sum() <= 0.1 * varied.sum():
        usable = varied if varied.any() else ~varied
    # Noise repeats a value by chance, as often far as near; a drawing repeats it in runs.
    edged = near < 1
    in_runs = edged.any() and near[edged].mean() > max(_DRAWN_REPEATS, far[edged].mean() + 0.1)
    has_blanks = bool((near == 1).mean() > _DRAWN_BLANKS)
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


def white_noise(spectra: Spectra, blurred: bool, ceiling: float = np.inf) -> Noise:
    """A level above `ceiling` is believed only if some patches hold noise alone."""
    high = spectra.frequency >= np.quantile(spectra.frequency, _HIGH)
    low = ~high
    low[0] = False
    fine = spectra.coefficients[..., high]
    power = (fine**2).mean((0, 2))
    texture = (spectra.coefficients[..., low] ** 2).mean((0, 2)) if low.any() else power
    # The texture that pure noise stays under in about nine patches out of ten.
    allowance = 1 + _NINE_IN_TEN * np.sqrt(2 / max(low.sum() * len(fine), 1))

    # Fine stripes leave the low frequencies empty, but they fill only a few of the high ones.
    shares = fine**2 / np.maximum(power, np.finfo(power.dtype).tiny)[:, None]
    is_striped = (shares**2).mean((0, 2)) > _STRIPED_KURTOSIS
    texture = np.where(is_striped, np.maximum(texture, 2 * allowance * power), texture)

    curve = _intensity_curve(spectra.intensity, power, texture, allowance)
    gain = np.ones_like(power) if curve is None else np.interp(spectra.intensity, *curve)
    flat, pure = _flat_patches(power / gain**2, texture / gain**2, allowance)
    sigma = float(np.sqrt(np.mean(power[flat] / gain[flat] ** 2)))
    by_frequency = ((fine[:, flat] / gain[flat, None]) ** 2).mean((0, 1))
    if not blurred and sigma**2 > _UNEVEN * np.median(by_frequency):
        sigma, pure = float(np.sqrt(np.median(by_frequency))), False
    if not (pure or blurred) and spectra.may_be_drawn:
        return Noise(0.0, kind=NoiseKind.NONE)
    if not (pure or blurred):
        # The extrapolation errs low by about half as much as the plain figure errs high.
        floor = min(sigma, _floor_under_texture(spectra, flat))
        sigma = min((0.7 * floor**2 + 0.3 * sigma**2) ** 0.5, ceiling)
    colours = OPPONENT
    if len(fine) == 3 and sigma > 0:
        samples = (fine[:, flat] / gain[flat, None]).reshape(3, -1).astype(float)
        covariance = np.einsum("in,jn->ij", samples, samples)
        variances = np.linalg.eigvalsh(covariance)
        if variances[-1] > _SIGNIFICANT**2 * variances[0] and samples.size > 3000:
            colours = whitened_opponent(covariance)
    return Noise(sigma, curve=curve, colours=colours)


def is_level(spectra: Spectra) -> bool:
    """Whether the spectrum of the quieter patches has stopped falling at its high end.

    That of a texture goes on falling, so this is white noise, whatever lies under it.
    """
    frequency, quiet = spectra.frequency, spectra.activity <= np.median(spectra.activity)
    power = (spectra.coefficients[:, quiet] ** 2).mean((0, 1))
    high, highest = np.quantile(frequency, [_HIGH, 0.85])
    lower, upper = power[(frequency >= high) & (frequency < highest)], power[frequency >= highest]
    return bool(
        lower.size and 1 / _LEVEL < np.median(lower) / (np.median(upper) or np.inf) < _LEVEL
    )


def _flat_patches(power: Array, texture: Array, allowance: float) -> tuple[Array, bool]:
    """The least textured patches, and whether enough of them look like noise alone."""
    order = np.argsort(texture, kind="stable")
    counts = np.arange(1, len(order) + 1)
    passing = texture[order] <= allowance * np.cumsum(power[order]) / counts
    fewest = min(max(_FEWEST_PATCHES, int(_LEAST_FLAT_SHARE * len(order))), len(order))
    # The first stretch that passes: beyond it, texture raises the power that it is judged by.
    failing = np.flatnonzero(~passing[fewest - 1 :])
    count = fewest - 1 + failing[0] if len(failing) else len(order)
    return order[: max(count, fewest)], count >= fewest


def _floor_under_texture(spectra: Spectra, flat: Array) -> float:
    """With no flat patch: the constant in power = constant + c·radius^−α, as textures fall off."""
    radius = np.linalg.norm(
        np.indices(spectra.shape).reshape(len(spectra.shape), -1).T / spectra.shape, axis=1
    )
    power = (spectra.coefficients[:, flat] ** 2).mean((0, 1))
    used = (radius >= 0.3) & (power > 0)
    if used.sum() < 8:
        return np.inf
    radius, power = radius[used], power[used]
    fits = [
        _nonnegative_fit(np.stack([1 / power, radius**-fall / power], axis=1))
        for fall in (2, 2.5, 3, 4)
    ]
    return float(np.sqrt(min(fits, key=lambda fit: fit[1])[0][0]))


def _nonnegative_fit(columns: Array) -> tuple[Array, float]:
    """Two sizes ≥ 0 that bring positive columns nearest to 1, and the misfit.

    SciPy's `nnls` would take longer to import than a small image takes to restore.
    """
    both = np.linalg.lstsq(columns, np.ones(len(columns)), rcond=None)[0]
    alone = np.diag(columns.sum(0) / (columns**2).sum(0))
    fits = [(sizes, float(np.linalg.norm(columns @ sizes - 1))) for sizes in (both, *alone)]
    return min((fit for fit in fits if fit[0].min() >= 0), key=lambda fit: fit[1])


def _intensity_curve(
    intensity: Array, power: Array, texture: Array, allowance: float
) -> Array | None:
    """Factors on the typical noise, from the intensities that have patches of noise alone."""
    points = []
    for members in _intensity_bins(intensity):
        flat, pure = _flat_patches(power[members], texture[members], allowance)
        if pure and len(flat) >= 2 * _FEWEST_PATCHES:
            chosen = members[flat]
            points.append((intensity[chosen].mean(), np.sqrt(power[chosen].mean()), len(flat)))
    if len(points) < 2:
        return None
    centres, levels, counts = np.array(points).T
    if not levels.max() > _SIGNIFICANT * levels.min() > 0:
        return None
    return np.array([centres, levels / np.sqrt(np.average(levels**2, weights=counts))])


def _intensity_bins(intensity: Array) -> list[Array]:
    """Patch indices by intensity. Edges by rank and by value together serve any histogram."""
    darkest, brightest = np.quantile(intensity, [0.005, 0.995])
    ranks = np.quantile(intensity, np.linspace(0, 1, _BINS // 2 + 1)[1:-1])
    values = np.linspace(darkest, brightest, _BINS + 1)[1:-1]
    labels = np.searchsorted(np.sort(np.r_[ranks, values]), intensity)
    bins = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [members for members in bins if len(members) >= 4 * _FEWEST_PATCHES]


def white_noise_between_gaps(pieces: Sequence[Array], blurred: bool, grey_level: float) -> float:
    """With no whole patch: the scatter of known pixels about a smooth surface, in flat places.

    `grey_level` is that of an 8-bit picture, or else 0.
    """
    # With under 30% of its pixels, a patch has too few left once the surface is fitted.
    is_sparse = np.isnan(pieces).mean() >= 0.7
    shape = patch_shape(pieces, enlarge=2 if is_sparse else 1)
    basis, frequency = cosine_basis(shape)
    smooth = basis[frequency <= (2 if is_sparse or len(shape) == 3 else 3)].astype(float)
    pixels = np.concatenate(
        [windows(piece, shape, 3000 // len(pieces)).reshape(-1, basis.shape[1]) for piece in pieces]
    )
    known = ~np.isnan(pixels)
    freedom = known.sum(1) - len(smooth)
    varied = np.fmax.reduce(pixels, 1) > np.fmin.reduce(pixels, 1)
    usable = (freedom >= 4) & (varied | (varied.mean() < 0.1))
    if not usable.any():
        return 0.0
    values, design = np.nan_to_num(pixels[usable]), known[usable, :, None] * smooth.T
    normal = design.swapaxes(1, 2) @ design + 1e-9 * np.eye(len(smooth))
    fitted = design @ np.linalg.solve(normal, design.swapaxes(1, 2) @ values[..., None])
    # Scaled so that, in pure noise, a tenth of the patches fall below the true variance.
    variances = ((values - fitted[..., 0]) ** 2).sum(1) / chdtri(freedom[usable], 0.9)
    flat = pixels[usable][variances <= np.quantile(variances, 0.2)].reshape(-1, *shape)
    growth = 1.0 if blurred else _growth(flat)
    # What grows with distance is texture. Slopes alone give a growth of about 1.05.
    sigma = float(np.sqrt(np.quantile(variances, 0.1) * np.clip(1 - 0.6 * (growth - 1.05), 0.1, 1)))
    return 0.0 if growth > _TEXTURE_GROWTH and sigma < _STRONGEST_TEXTURE * grey_level else sigma


def _growth(patches: Array) -> float:
    """The mean squared difference over two pixels, over that over one. It is 1 for white noise."""
    sums, counts = np.zeros(2), np.zeros(2)
    for axis in range(1, patches.ndim):
        lines = np.moveaxis(patches, axis, 0)
        for lag in (1, 2):
            squares = (lines[lag:] - lines[:-lag]) ** 2
            sums[lag - 1] += np.nansum(squares)
            counts[lag - 1] += np.isfinite(squares).sum()
    if counts.min() < 100 or not sums[0]:
        return 1.0
    near, far = sums / counts
    return float(far / near)
