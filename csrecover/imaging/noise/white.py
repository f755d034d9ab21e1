"""White noise, measured at the high frequencies of patches whose low ones show no texture.

In white noise the two bands are independent, so choosing by one does not bias the other
(Ponomarenko et al., 2007; Colom and Buades, 2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import (
    BLANK_SHARE,
    CLIPPED_SHARE,
    PatchTable,
    each_plane,
    extremes,
)
from csrecover.recovery.colour import OPPONENT, whitened_opponent
from csrecover.recovery.moments import kurtosis
from csrecover.recovery.noise import Noise, NoiseKind, cosine_basis, patch_shape

# The limits below were chosen by hand, unless a derivation is given.
# Patches. More would not make the level more exact.
_MOST_PATCHES = 16000
# Patches. So many give a variance to about 6%.
_FEWEST_PATCHES = 24
# Pixels. A smaller image seldom has a flat area as large as a full patch, so it gets 4×4 ones.
_THUMBNAIL = 80 * 80
# The kurtosis of a patch's pixels above which it holds a star or a hot pixel. Noise has 3.
_SPIKY_KURTOSIS = 9
# The kurtosis of a patch's high frequencies above which it holds stripes. Noise has 3, and passes
# this in a few patches of a hundred.
_STRIPED_KURTOSIS = 4.5
# The mean power over the high frequencies, over their median, above which they hold stripes.
_STRIPED_POWER = 2.0
# A picture with over this share of blank patches may be a drawing.
_DRAWN_BLANKS = 0.15
# So may one in which this share of the pixels beside edges repeat their neighbour.
_DRAWN_REPEATS = 0.45
# The range of intensities is cut into so many bins, each with its own level.
_BINS = 8
# The level rests on at least this share of the patches.
_LEAST_FLAT_SHARE = 0.04
# Frequencies above this quantile are the high ones.
_HIGH = 0.6
# Those above this quantile are the finest.
_FINEST = 0.92
# Φ⁻¹(0.9): nine in ten normal values lie under this many standard deviations.
_NINE_IN_TEN = 1.3
# A smaller ratio between the levels at two intensities, or in two colours, is taken for chance.
_UNEQUAL_LEVELS = 1.15
# A level of over this many times the usual one may be that of thin, slanted lines, whose spectrum
# is flat too. See `_are_lines`.
_FAR_LOUDER = 8
# The ratio of powers between the two highest bands. Sand and grass fall by more, and noise by none.
_FLAT_RATIO = 1.3
# Squared differences over two pixels, over those over one. It is 1 for white noise, and above this
# in the flattest parts of clean photographs.
_TEXTURE_GROWTH = 1.45
# Grey levels of 255. Those parts scatter by no more than this.
_STRONGEST_TEXTURE = 10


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
    table = PatchTable.overlapping(pieces, shape, _MOST_PATCHES // len(pieces))
    whole = table.is_whole
    if whole.sum() < (1 if whole.all() else _FEWEST_PATCHES):
        return None
    pixels = table.pixels[:, whole]
    coefficients = pixels @ basis.T
    total, count = table.neighbourhood((coefficients.mean(0)[:, low] ** 2).sum(1), whole)
    activity = total / count
    is_clipped = table.share_at(*extremes(pieces)).max(0)[whole] > CLIPPED_SHARE
    spoilt = is_clipped | _has_spike(pixels)
    near, far = (table.repeats(lag)[whole] for lag in (1, len(frequency) // 2))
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
    limit = np.clip(pixels.shape[-1] / 3, 4, _SPIKY_KURTOSIS)
    return (kurtosis(pixels - pixels.mean(-1, keepdims=True)) > limit).any(0)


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
    if not blurred and sigma**2 > _STRIPED_POWER * np.median(by_frequency):
        sigma, pure = float(np.sqrt(np.median(by_frequency))), False
    if not (pure or blurred) and spectra.may_be_drawn:
        return Noise(0.0, kind=NoiseKind.NONE)
    if not (pure or blurred):
        # The extrapolation is biased low, by about half as much as the first figure is high.
        beneath = min(sigma, _level_under_texture(spectra, flat))
        sigma = min((0.7 * beneath**2 + 0.3 * sigma**2) ** 0.5, ceiling)
    colours = OPPONENT
    if len(fine) == 3 and sigma > 0:
        samples = (fine[:, flat] / gain[flat, None]).reshape(3, -1).astype(float)
        covariance = np.einsum("in,jn->ij", samples, samples)
        variances = np.linalg.eigvalsh(covariance)
        if variances[-1] > _UNEQUAL_LEVELS**2 * variances[0] and samples.size > 3000:
            colours = whitened_opponent(covariance)
    return Noise(sigma, curve=curve, colours=colours)


def finest_level(pieces: Sequence[Array]) -> float:
    """An upper bound on white noise: the level at the highest frequencies, where a scene has least.

    No patch is chosen, so it holds where few are flat. It is infinite if too few are whole.
    """
    shape = patch_shape(pieces)
    basis, frequency = cosine_basis(shape)
    table = PatchTable.overlapping(pieces, shape, _MOST_PATCHES // len(pieces))
    is_finest = frequency >= np.quantile(frequency, _FINEST)
    if table.is_whole.sum() < _FEWEST_PATCHES:
        return np.inf
    power = np.mean((table.pixels[:, table.is_whole] @ basis[is_finest].T) ** 2, dtype=float)
    # Overlapping patches give no more independent values than there are pixels in that band.
    freedom = table.is_whole.sum() * is_finest.mean()
    return float(np.sqrt(power * (1 + _NINE_IN_TEN * (2 / freedom) ** 0.5)))


def has_flat_tail(spectra: Spectra) -> bool:
    """Whether the spectrum of the quieter patches has stopped falling at its high end.

    That of a texture goes on falling, so this is white noise, whatever lies under it.
    """
    frequency, quiet = spectra.frequency, spectra.activity <= np.median(spectra.activity)
    power = (spectra.coefficients[:, quiet] ** 2).mean((0, 1))
    high, highest = np.quantile(frequency, [_HIGH, 0.85])
    lower, upper = power[(frequency >= high) & (frequency < highest)], power[frequency >= highest]
    return bool(
        lower.size
        and 1 / _FLAT_RATIO < np.median(lower) / (np.median(upper) or np.inf) < _FLAT_RATIO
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


def _level_under_texture(spectra: Spectra, flat: Array) -> float:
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
    is_noise = ~_are_lines(centres, levels, counts)
    centres, levels, counts = centres[is_noise], levels[is_noise], counts[is_noise]
    if not levels.max() > _UNEQUAL_LEVELS * levels.min() > 0:
        return None
    return np.array([centres, levels / np.sqrt(np.average(levels**2, weights=counts))])


def _are_lines(centres: Array, levels: Array, counts: Array) -> Array:
    """Which levels lie far above the usual one, and rise by more than their intensity changes.

    A line across a patch of side n raises its level √n times as much as its mean. Noise rises more
    slowly than the intensity, or at most as fast, as speckle does.
    """
    usual = np.median(np.repeat(levels, counts.astype(int)))
    change = np.abs(centres - centres[np.abs(levels - usual).argmin()])
    return (levels > _FAR_LOUDER * usual) & (levels - usual > change)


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
    table = PatchTable.overlapping(each_plane(pieces), shape, 3000 // len(pieces))
    pixels, varied = table.pixels[0], table.varies[0]
    known = ~np.isnan(pixels)
    freedom = known.sum(1) - len(smooth)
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
