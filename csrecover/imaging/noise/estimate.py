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
from csrecover.recovery.noise import Noise, NoiseKind

# Three planes measure a patch's energy more finely than one, so the same unevenness gives a higher
# `Floor.scatter` in colour than `EVEN`.
_EVEN_IN_COLOUR = 1.55
# A rotated frame's noise scatters up to this much, and its power falls by less over an octave than
# that of nine in ten clean pictures.
_EVEN_IF_RESAMPLED, _RESAMPLED_FALL = 1.45, 2.4
# The noise of a body's CT scan scatters this much. It is removed if it is too faint to do harm, and
# if its power falls by less over an octave than a clean picture's does.
_UNEVEN_NOISE, _GENTLE_FALL = 2.0, 4.5
# A floor that scatters less than this may well be noise, so the user is told if it stays.
# It takes more where the networks call the picture clean, or the floor is as smooth as a scene.
_PERHAPS_NOISE, _PERHAPS_IF_CLEAN, _PERHAPS_IF_SMOOTH = 1.7, 1.45, 1.2
# If this share of the variance is the floor, it may be the subject: sand, paper or a surface.
_MOST_OF_IT = 0.5
# The power of the floor's colours, as a share of its brightness's: in a grey picture that is stored
# as colour, and at the least in noise.
_NO_COLOUR, _LEAST_COLOUR = 1e-6, 0.06
# The networks are this sure of planks or brickwork, and seldom of noise.
_SURELY_CLEAN = 0.95
# The shadows between grains make the skewness less than this. Noise has none, or a positive one.
_SHADOWED = -0.15
# A picture with under this share of a byte's levels, whose noise varies with them, holds a few
# counts that were resampled, and is no photograph.
_FEW_LEVELS = 0.25
# A plot's paper takes up more of it than this, and the air around a body in a scan less.
_MOSTLY_BLANK = 0.75
# Two estimates within this factor agree.
_AGREE = 1.15
# `Floor.fall` is 1 for white noise, and under this with a scene beneath it.
_FLAT_FALL = 1.5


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


def noise_between_frames(
    frames: Sequence[Array], following: Sequence[Array], within: Noise, is_sure: bool
) -> Noise | None:
    """From the differences of real frames, in which whatever stands still cancels.

    It is `within`, the estimate from single frames, if that agrees. It is None if too much moves,
    or if the noise does not change between frames. `is_sure` says that `within` raised no doubt.
    """
    pairs = list(zip(frames, following, strict=True))
    floor = find_floor([(a - b) / 2**0.5 for a, b in pairs], [(a + b) / 2 for a, b in pairs])
    if floor is None or floor.is_smooth or floor.scatter > _most_scatter(frames):
        return None
    noise = floor.noise
    # A fine texture that moves differs between frames as noise does.
    if noise.sigma**2 > _MOST_OF_IT * sampled_values(frames).var():
        return None
    if 1 / _AGREE < within.sigma / noise.sigma < _AGREE:
        return within
    # White noise shows in a single frame, so what the differences add to it is motion.
    if (
        floor.is_white
        and is_sure
        and within.kind is NoiseKind.WHITE
        and 0 < within.sigma < noise.sigma
    ):
        return None
    # No scene is white, so white noise that the differences lack is a sensor's fixed pattern.
    if within.sigma > noise.sigma and (own := find_floor(frames)) and own.fall < _FLAT_FALL:
        return None
    return Noise(noise.sigma, curve=noise.curve) if floor.is_white else noise


def _most_scatter(pieces: Sequence[Array]) -> float:
    return _EVEN_IN_COLOUR if len(pieces[0]) == 3 else EVEN


@dataclass(frozen=True)
class _Grain:
    """A floor that may be correlated noise, with its `level` in grey levels of 255."""

    floor: Floor
    level: float
    is_bytes: bool
    chance_of_clean: float
    most_scatter: float
    values: Array

    @classmethod
    def of(
        cls, floor: Floor, pieces: Sequence[Array], photograph: Photograph | None
    ) -> "_Grain | None":
        sigma = floor.noise.sigma
        if floor.is_white:
            return None
        values = sampled_values(pieces)
        step, is_bytes = stretched_step(values), False
        chance = photograph.chance_of_clean_bytes if photograph else 0.0
        if photograph and photograph.is_bytes:
            is_counts = floor.noise.curve is not None and step < _FEW_LEVELS * photograph.grey_level
            if not is_counts and photograph.is_grain(sigma):
                return None
            step, is_bytes = (step, False) if is_counts else (photograph.grey_level, True)
        return cls(floor, sigma / (step or sigma), is_bytes, chance, _most_scatter(pieces), values)

    def is_noise(self) -> bool:
        """If it is taken for noise on weak evidence, the user is told."""
        scatter, is_faint = self.floor.scatter, self.level <= HARMFUL
        if self.floor.is_smooth:
            return False
        if is_faint and not self.is_bytes and self.floor.fall < _GENTLE_FALL:
            return scatter <= _UNEVEN_NOISE
        may_be_subject = self.floor.noise.sigma**2 > _MOST_OF_IT * self.values.var()
        is_resampled = not self.is_bytes and self.floor.fall < _RESAMPLED_FALL
        limit = max(self.most_scatter, _EVEN_IF_RESAMPLED * is_resampled)
        if scatter > limit or (may_be_subject and (self.is_bytes or self._has_shadows)):
            return False
        if self.is_bytes and self._looks_like_a_surface:
            return False
        if not is_faint and (scatter > EVEN or may_be_subject):
            doubt_texture(self.level)
        return True

    @property
    def _looks_like_a_surface(self) -> bool:
        """Shading lies in brightness alone, where the noise of a sensor has colours too."""
        assert self.floor.noise.spectrum is not None
        brightness, *colours = (self.floor.noise.spectrum**2).mean(1)
        is_shading = _NO_COLOUR < sum(colours) / brightness < _LEAST_COLOUR
        return is_shading or (self.chance_of_clean > _SURELY_CLEAN and self.floor.shows_scene)

    @property
    def _has_shadows(self) -> bool:
        centred = self.values - self.values.mean()
        return bool(np.mean((centred / centred.std()) ** 3) < _SHADOWED)

    def doubt_if_left(self, removed: Noise) -> None:
        is_drawn = np.mean(self.values == np.median(self.values)) > _MOSTLY_BLANK
        # A smooth floor over plain white noise is a soft scene.
        enough = self.floor.noise.sigma / (4 if self.floor.is_smooth else 2)
        stays = self.level > HARMFUL and removed.sigma < enough
        limit = _PERHAPS_NOISE if self.chance_of_clean <= _SURELY_CLEAN else _PERHAPS_IF_CLEAN
        limit = _PERHAPS_IF_SMOOTH if self.floor.is_smooth else limit
        if stays and self.floor.scatter < limit and not is_drawn:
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
        return Noise(0.0, kind=NoiseKind.NONE)
    white = white_noise(spectra, blurred, photograph.ceiling)
    return photograph.at_most_grain(photograph.without_grain(white))
