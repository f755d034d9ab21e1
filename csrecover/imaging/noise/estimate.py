"""The noise in an image whose pixels were measured directly."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import cosine_basis, patch_spectra
from csrecover.imaging.noise.photograph import Photograph
from csrecover.imaging.noise.white import is_level, white_noise
from csrecover.recovery.compression import Compression
from csrecover.recovery.noise import Noise, patch_shape, windows


def estimate_noise(
    pieces: Sequence[Array],
    blurred: bool = False,
    compression: Compression | None = None,
    grey_level: float = 1.0,
) -> Noise:
    """From equally sized pieces of shape (planes, *space), with NaN for missing pixels.

    Nothing is taken off for the texture of a `blurred` image: it has little, and to undo a blur
    against too low a level costs far more than against too high a one. `compression` is what the
    file said, and `grey_level` the unit of its tables; its blocks must lie alike in all the pieces.
    """
    if np.iscomplexobj(pieces[0]):
        parts = [np.stack([piece[0].real, piece[0].imag]) for piece in pieces]
        # A real image stored as complex has noise in one part only.
        parts = parts if np.nan_to_num(parts)[:, 1].any() else [part[:1] for part in parts]
        return Noise(_white(parts, blurred).sigma)
    may_be_photograph = pieces[0].ndim == 3 and len(pieces[0]) in (1, 3)
    photograph = Photograph.of(pieces, compression, grey_level) if may_be_photograph else None
    noise = (photograph and photograph.noise()) or _white(pieces, blurred, photograph)
    if photograph and not blurred:
        photograph.doubt_if_texture(noise)
    return noise


def _white(pieces: Sequence[Array], blurred: bool, photograph: Photograph | None = None) -> Noise:
    spectra = patch_spectra(pieces)
    if spectra is None:
        return Noise(_scatter_about_smooth_fits(pieces, blurred))
    if photograph is None or blurred:
        return white_noise(spectra, blurred)
    if is_level(spectra):
        return photograph.without_grain(white_noise(spectra, blurred))
    if photograph.is_surely_clean:
        return Noise(0.0, kind="none")
    white = white_noise(spectra, blurred, photograph.ceiling)
    return photograph.at_most_grain(photograph.without_grain(white))


def _scatter_about_smooth_fits(pieces: Sequence[Array], blurred: bool) -> float:
    """With no whole patch: the scatter of known pixels about a smooth surface, in flat places."""
    known_share = 1 - float(np.isnan(pieces).mean())
    shape = patch_shape(pieces, enlarge=1 if known_share > 0.3 else 2)
    basis, frequency = cosine_basis(shape)
    smooth = basis[frequency <= (3 if known_share > 0.3 and len(shape) < 3 else 2)].astype(float)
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
    return float(
        np.sqrt(np.quantile(variances, 0.1) * (1 if blurred else _uncorrelated_share(flat)))
    )


def _uncorrelated_share(patches: Array) -> float:
    """Texture differs more over two pixels than over one; noise does not."""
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
    return float(np.clip(1 - 0.6 * (far / near - 1.05), 0.1, 1))
