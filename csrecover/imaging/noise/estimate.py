"""The additive noise of pixels: a camera's or JPEG's, or else correlated, or else white."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.imaging.noise.patches import without_empty_lines
from csrecover.imaging.noise.photograph import (
    HARMFUL,
    Photograph,
    doubt_texture,
    sampled_values,
    stretched_step,
)
from csrecover.imaging.noise.spectrum import NOISE_SCATTER, QuietSpectrum, quiet_spectrum
from csrecover.imaging.noise.white import (
    finest_level,
    has_flat_tail,
    patch_spectra,
    white_noise,
    white_noise_between_gaps,
)
from csrecover.recovery.compression import Compression
from csrecover.recovery.noise import Noise, NoiseKind, patch_shape

# The limits below were chosen by hand, with photographs, CT slices and plates in view.
# tuning/spectrum.py prints the scatter and the roll-off of noise and of textures.
# `NOISE_SCATTER` for colour. Three planes measure a patch's energy more finely than one, so the
# same unevenness gives a higher scatter.
_COLOUR_SCATTER = 1.55
# The noise of a rotated frame scatters up to this much.
_RESAMPLED_SCATTER = 1.45
# Its roll-off is under this, and that of nine in ten clean pictures is above.
_RESAMPLED_ROLL_OFF = 2.4
# The noise of a body's CT scan scatters up to this much.
_CT_SCATTER = 2.0
# Its roll-off is under this.
_CT_ROLL_OFF = 4.5
# The roll-off of white noise is 1, and under this with a scene beneath it.
_WHITE_ROLL_OFF = 1.5
# The steps between neighbours have a kurtosis of 3 or less in noise, and above this among edges.
_EDGE_KURTOSIS = 4.0
# Under this `QuietSpectrum.prominence`, no feature stands out of the grain. Noise alone has 1.6.
_LEAST_PROMINENCE = 2.0
# Grain that was left may well be noise if it scatters less than this, and the user is warned.
_SUSPECT_SCATTER = 1.7
# The same where the networks are sure that the picture is clean.
_SUSPECT_IF_CLEAN = 1.45
# The same where the grain is as smooth as a scene.
_SUSPECT_IF_SMOOTH = 1.2
# Grain that holds this share of the image's variance may be its subject: sand, paper or a surface.
_SUBJECT_SHARE = 0.5
# The power of the grain's colours over that of its brightness is above this in a sensor's noise.
_LEAST_COLOUR = 0.06
# Under this, it is a grey picture that is stored as colour.
_NO_COLOUR = 1e-6
# The networks give planks and brickwork this probability of being clean, and seldom noise.
_SURELY_CLEAN = 0.95
# The shadows between grains make the skewness less than this. Noise has none, or a positive one.
_SHADOWED_SKEWNESS = -0.15
# A picture that spans under this share of a byte's levels, and whose noise varies with them, holds
# a few counts that were resampled. It is no photograph.
_FEW_LEVELS = 0.25
# A plot's paper takes up more than this share of it, and the air around a body in a scan less.
_MOSTLY_BLANK = 0.75
# Two estimates of a level agree if they lie within this factor.
_AGREEMENT = 1.15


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
    quiet = quiet_spectrum(pieces) if pieces[0].ndim > 2 else None
    noise = photograph and photograph.noise(quiet)
    grain = _Grain.of(quiet, pieces, photograph) if quiet and not noise else None
    if grain and grain.is_noise():
        grain.doubt_if_removed()
        return grain.quiet.noise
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
    quiet = quiet_spectrum([(a - b) / 2**0.5 for a, b in pairs], [(a + b) / 2 for a, b in pairs])
    if quiet is None or quiet.is_smooth or quiet.scatter > _most_scatter(frames):
        return None
    noise = quiet.noise
    # A fine texture that moves differs between frames as noise does.
    if noise.sigma**2 > _SUBJECT_SHARE * sampled_values(frames).var():
        return None
    if 1 / _AGREEMENT < within.sigma / noise.sigma < _AGREEMENT:
        return within
    # White noise shows in a single frame, so what the differences add to it is motion.
    if (
        quiet.is_white
        and is_sure
        and within.kind is NoiseKind.WHITE
        and 0 < within.sigma < noise.sigma
    ):
        return None
    # No scene is white, so white noise that the differences lack is a sensor's fixed pattern.
    if (
        within.sigma > noise.sigma
        and (own := quiet_spectrum(frames))
        and own.roll_off < _WHITE_ROLL_OFF
    ):
        return None
    return Noise(noise.sigma, curve=noise.curve) if quiet.is_white else noise


def _most_scatter(pieces: Sequence[Array]) -> float:
    return _COLOUR_SCATTER if len(pieces[0]) == 3 else NOISE_SCATTER


@dataclass(frozen=True)
class _Grain:
    """A quiet spectrum that may be correlated noise, with its `level` in grey levels of 255."""

    quiet: QuietSpectrum
    level: float
    is_bytes: bool
    chance_of_clean: float
    most_scatter: float
    values: Array

    @classmethod
    def of(
        cls, quiet: QuietSpectrum, pieces: Sequence[Array], photograph: Photograph | None
    ) -> "_Grain | None":
        sigma = quiet.noise.sigma
        if quiet.is_white:
            return None
        values = sampled_values(pieces)
        step, is_bytes = stretched_step(values), False
        chance = photograph.chance_of_clean_bytes if photograph else 0.0
        if photograph and photograph.is_bytes:
            is_counts = quiet.noise.curve is not None and step < _FEW_LEVELS * photograph.grey_level
            if not is_counts and photograph.is_grain(sigma):
                return None
            step, is_bytes = (step, False) if is_counts else (photograph.grey_level, True)
        return cls(quiet, sigma / (step or sigma), is_bytes, chance, _most_scatter(pieces), values)

    @property
    def is_faint(self) -> bool:
        return self.level <= HARMFUL

    @property
    def may_be_subject(self) -> bool:
        return bool(self.quiet.noise.sigma**2 > _SUBJECT_SHARE * self.values.var())

    def is_noise(self) -> bool:
        """The first test that applies decides. If none does, it is noise."""
        return next((verdict for applies, verdict in _GRAIN_TESTS if applies(self)), True)

    def doubt_if_removed(self) -> None:
        is_alone = self.may_be_subject or self.quiet.prominence < _LEAST_PROMINENCE
        if not self.is_faint and (self.quiet.scatter > NOISE_SCATTER or is_alone):
            doubt_texture(self.level)

    def doubt_if_left(self, removed: Noise) -> None:
        is_drawn = np.mean(self.values == np.median(self.values)) > _MOSTLY_BLANK
        # Smooth grain over plain white noise is a soft scene, unless it is far the stronger.
        enough = self.quiet.noise.sigma / (4 if self.quiet.is_smooth else 2)
        stays = self.level > HARMFUL and removed.sigma < enough
        limit = _SUSPECT_SCATTER if self.chance_of_clean <= _SURELY_CLEAN else _SUSPECT_IF_CLEAN
        limit = _SUSPECT_IF_SMOOTH if self.quiet.is_smooth else limit
        if stays and self.quiet.scatter < limit and not (is_drawn or _is_made_of_edges(self)):
            doubt(
                f"grain of about {self.level:.0f} grey levels in 255 could not be told from "
                "texture, so most of it was left; if it is noise, give its level as noise"
            )


def _is_as_smooth_as_a_scene(grain: _Grain) -> bool:
    """The roll-off, against that of noise that was smoothed over 1.3 pixels."""
    return grain.quiet.is_smooth


def _is_made_of_edges(grain: _Grain) -> bool:
    """The kurtosis of the steps between neighbours, against that of Gaussian noise."""
    return grain.quiet.step_kurtosis > _EDGE_KURTOSIS


def _is_faint_as_in_ct(grain: _Grain) -> bool:
    """The level, the roll-off and the scatter. To remove so little in error does no harm."""
    is_like_ct = grain.quiet.roll_off < _CT_ROLL_OFF and grain.quiet.scatter <= _CT_SCATTER
    return grain.is_faint and not grain.is_bytes and is_like_ct


def _is_uneven(grain: _Grain) -> bool:
    """The scatter of the patches' energies, against the χ² law of stationary Gaussian noise."""
    is_resampled = not grain.is_bytes and grain.quiet.roll_off < _RESAMPLED_ROLL_OFF
    return grain.quiet.scatter > max(grain.most_scatter, _RESAMPLED_SCATTER * is_resampled)


