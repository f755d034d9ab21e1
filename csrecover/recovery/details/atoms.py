"""The dictionary of small features: Gaussian spots of three widths, and short line segments."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array

# Each spot's width, how far it reaches, and the width of the spot that corrects its shape; all in
# pixels. The priors keep most of anything wider.
_SPOTS = ((0.0, 1, 1.3), (0.7, 2, 1.3), (1.3, 4, 0.7))
# Pixels: a segment's widths along and across. Chosen by hand, as the spots were.
_SEGMENT = (2.2, 0.5)
# Segments are tried in so many directions, 22.5° apart.
_DIRECTIONS = 8
# Pixels from its centre to the edge of the widest atom.
REACH = 4
# Pixels. A feature's background is read on an annulus this far beyond its reach.
_GAP = 2


@dataclass(frozen=True, eq=False)
class Window:
    """The pixels near a centre, as `offsets` of shape (axes, pixels). It spans no time."""

    offsets: Array
    distances: Array

    @staticmethod
    @cache
    def of(radius: int, axes: str) -> "Window":
        radii = np.array([0 if axis == "T" else radius for axis in axes])
        offsets = np.indices(2 * radii + 1).reshape(len(axes), -1) - radii[:, None]
        distances = np.linalg.norm(offsets, axis=0)
        inside = distances <= radius + 0.5
        return Window(offsets[:, inside], distances[inside])

    def around(self, centres: Array, sides: tuple[int, ...]) -> tuple[Array, Array]:
        """For each centre and pixel, the nearest flat index, and whether it lies in the frame."""
        flat, inside = np.zeros((), np.int32), np.ones((), bool)
        for along, offsets, side in zip(centres.T, self.offsets, sides, strict=True):
            wanted = np.add(along[:, None], offsets, dtype=np.int32)
            nearest = wanted.clip(0, side - 1)
            flat, inside = flat * side + nearest, inside & (nearest == wanted)
        return flat, inside


@dataclass(frozen=True, eq=False)
class Family:
    """Atoms that compete for the same sites, which the matched filter of a spot's `width` finds.

    Attributes:
        shapes: for each atom, its widths along and across, and its direction in radians.
        partner: the width across of a second atom, which corrects the shape of the first.
    """

    axes: str
    width: float
    reach: int
    shapes: tuple[tuple[float, float, float], ...]
    partner: float

    @property
    def window(self) -> Window:
        """Wide enough for the annulus of the background, which is its outermost pixels."""
        return Window.of(self.reach + _GAP, self.axes)

    @cached_property
    def annulus(self) -> Array:
        return self.window.distances > self.reach + _GAP - 0.5

    @cached_property
    def atoms(self) -> Array:
        """Rows of norm 1 over the `window`."""
        return np.stack([_gaussian(self.window, *shape) for shape in self.shapes])

    @cached_property
    def pairs(self) -> Array:
        """Each atom and its partner, over the window of radius `REACH`."""
        window, rows = Window.of(REACH, self.axes), []
        for along, across, angle in self.shapes:
            other = self.partner if along == across else along, self.partner, angle
            rows.append([_gaussian(window, along, across, angle), _gaussian(window, *other)])
        return np.array(rows)

    def noise_gains(self, spectrum: Array) -> Array:
        """For each plane and atom, the deviation of their product. See `Level.spectrum`."""
        dimensions = len(self.axes.replace("T", ""))
        weights = _power_spectra(self, dimensions, round(spectrum.shape[1] ** (1 / dimensions)))
        return np.sqrt(spectrum**2 @ weights, dtype=np.float32)


@cache
def families(axes: str) -> tuple[Family, ...]:
    """For these axes, of which T is time. Spots come first; segments lie in pictures only."""
    spots = [Family(axes, w, reach, ((w, w, 0),), partner) for w, reach, partner in _SPOTS]
    if len(axes.replace("T", "")) != 2:
        return (*spots,)
    shapes = tuple((*_SEGMENT, np.pi * turn / _DIRECTIONS) for turn in range(_DIRECTIONS))
    return (*spots, Family(axes, spots[1].width, REACH, shapes, spots[2].width))


def correlated(planes: Array, spot: Family, power: int = 1) -> Array:
    """The inner product of each plane with this power of a spot, centred on each pixel."""
    if spot.width:
        profile = _gaussian(Window.of(spot.reach, "X"), spot.width, spot.width, 0) ** power
        for axis, letter in enumerate(spot.axes, 1):
            if letter != "T":
                planes = ndimage.correlate1d(planes, profile, axis, mode="constant")
    return planes


def _gaussian(window: Window, along: float, across: float, angle: float) -> Array:
    if not across:
        return (window.distances == 0).astype(np.float32)
    rows, columns = np.pad(window.offsets, [(1, 0), (0, 0)])[-2:]
    lengthwise = (columns * np.cos(angle) + rows * np.sin(angle)) ** 2
    values = np.exp(-(lengthwise / along**2 + (window.distances**2 - lengthwise) / across**2) / 2)
    return (values / np.linalg.norm(values)).astype(np.float32)


@cache
def _power_spectra(family: Family, dimensions: int, side: int) -> Array:
    """The share of each atom at each frequency of a DCT of this side over the last axes."""
    indices = np.indices((2 * side - 1,) * dimensions).reshape(dimensions, -1) - (side - 1)
    waves = np.cos(np.pi / side * indices.T @ family.window.offsets[-dimensions:])
    powers = np.zeros((side**dimensions, len(family.shapes)))
    folded = np.ravel_multi_index(np.abs(indices), (side,) * dimensions)
    np.add.at(powers, folded, (waves @ family.atoms.T) ** 2)
    return powers / powers.sum(0)
