"""The noise of a photograph: the camera's, JPEG's, both or neither."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.imaging.jpeg.detect import find_compression
from csrecover.imaging.noise.camera import CELL, Reading, describe_cells, read_noise
from csrecover.imaging.noise.spectrum import QuietSpectrum
from csrecover.recovery.colour import YCBCR, mix
from csrecover.recovery.compression import BLOCK, Compression, artefact_spectrum
from csrecover.recovery.noise import Noise, NoiseKind
from csrecover.recovery.operators.sampling import fill

# Y, Cb and Cr, each scaled so that an error in it is as large as the error it makes in RGB.
_WEIGHTS = np.linalg.norm(np.linalg.inv(YCBCR), axis=0)
_COLOURS = _WEIGHTS[:, None] * YCBCR
# Factors on the camera's noise and on JPEG's, in Y and in Cb and Cr. Scored by tuning/margins.py.
_MARGINS = {"camera": (1.0, 1.5), "jpeg": (0.75, 0.75)}

# The limits below were chosen by hand, with public sets of real captures in view. Levels are grey
# levels of 255, and probabilities are those that the networks of camera.py give.
# Cells, as in 48×48 pixels, from which the networks can tell white noise from texture.
_FEWEST_CELLS = 9
# Cells, as in 80×80 pixels, from which they can tell camera noise.
_FEWEST_FOR_CAMERA = 25
# The level of a good photograph's own grain. To remove it in error leaves 20·log(255/2.5) = 40 dB.
_GRAIN = 2.5
# Correlated grain is kept up to these levels, as the probability of no noise goes from 0 to 1.
_CORRELATED_GRAIN = (3.0, 5.0)
# To remove noise of this level in error is visible.
HARMFUL = 4.0
# Camera noise under this level is kept, where it could be the picture's own grain.
_FAINTEST_CAMERA = 2.0
# So is camera noise whose `QuietSpectrum.scatter` is above this, as no real capture's was.
_CAMERA_SCATTER = 1.7
# Ratios of the camera's noise to JPEG's, and for each the probability of it that is required. Far
# below 1, JPEG has removed it already. Far above, a mistake costs more than there is to gain.
_REQUIRED_BY_RATIO = ((0.35, 0.5, 1, 2), (1, 0.5, 0.5, 0.7))
# The probability required in a grey JPEG, where film grain and sand look just like camera noise.
_REQUIRED_IN_GREY = 0.95
# The probability of white noise required to remove more than grain, where every patch has texture.
_REQUIRED_FOR_WHITE = 0.7
# The probability of no noise that overrules a few patches which look like noise alone.
_SURELY_CLEAN = 0.85
# The probability of no noise above which the user is warned of harmful smoothing.
_PERHAPS_CLEAN = 1 / 3
# The share of doubtful camera noise that is removed. At this strength a clean JPEG still gains.
_CAUTIOUS_STRENGTH = 0.5
# The probability under which camera noise is doubtful, without JPEG.
_SURE_OF_CAMERA = 0.9
# The same for faint noise in a fine JPEG.
_SURE_IN_FINE_JPEG = 0.97
# The level under which noise in a fine JPEG is faint.
_FAINT_IN_JPEG = 4.5
# The mean luminance quantisation step at JPEG quality 89. A file with smaller steps is fine.
_FINE_JPEG_STEP = 13
# The mean step at quality 99, where JPEG loses no more than rounding the result to bytes would.
_FINEST_JPEG_STEP = 1.5
# Filling this share of the pixels changes the noise of a cell by under a tenth.
_SCATTERED = 0.15
# Enough values for a histogram of bytes.
_MOST_VALUES = 30_000
# An image with fewer steps between its values is a drawing, or a few photons.
_FEWEST_STEPS = 12
_BYTE_STEPS = 255
# Extremes that are rarer than one value in this many are points, and not areas.
_RAREST = 500


@dataclass(frozen=True, eq=False)
class Photograph:
    """Pieces of a picture as Y, or as Y, Cb and Cr, in grey levels of this size."""

    pieces: list[Array]
    grey_level: float
    is_bytes: bool
    limits: tuple[float, float]
    compression: Compression | None

    @classmethod
    def of(
        cls, pieces: Sequence[Array], compression: Compression | None, grey_level: float
    ) -> "Photograph | None":
        """From grey or RGB pieces. Without a `compression`, the pixels are searched for one."""
        count, values, is_bytes = len(pieces[0]), sampled_values(pieces), True
        if not values.size:
            return None
        if compression is None or len(compression.tables) != count:
            step, compression = byte_step(values), None
            is_bytes, grey_level = step is not None, step or stretched_step(values)
        if not grey_level:
            return None
        planes = [mix((YCBCR if count == 3 else np.eye(1)) / grey_level, piece) for piece in pieces]
        if is_bytes and compression is None:
            compression = find_compression(planes)
        return cls(planes, grey_level, is_bytes, limits_of(values), compression)

    @cached_property
    def reading(self) -> Reading | None:
        """None if there is too little to go on."""
        if min(self.pieces[0].shape[1:]) < 2 * CELL:
            return None
        cells = describe_cells(list(map(_mended, self.pieces)), self.compression, self.is_bytes)
        return read_noise(cells) if len(cells.intensity) >= _FEWEST_CELLS else None

    @property
    def ceiling(self) -> float:
        """The most white noise to assume under a texture."""
        is_white = self.reading is None or self.reading.chances["white"] > _REQUIRED_FOR_WHITE
        return np.inf if is_white else _GRAIN * self.grey_level

    @property
    def is_surely_clean(self) -> bool:
        return self.chance_of_clean_bytes > _SURELY_CLEAN

    @property
    def chance_of_clean_bytes(self) -> float:
        return self.reading.chances["none"] if self.reading and self.is_bytes else 0.0

    def at_most_grain(self, white: Noise) -> Noise:
        """Caps the level in a picture that may be clean: lost texture costs more than noise."""
        if self.chance_of_clean_bytes <= _PERHAPS_CLEAN:
            return white
        return replace(white, sigma=min(white.sigma, _GRAIN * self.grey_level))

    def without_grain(self, white: Noise) -> Noise:
        """No noise, if this is only the grain that is a part of a clean 8-bit picture."""
        is_grain = self.chance_of_clean_bytes > 0.5 and white.sigma <= _GRAIN * self.grey_level
        return Noise(0.0, kind=NoiseKind.NONE) if is_grain else white

    def doubt_if_texture(self, noise: Noise) -> None:
        level = noise.sigma / self.grey_level
        if (
            noise.kind is not NoiseKind.JPEG
            and level > HARMFUL
            and self.chance_of_clean_bytes > _PERHAPS_CLEAN
        ):
            doubt_texture(level)

    def is_grain(self, sigma: float) -> bool:
        """Whether correlated noise of this level is faint enough to be a part of the picture."""
        most = np.interp(self.chance_of_clean_bytes, (0, 1), _CORRELATED_GRAIN)
        return self.is_bytes and bool(sigma <= most * self.grey_level)

    def noise(self, quiet: QuietSpectrum | None = None) -> Noise | None:
        """None if there is neither a camera's noise nor JPEG's."""
        reading = self.reading
        if (
            reading
            and self._has_camera_noise(reading)
            and (share := self._strength(reading, quiet))
        ):
            return self.camera_noise(reading, share)
        if self.compression is None:
            return None
        if self.compression.steps.mean() < _FINEST_JPEG_STEP:
            return Noise(0.0, kind=NoiseKind.NONE)
        artefacts = self._artefacts()
        sigma = float(artefacts[0, 1])
        return Noise(
            sigma * self.grey_level,
            _in_colours(artefacts / sigma),
            colours=_COLOURS,
            kind=NoiseKind.JPEG,
            compression=self.compression,
            grey_level=self.grey_level,
            limits=self.limits,
        )

    def camera_noise(self, reading: Reading, strength: float = 1.0) -> Noise:
        """With JPEG's on top of it, if there is any. `strength` is the share of both to remove."""
        spectrum = reading.spectrum[: len(self.pieces[0])]
        camera, artefacts = (
            _with_margin(spectrum, "camera"),
            _with_margin(self._artefacts(), "jpeg"),
        )
        removed = np.hypot(camera, artefacts)
        # JPEG's part is the same at every intensity.
        share, (intensities, factors) = (camera[0, 1] / removed[0, 1]) ** 2, reading.curve
        sigma = float(np.sqrt(np.mean(_in_colours(spectrum) ** 2)))
        return Noise(
            sigma * self.grey_level,
            _in_colours(strength * removed / sigma),
            np.array([intensities * self.grey_level, np.sqrt(1 + share * (factors**2 - 1))]),
            _COLOURS,
            NoiseKind.CAMERA if self.compression is None else NoiseKind.CAMERA_AND_JPEG,
            limits=self.limits,
        )

    def _has_camera_noise(self, reading: Reading) -> bool:
        if reading.cells < _FEWEST_FOR_CAMERA:
            return False
        if len(self.pieces[0]) == 1:
            return bool(self.compression) and reading.chances["camera"] > _REQUIRED_IN_GREY
        excess = reading.spectrum[0, 1] / self._artefacts()[0, 1] if self.compression else np.inf
        return bool(reading.chances["camera"] > np.interp(excess, *_REQUIRED_BY_RATIO))

    def _strength(self, reading: Reading, quiet: QuietSpectrum | None) -> float:
        """The share to remove of camera noise that may be the grain of a good photograph."""
        if quiet is None or not self.is_bytes:
            return 1.0
        level = quiet.noise.sigma / self.grey_level
        if self.compression is not None:
            is_fine = self.compression.steps[0].mean() < _FINE_JPEG_STEP
            is_doubtful = level < _FAINT_IN_JPEG and reading.chances["camera"] < _SURE_IN_FINE_JPEG
            return _CAUTIOUS_STRENGTH if is_fine and is_doubtful else 1.0
        if not self.is_grain(quiet.noise.sigma):
            return 1.0 if reading.chances["camera"] > _SURE_OF_CAMERA else _CAUTIOUS_STRENGTH
        if level < _FAINTEST_CAMERA or quiet.scatter > _CAMERA_SCATTER:
            return 0.0
        doubt_texture(level)
        return 1.0

    def _artefacts(self) -> Array:
        if self.compression is None:
            return np.zeros((len(self.pieces[0]), BLOCK**2))
        planes = zip(self.compression.steps, self.compression.subsamplings, strict=True)
        # An error that n pixels share is √n times as large in their low frequencies.
        return np.array(
            [artefact_spectrum(table) * prod(shared) ** 0.5 for table, shared in planes]
        )


