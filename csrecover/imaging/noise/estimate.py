"""The noise in an image whose pixels were measured directly."""

from collections.abc import Sequence
from dataclasses import dataclass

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
# The noise of a body's CT scan scatters this much. It is removed if it is too faint to do harm, and
# if its power falls by less over an octave than a clean picture's does.
_UNEVEN_NOISE, _GENTLE_FALL = 2.0, 4.5
# A floor that scatters less than this may well be noise, so the user is told if it stays.
_PERHAPS_NOISE = 1.7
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
    grain = _Grain.of(floor, pieces, photograph) if floor and not noise else None
    if grain and grain.is_noise():
        return grain.floor.noise
    noise = noise or _white(pieces, blurred, photograph)
    if photograph:
        photograph.doubt_if_texture(noise)
    if grain:
        grain.doubt_if_left(noise)
    return noise


@dataclass(frozen=True)
class _Grain:
    """A floor that may be correlated noise, with its `level` in grey levels of 255."""

    floor: Floor
    level: float
    is_bytes: bool
    is_colour: bool
    values: Array

    @classmethod
    def of(
        cls, floor: Floor, pieces: Sequence[Array], photograph: Photograph | None
    ) -> "_Grain | None":
        sigma = floor.noise.sigma
        if floor.is_white or (photograph and photograph.is_grain(sigma)):
            return None
        values, is_bytes = sampled_values(pieces), bool(photograph and photograph.is_bytes)
        step = photograph.grey_level if photograph else stretched_step(values)
        return cls(floor, sigma / (step or sigma), is_bytes, len(pieces[0]) == 3, values)

    def is_noise(self) -> bool:
        """If it is taken for noise on weak evidence, the user is told."""
        scatter, is_faint = self.floor.scatter, self.level <= HARMFUL
        if is_faint and not self.is_bytes and self.floor.fall < _GENTLE_FALL:
            return scatter <= _UNEVEN_NOISE
        may_be_subject = self.floor.noise.sigma**2 > _MOST_OF_IT * self.values.var()
        limit = _EVEN_IN_COLOUR if self.is_colour else EVEN
        if scatter > limit or (may_be_subject and self.is_bytes):
            return False
        if not is_faint and (scatter > EVEN or may_be_subject):
            doubt_texture(self.level)
        return True

    def doubt_if_left(self, removed: Noise) -> None:
        is_drawn = np.mean(self.values == np.median(self.values)) > 0.5
        stays = self.level > HARMFUL and removed.sigma < self.floor.noise.sigma / 2
        if stays and self.floor.scatter < _PERHAPS_NOISE and not is_drawn:
            doubt(
                f"grain of about {self.level:.0f} grey levels in 255 could not be told from "
                "texture, so most of it was left; if it is noise, give its level as noise"
            )


def _white(pieces: Sequence[Array], blurred: bool, photograph: Photograph | None = None) -> Noise:
    spectra = patch_spectra(pieces)
    if spectra is None:
        step = photograph.grey_level if photograph and photograph.is_bytes else 0
        return Noise(white_noise_between_gaps(pieces, blurred, step))
    if photograph is None or blurred:
        return white_noise(spectra, blurred)
    if is_level(spectra):
        return photograph.without_grain(white_noise(spectra, blurred))
    if photograph.is_surely_clean:
        return Noise(0.0, kind="none")
    white = white_noise(spectra, blurred, photograph.ceiling)
    return photograph.at_most_grain(photograph.without_grain(white))
