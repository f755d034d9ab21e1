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
from csrecover.imaging.noise.spectrum import Floor
from csrecover.recovery.colour import YCBCR, mix
from csrecover.recovery.compression import BLOCK, Compression, artefact_spectrum
from csrecover.recovery.noise import Noise, NoiseKind
from csrecover.recovery.operators.sampling import fill

# Those of 48×48 pixels can tell white noise from texture; camera noise takes those of 80×80.
_FEWEST_CELLS = 9
_FEWEST_FOR_CAMERA = 25
# Y, Cb and Cr, each scaled so that an error in it is as large as the error it makes in RGB.
_WEIGHTS = np.linalg.norm(np.linalg.inv(YCBCR), axis=0)
_COLOURS = _WEIGHTS[:, None] * YCBCR
# In grey levels: the grain of a good photograph. To remove this much from a clean picture changes
# it by less than that, so that it stays above 40 dB.
_GRAIN = 2.5
# Correlated grain is kept up to these levels, as the chance of a clean picture goes from 0 to 1.
_CORRELATED_GRAIN = (3.0, 5.0)
# By the ratio of the camera's noise to JPEG's, the chance of it at which to remove it. Far below
# 1, JPEG has removed it already; far above, to remove it in error costs more than there is to gain.
_SURE_ENOUGH = ((0.35, 0.5, 1, 2), (1, 0.5, 0.5, 0.7))
# Without colour, film grain and sand look just like it, and grey captures are rare.
_SURE_ENOUGH_IN_GREY = 0.95
# Where every patch has texture, noise that is less plain than this gains little by removal.
_SURE_OF_WHITE = 0.7
# Enough to overrule a few patches that look like noise alone, as a thumbnail's often do.
_SURE_OF_NONE = 0.85
# To remove this many grey levels in error takes a picture under 38 dB. At over one chance in three
# that it is clean, the user is told.
HARMFUL, _DOUBTFUL = 4.0, 1 / 3
# At quality 99 and above, JPEG loses no more than rounding the result to bytes would.
_FINEST_STEP = 1.5
# Factors on the camera's noise and on JPEG's, in Y and in Cb and Cr: see tuning/margins.py.
_MARGINS = {"camera": (1.0, 1.5), "jpeg": (0.75, 0.75)}
# Camera noise that is no stronger than a picture's own grain is left if it is under this many grey
# levels, or scatters more than real captures do.
_FAINTEST_CAMERA, _UNEVEN_CAMERA = 2.0, 1.7
# The mean step of brightness at a quality of 89. In a finer JPEG, camera noise under this many grey
# levels and this chance is removed at this strength, at which a clean picture still gains.
_FINE_STEP, _FAINT_IN_JPEG, _BEYOND_DOUBT, _CAUTION = 13, 4.5, 0.97, 0.5
# Without JPEG, stronger noise is treated with that caution under this chance.
_SURE_OF_CAMERA = 0.9
# Filling this share of the pixels changes the noise of a cell by under a tenth.
_SCATTERED = 0.15
_MOST_VALUES = 30_000
# With fewer levels it is a drawing or a few photons; more do not fit in a byte.
_LEVELS = (12, 255)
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
        is_white = self.reading is None or self.reading.chances["white"] > _SURE_OF_WHITE
        return np.inf if is_white else _GRAIN * self.grey_level

    @property
    def is_surely_clean(self) -> bool:
        return self.chance_of_clean_bytes > _SURE_OF_NONE

    @property
    def chance_of_clean_bytes(self) -> float:
        return self.reading.chances["none"] if self.reading and self.is_bytes else 0.0

    def at_most_grain(self, white: Noise) -> Noise:
        """For a spectrum that goes on falling: noise left in costs less than texture taken out."""
        if self.chance_of_clean_bytes <= _DOUBTFUL:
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
            and self.chance_of_clean_bytes > _DOUBTFUL
        ):
            doubt_texture(level)

    def is_grain(self, sigma: float) -> bool:
        """Whether correlated noise of this level is faint enough to be a part of the picture."""
        most = np.interp(self.chance_of_clean_bytes, (0, 1), _CORRELATED_GRAIN)
        return self.is_bytes and bool(sigma <= most * self.grey_level)

    def noise(self, floor: Floor | None = None) -> Noise | None:
        """None if there is neither a camera's noise nor JPEG's."""
        reading = self.reading
        if reading and self._has_camera_noise(reading) and (share := self._caution(reading, floor)):
            return self.camera_noise(reading, share)
        if self.compression is None:
            return None
        if self.compression.steps.mean() < _FINEST_STEP:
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
            return bool(self.compression) and reading.chances["camera"] > _SURE_ENOUGH_IN_GREY
        excess = reading.spectrum[0, 1] / self._artefacts()[0, 1] if self.compression else np.inf
        return bool(reading.chances["camera"] > np.interp(excess, *_SURE_ENOUGH))

    def _caution(self, reading: Reading, floor: Floor | None) -> float:
        """The share to remove of camera noise that may be the grain of a good photograph."""
        if floor is None or not self.is_bytes:
            return 1.0
        level = floor.noise.sigma / self.grey_level
        if self.compression is not None:
            is_fine = self.compression.steps[0].mean() < _FINE_STEP
            is_doubtful = level < _FAINT_IN_JPEG and reading.chances["camera"] < _BEYOND_DOUBT
            return _CAUTION if is_fine and is_doubtful else 1.0
        if not self.is_grain(floor.noise.sigma):
            return 1.0 if reading.chances["camera"] > _SURE_OF_CAMERA else _CAUTION
        if level < _FAINTEST_CAMERA or floor.scatter > _UNEVEN_CAMERA:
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
    if not _LEVELS[0] <= len(gaps) <= _LEVELS[1] or (counts == 1).sum() > len(values) / 2:
        return None
    multiples = gaps / gaps.min()
    levels = np.round(multiples).sum()
    if levels > _LEVELS[1] or np.abs(multiples - np.round(multiples)).max() > 0.05:
        return None
    return float(gaps.sum() / levels)


def stretched_step(values: Array) -> float:
    """The step of these sorted values if they were stretched to bytes, but for a few extremes."""
    spared = len(values) // _RAREST
    return float(values[-1 - spared] - values[spared]) / _LEVELS[1]


def limits_of(values: Array) -> tuple[float, float]:
    """The ends of these sorted values, where whole areas were cut off at them."""
    spared = len(values) // _RAREST + 1
    if len(values) <= spared:
        return -np.inf, np.inf
    return (
        float(values[0]) if values[0] == values[spared] else -np.inf,
        float(values[-1]) if values[-1] == values[-1 - spared] else np.inf,
    )