def doubt_texture(level: float) -> None:
    doubt(
        f"the noise of {level:.1f} grey levels in 255 that was removed may be the picture's own "
        "texture; compare them with --plot, and if so lower strength or give noise"
    )


def _mended(planes: Array) -> Array:
    """With scattered gaps filled, as each would cost a whole cell. Holes stay NaN."""
    gaps = np.isnan(planes)
    if not 0 < gaps.mean() < 1:
        return planes
    is_hole = ndimage.uniform_filter(gaps.astype(np.float32), (1, BLOCK, BLOCK)) > _SCATTERED
    return np.where(gaps & is_hole, np.nan, fill(np.nan_to_num(planes), ~gaps))


def _in_colours(spectrum: Array) -> Array:
    return (spectrum * (_WEIGHTS[:, None] if len(spectrum) == 3 else 1)).astype(np.float32)


def _with_margin(spectrum: Array, source: str) -> Array:
    return np.repeat(_MARGINS[source], (1, 2))[: len(spectrum), None] * spectrum


def sampled_values(pieces: Sequence[Array]) -> Array:
    """Some of the known values, in order of size."""
    stride = (len(pieces) * pieces[0].size // _MOST_VALUES) | 1
    values = np.concatenate([piece.ravel()[::stride] for piece in pieces])
    return np.sort(values[~np.isnan(values)])


def byte_step(values: Array) -> float | None:
    """The step between these sorted values, if they are bytes on some scale."""
    distinct, counts = np.unique(values, return_counts=True)
    # A few pixels may have been mended, and lie between the levels.
    gaps = np.diff(distinct[counts > 1])
    if not _FEWEST_STEPS <= len(gaps) <= _BYTE_STEPS or (counts == 1).sum() > len(values) / 2:
        return None
    multiples = gaps / gaps.min()
    levels = np.round(multiples).sum()
    if levels > _BYTE_STEPS or np.abs(multiples - np.round(multiples)).max() > 0.05:
        return None
    return float(gaps.sum() / levels)


def stretched_step(values: Array) -> float:
    """The step of these sorted values if they were stretched to bytes, but for a few extremes."""
    spared = len(values) // _RAREST
    return float(values[-1 - spared] - values[spared]) / _BYTE_STEPS


def limits_of(values: Array) -> tuple[float, float]:
    """The ends of these sorted values, where whole areas were cut off at them."""
    spared = len(values) // _RAREST + 1
    if len(values) <= spared:
        return -np.inf, np.inf
    return (
        float(values[0]) if values[0] == values[spared] else -np.inf,
        float(values[-1]) if values[-1] == values[-1 - spared] else np.inf,
    )
