"""White noise, measured at the high frequencies of patches whose low ones show no texture.

In white noise the two bands are independent, so choosing by one does not bias the other.
"""

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import FEWEST_PATCHES, Spectra
from csrecover.recovery.colour import OPPONENT, whitened_opponent
from csrecover.recovery.noise import Noise

_BINS = 8
_LEAST_FLAT_SHARE = 0.04
# Differences between intensities or colours below this ratio are taken for chance.
_SIGNIFICANT = 1.15
# Gaussian noise has a kurtosis of 3, and passes this in a few patches of a hundred.
_STRIPED_KURTOSIS = 4.5
# The mean power over frequencies is near their median in noise, and far above it in stripes.
_UNEVEN = 2.0
# Between the two highest bands, the power of sand or grass falls by more than this.
_LEVEL = 1.3


def white_noise(spectra: Spectra, blurred: bool, ceiling: float = np.inf) -> Noise:
    """A level above `ceiling` is believed only if some patches hold noise alone."""
    high = spectra.frequency >= np.quantile(spectra.frequency, 0.6)
    low = ~high
    low[0] = False
    fine = spectra.coefficients[..., high]
    power = (fine**2).mean((0, 2))
    texture = (spectra.coefficients[..., low] ** 2).mean((0, 2)) if low.any() else power
    # The texture that pure noise stays under in about nine patches out of ten.
    allowance = 1 + 1.3 * np.sqrt(2 / max(low.sum() * len(fine), 1))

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
        return Noise(0.0, kind="none")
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
    high, highest = np.quantile(frequency, [0.6, 0.85])
    lower, upper = power[(frequency >= high) & (frequency < highest)], power[frequency >= highest]
    return bool(
        lower.size and 1 / _LEVEL < np.median(lower) / (np.median(upper) or np.inf) < _LEVEL
    )


def _flat_patches(power: Array, texture: Array, allowance: float) -> tuple[Array, bool]:
    """The least textured patches, and whether enough of them look like noise alone."""
    order = np.argsort(texture, kind="stable")
    counts = np.arange(1, len(order) + 1)
    passing = texture[order] <= allowance * np.cumsum(power[order]) / counts
    fewest = min(max(FEWEST_PATCHES, int(_LEAST_FLAT_SHARE * len(order))), len(order))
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
    for members in intensity_bins(intensity):
        flat, pure = _flat_patches(power[members], texture[members], allowance)
        if pure and len(flat) >= 2 * FEWEST_PATCHES:
            chosen = members[flat]
            points.append((intensity[chosen].mean(), np.sqrt(power[chosen].mean()), len(flat)))
    if len(points) < 2:
        return None
    centres, levels, counts = np.array(points).T
    if not levels.max() > _SIGNIFICANT * levels.min() > 0:
        return None
    return np.array([centres, levels / np.sqrt(np.average(levels**2, weights=counts))])


def intensity_bins(intensity: Array) -> list[Array]:
    """Patch indices by intensity. Edges by rank and by value together serve any histogram."""
    darkest, brightest = np.quantile(intensity, [0.005, 0.995])
    ranks = np.quantile(intensity, np.linspace(0, 1, _BINS // 2 + 1)[1:-1])
    values = np.linspace(darkest, brightest, _BINS + 1)[1:-1]
    labels = np.searchsorted(np.sort(np.r_[ranks, values]), intensity)
    bins = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [members for members in bins if len(members) >= 4 * FEWEST_PATCHES]
