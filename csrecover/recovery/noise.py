"""A description of noise, and the patches in which it is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.colour import OPPONENT
from csrecover.recovery.compression import Compression
from csrecover.recovery.dct import dct_matrix

UNLIMITED = (-np.inf, np.inf)
# Noise that follows a curve of intensity varies more from pixel to pixel than the curve says. In
# real photographs, its rarest values lie this many times as far out as normal ones. Chosen by hand.
CURVE_TAILS = 1.25
# Pixels along a patch, by number of dimensions: wide enough to tell noise from a slope, and narrow
# enough to be flat. Chosen by hand.
_SIDE = {1: 16, 2: 8, 3: 4}


class NoiseKind(StrEnum):
    """What the noise was taken for. Results report the value, as a plain string."""

    NONE = "none"
    WHITE = "white"
    CORRELATED = "correlated"
    PHOTON = "photon"
    SPECKLE = "speckle"
    CAMERA = "camera"
    JPEG = "jpeg"
    CAMERA_AND_JPEG = "camera and jpeg"

    @property
    def has_artefacts(self) -> bool:
        """Whether a part of it comes from the scene, as JPEG's blocks and ringing do."""
        return self in (NoiseKind.JPEG, NoiseKind.CAMERA_AND_JPEG)


def deviation_per_part(data: Array) -> float:
    """What share of a value's standard deviation lies in each real number of it."""
    return 0.5**0.5 if np.iscomplexobj(data) else 1.0


def pooled_noise(levels: Sequence[float]) -> float:
    """The root mean square of the levels of several pieces; exactly theirs if they agree."""
    return levels[0] if len(set(levels)) == 1 else math.hypot(*levels) / math.sqrt(len(levels))


def patch_shape(pieces: Sequence[Array], enlarge: int = 1) -> tuple[int, ...]:
    sides = pieces[0].shape[1:]
    return tuple(min(side, enlarge * _SIDE[len(sides)]) for side in sides)


def cosine_basis(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The DCT of a flattened patch as a matrix, and the frequency of each of its rows."""
    return dct_matrix(*shape).astype(np.float32), np.indices(shape).sum(0).ravel()


def windows(piece: Array, shape: tuple[int, ...], most: int) -> Array:
    """At most about `most` patches on a regular grid, as (planes, *grid, pixels)."""
    view = sliding_window_view(piece, shape, axis=tuple(range(1, piece.ndim)))
    grid = view.shape[1 : piece.ndim]
    # An odd step does not fall in with JPEG's blocks.
    step = 1
    while np.prod([-(-side // step) for side in grid]) > most:
        step += 2
    view = view[:, *(slice(None, None, step),) * len(grid)]
    return view.reshape(*view.shape[: piece.ndim], -1)


@dataclass(frozen=True)
class Level:
    """The standard deviation of the error that a shrink is to remove.

    Attributes:
        size: one number, or one for each pixel.
        spectrum: for error that is not white, a factor for each plane and each frequency of the
            8×8 DCT. For a signal, at evenly spaced frequencies in the FFT's order.
        is_complex: the two planes are the real and the imaginary part of one complex image.
    """

    size: float | Array
    spectrum: Array | None = None
    is_complex: bool = False


def like_white(spectrum: Array) -> Array:
    """For each plane, the white noise as disturbing as this: its level where its power lies."""
    power = spectrum**2
    return np.sqrt((power**2).sum(1) / power.sum(1), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise of standard deviation `sigma` in each real number. By default it is white.

    Attributes:
        spectrum: for correlated noise, the factor on sigma to remove in each of the `colours`
            planes, at each of the 64 frequencies of an 8×8 DCT, or of a 4×4×4 one in a volume.
            For a signal, at any number of evenly spaced frequencies in the FFT's order.
        curve: for noise that depends on intensity, rows of intensities and factors on sigma.
        colours: the matrix that takes RGB to the planes in which the noise is described.
        compression: set if JPEG's rounding is all the noise there is.
        grey_level: the unit of its tables.
        limits: the black and the white at which a photograph was cut off.
    """

    sigma: float
    spectrum: Array | None = None
    curve: Array | None = None
    colours: Array = field(default_factory=lambda: OPPONENT)
    kind: NoiseKind = NoiseKind.WHITE
    compression: Compression | None = None
    grey_level: float = 1.0
    limits: tuple[float, float] = UNLIMITED

    @property
    def is_shaped(self) -> bool:
        """Whether the spectrum was measured at every frequency, and not modelled on a camera's."""
        return self.kind in (NoiseKind.CORRELATED, NoiseKind.SPECKLE) and self.spectrum is not None

    @property
    def tails(self) -> float:
        """How many times as far out its rarest values lie as those of normal noise."""
        return 1.0 if self.curve is None else CURVE_TAILS

    def as_white(self) -> "Noise":
        """The white noise that disturbs an image as much."""
        # The sigma of JPEG's artefacts is such a level already.
        if self.spectrum is None or self.compression is not None:
            return Noise(self.sigma, kind=self.kind)
        return Noise(self.sigma * float(like_white(self.spectrum)[0]), kind=self.kind)

    def level(self, planes: Array, strength: float) -> Level:
        """The noise at each pixel of these planes, times `strength`."""
        if self.curve is None:
            return Level(strength * self.sigma, self.spectrum)
        gain = np.interp(ndimage.uniform_filter(planes.real.mean(0), 5), *self.curve)
        return Level((strength * self.sigma * gain).astype(np.float32), self.spectrum)
