"""A description of noise."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Level, like_white
from csrecover.recovery.images.colour import OPPONENT
from csrecover.recovery.noise.compression import Compression

UNLIMITED = (-np.inf, np.inf)


def deviation_per_part(data: Vector) -> float:
    """What share of a value's standard deviation lies in each real number of it."""
    return 0.5**0.5 if np.iscomplexobj(data) else 1.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise of standard deviation `sigma` in each real number. By default it is white.

    Attributes:
        spectrum: for correlated noise, the factor on sigma to remove in each of the `colours`
            planes, at each of the 64 frequencies of an 8×8 DCT.
        curve: for noise that depends on intensity, rows of intensities and factors on sigma.
        colours: the matrix that takes RGB to the planes in which the noise is described.
        kind: a word for the user: "white", "camera", "jpeg", "camera and jpeg", "photon" or "none".
        compression: set if JPEG's rounding is all the noise there is.
        grey_level: the unit of its tables.
        limits: the black and the white at which a photograph was cut off.
    """

    sigma: float
    spectrum: Vector | None = None
    curve: Vector | None = None
    colours: Vector = field(default_factory=lambda: OPPONENT)
    kind: str = "white"
    compression: Compression | None = None
    grey_level: float = 1.0
    limits: tuple[float, float] = UNLIMITED

    def as_white(self) -> "Noise":
        """The white noise that disturbs an image as much."""
        # The sigma of JPEG's artefacts is such a level already.
        if self.spectrum is None or self.compression is not None:
            return Noise(self.sigma, kind=self.kind)
        return Noise(self.sigma * float(like_white(self.spectrum)[0]), kind=self.kind)

    def level(self, planes: Vector, strength: float) -> Level:
        """The noise at each pixel of these planes, times `strength`."""
        if self.curve is None:
            return Level(strength * self.sigma, self.spectrum)
        gain = np.interp(ndimage.uniform_filter(planes.real.mean(0), 5), *self.curve)
        return Level((strength * self.sigma * gain).astype(np.float32), self.spectrum)