def _is_the_subject(grain: _Grain) -> bool:
    """Its share of the variance, in a photograph or where skewness shows shadows between grains."""
    if not grain.may_be_subject:
        return False
    centred = grain.values - grain.values.mean()
    return grain.is_bytes or bool(np.mean((centred / centred.std()) ** 3) < _SHADOWED_SKEWNESS)


def _is_a_rough_surface(grain: _Grain) -> bool:
    """The prominence and the roll-off. Terrain and clouds are Gaussian, with nothing on them."""
    is_alone = grain.quiet.prominence < _LEAST_PROMINENCE
    return is_alone and not grain.is_faint and grain.quiet.roll_off > _CT_ROLL_OFF


def _is_shading(grain: _Grain) -> bool:
    """The power of its colours. Shading lies in brightness alone, and a sensor's noise does not."""
    assert grain.quiet.noise.spectrum is not None
    brightness, *colours = (grain.quiet.noise.spectrum**2).mean(1)
    return grain.is_bytes and bool(_NO_COLOUR < sum(colours) / brightness < _LEAST_COLOUR)


def _is_a_clean_surface(grain: _Grain) -> bool:
    """The networks' probability of a clean picture, unless the grain is as even as pure noise."""
    return grain.is_bytes and grain.chance_of_clean > _SURELY_CLEAN and grain.quiet.shows_scene


# Each test, and whether the grain is noise if it applies.
_GRAIN_TESTS = (
    (_is_as_smooth_as_a_scene, False),
    (_is_made_of_edges, False),
    (_is_faint_as_in_ct, True),
    (_is_uneven, False),
    (_is_the_subject, False),
    (_is_a_rough_surface, False),
    (_is_shading, False),
    (_is_a_clean_surface, False),
)


def _white(pieces: Sequence[Array], blurred: bool, photograph: Photograph | None = None) -> Noise:
    spectra = patch_spectra(pieces)
    if spectra is None:
        step = photograph.grey_level if photograph and photograph.is_bytes else 0
        sigma = white_noise_between_gaps(pieces, blurred, step)
        # Texture can only raise each of these estimates.
        closed = without_empty_lines(pieces)
        if spectra := patch_spectra(closed):
            sigma = min(sigma, white_noise(spectra, blurred).sigma, finest_level(closed))
        return Noise(sigma)
    if photograph is None or blurred:
        return white_noise(spectra, blurred)
    is_flat = has_flat_tail(spectra)
    if photograph.is_surely_clean and not is_flat:
        return Noise(0.0, kind=NoiseKind.NONE)
    white = white_noise(spectra, blurred, np.inf if is_flat else photograph.ceiling)
    if spectra.shape != patch_shape(pieces):
        # The small patches of a thumbnail part the noise from a texture poorly.
        white = replace(white, sigma=min(white.sigma, finest_level(pieces)))
    white = photograph.without_grain(white)
    return white if is_flat else photograph.at_most_grain(white)
