"""The noise in an image whose pixels were measured directly."""

from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.imaging.noise.photograph import (
    HARMFUL,
    Photograph,
    doubt_texture,
    sampled_values,
    stretched_step,
)
from csrecover.imaging.noise.spectrum import EVEN, Floor, find_floor
from csrecover.imaging.noise.white import (
    is_level,
    patch_spectra,
    white_noise,
    white_noise_between_gaps,
)
from csrecover.recovery.compression import Compression
from csrecover.recovery.noise import Noise

# Three planes measure a patch's energy more finely than one, so the same unevenness gives a higher
# `Floor.scatter` in colour than `EVEN`.
_EVEN_IN_COLOUR = 1.55
# The noise of a body's CT scan varies this much. It is removed if it is too faint to do harm.
_UNEVEN_NOISE = 2.0
# Within this factor of a limit, a floor is about as often noise as texture.
_NEARLY = 1.3
# If this share of the variance is the floor, it may be the subject: sand, paper or a surface.
_MOST_OF_IT = 0.5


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
    if blurred:
        return (photograph and photograph.noise()) or _white(pieces, blurred)
    floor = find_floor(pieces) if pieces[0].ndim > 2 else None
    noise = photograph and photograph.noise(floor)
    if noise is None and floor and _is_correlated_noise(floor, pieces, photograph):
        return floor.noise
    noise = noise or _white(pieces, blurred, photograph)
    if photograph:
        photograph.doubt_if_texture(noise)
    return noise


def _is_correlated_noise(
    floor: Floor, pieces: Sequence[Array], photograph: Photograph | None
) -> bool:
    """Whether to remove the floor. Either way, the user is told if that is in doubt."""
    if floor.is_white or floor.scatter > _UNEVEN_NOISE:
        return False
    values, sigma = sampled_values(pieces), floor.noise.sigma
    if photograph and photograph.is_bytes:
        if photograph.is_grain(sigma):
            return False
        is_bytes, level = True, sigma / photograph.grey_level
    else:
        is_bytes, level = False, sigma / (stretched_step(values) or sigma)
        if level <= HARMFUL:
            return True
    limit = _EVEN_IN_COLOUR if len(pieces[0]) == 3 else EVEN
    may_be_subject = sigma**2 > _MOST_OF_IT * values.var()
    if floor.scatter <= limit and not (may_be_subject and is_bytes):
        if level > HARMFUL and (floor.scatter > EVEN or may_be_subject):
            doubt_texture(level)
        return True
    is_mostly_blank = np.mean(values == values[len(values) // 2]) > 0.5
    if floor.scatter < _NEARLY * limit and level > HARMFUL and not is_mostly_blank:
        doubt(
            f"grain of about {level:.0f} grey levels in 255 could not be told from texture, so "
            "most of it was left; if it is noise, give its level as noise"
        )
    return False


def _white(pieces: Sequence[Array], blurred: bool, photograph: Photograph | None = None) -> Noise:
    spectra = patch_spectra(pieces)
    if spectra is None:
        return Noise(white_noise_between_gaps(pieces, blurred))
    if photograph is None or blurred:
        return white_noise(spectra, blurred)
    if is_level(spectra):
        return photograph.without_grain(white_noise(spectra, blurred))
    if photograph.is_surely_clean:
        return Noise(0.0, kind="none")
    white = white_noise(spectra, blurred, photograph.ceiling)
    return photograph.at_most_grain(photograph.without_grain(white))
