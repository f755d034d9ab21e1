"""The point spread function of a microscope, from scalar diffraction at an ideal objective.

At a distance r from the axis and z from the focus, with k = 2π / wavelength, the amplitude is
∫₀¹ J₀(k·NA·r·ρ) exp(ikz·√(n² − NA²ρ²)) ρ dρ. In focus, its square is the Airy pattern.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from csrecover.arrays import Array
from csrecover.errors import InputError

# Refractive indices of the immersion.
_AIR = 1.0
_WATER = 1.333
_OIL = 1.515
# The kernel's radius, in radii of the Airy disc. That holds 97% of the light.
_AIRY_RADII = 8
# Its depth, in distances to the first dark point on the axis. Beyond, there is 0.5% of the peak.
_DEPTHS = 4
# An Airy disc whose radius lies outside this range, in pixels, is a mistake of units.
_PLAUSIBLE_RADIUS = (0.02, 100)
# Pixels from the centre. Chosen by hand, to bound the memory.
_LONGEST_REACH = 128


@dataclass(frozen=True)
class Lens:
    """`wavelength` is in micrometres, and `index` is the refractive index of the immersion."""

    aperture: float
    wavelength: float
    index: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def depth(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.aperture**2))

    def intensity(self, radii: Array, depths: Array) -> Array:
        """With axes (depth, radius)."""
        k = 2 * math.pi / self.wavelength
        phase = k * self.aperture * (radii.max() + np.abs(depths).max())
        nodes, weights = special.roots_legendre(32 + int(phase))
        rho = (nodes + 1) / 2
        axial = np.sqrt(self.index**2 - (self.aperture * rho) ** 2)
        defocus = np.exp(1j * k * np.outer(depths, axial)) * rho * weights
        return np.abs(defocus @ special.j0(k * self.aperture * np.outer(rho, radii))) ** 2


def objective(aperture: float, nanometres: float, index: float | None = None) -> Lens:
    """Without an index, the immersion is the usual one for the aperture."""
    if index is None:
        index = _AIR if aperture < 1 else _WATER if aperture <= 1.2 else _OIL
    if not 100 <= nanometres <= 20_000:
        raise InputError(
            f"a wavelength of {nanometres:g} nm is not light; give nanometres, as in "
            "widefield:1.4,520"
        )
    if not 1 <= index <= 4:
        raise InputError(
            f"no immersion has a refractive index of {index:g}; air has {_AIR:g}, "
            f"water {_WATER} and oil {_OIL}"
        )
    if not aperture < index:
        raise InputError(
            f"a numerical aperture of {aperture:g} needs a refractive index above it, not "
            f"{index:g}; give aperture, wavelength and index, as in widefield:1.4,520,1.515"
        )
    return Lens(aperture, nanometres / 1000, index)


def point_spread(
    lens: Lens, spacing: Sequence[float], confocal: bool, frame: Sequence[int] | None = None
) -> Array:
    """On a grid of (y, x) or (z, y, x), and no larger than it needs to be for the `frame`.

    A confocal microscope is taken to have a small pinhole, which squares the intensity.
    """
    *step, height, width = spacing
    _check_units(lens, height, width)
    depth = (_DEPTHS / 2 if confocal else _DEPTHS) * lens.depth if step else 0.0
    # The rays from the inner nine tenths of the pupil carry four fifths of the light.
    cone = depth * math.tan(math.asin(0.9 * lens.aperture / lens.index))
    radius = (
        _AIRY_RADII / 2 * lens.airy_radius
        if confocal
        else max(cone, _AIRY_RADII * lens.airy_radius)
    )
    extents = [depth, radius, radius][-len(spacing) :]
    limits = [_LONGEST_REACH] * len(spacing) if frame is None else [side - 1 for side in frame]
    *planes, rows, columns = (
        min(math.ceil(extent / pitch), limit, _LONGEST_REACH)
        for extent, pitch, limit in zip(extents, spacing, limits, strict=True)
    )
    depths = np.arange(-planes[0], planes[0] + 1) * step[0] if step else np.zeros(1)

    power = 2 if confocal else 1
    # Samples further apart than the finest period in the pattern would miscount its light.
    finest = lens.wavelength / (2 * power * lens.aperture)
    y, x = _samples(rows, height, finest), _samples(columns, width, finest)
    distance = np.hypot(y[:, :, None, None], x)
    radii = np.arange(0, distance.max() + finest, finest / 32)
    profiles = lens.intensity(radii, depths) ** power
    kernel = np.stack([np.interp(distance, radii, profile).mean((1, 3)) for profile in profiles])
    return kernel if step else kernel[0]


def _samples(reach: int, pitch: float, finest: float) -> Array:
    """Positions with axes (pixel, sample within it); one at each centre if that is fine enough."""
    count = math.ceil(pitch / finest) // 2 * 2 + 1
    return pitch * np.add.outer(
        np.arange(-reach, reach + 1), (np.arange(count) - count // 2) / count
    )


def _check_units(lens: Lens, *pitches: float) -> None:
    least, most = _PLAUSIBLE_RADIUS
    for pitch in pitches:
        if not least <= lens.airy_radius / pitch <= most:
            raise InputError(
                f"with pixels of {pitch:g} µm, this objective blurs over "
                f"{lens.airy_radius / pitch:.2g} pixels; give spacing in micrometres at the "
                "specimen: the camera's pixel divided by the magnification"
            )
