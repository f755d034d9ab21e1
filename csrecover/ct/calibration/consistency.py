"""How far a sinogram is from being the projections of any object.

About the true axis, a projection's moment of degree m is a trigonometric polynomial in the angle,
of degree at most m and of the same parity (the Helgason–Ludwig conditions; Ludwig, 1966). What is
left over is noise and model error, whatever the object and the angles. The thresholds were chosen
by hand.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from csrecover.arrays import Array

# A moment with fewer degrees of freedom left says too little of its own noise.
_LEAST_FREEDOM = 4
# Views. A taper (1 − u²)ⁿ lets the object overrun the window, but adds 2n to each degree, so
# n is 2 only from this many on.
_VIEWS_FOR_SQUARED_TAPER = 16
# Columns from the centre to a window's end. A narrower window is resampled.
_LEAST_REACH = 6
# With fewer views, even the first moment has nothing left over.
LEAST_VIEWS = 6
# Fewer moments cannot tell an error from noise.
LEAST_MOMENTS = 4
# More moments only take longer.
MOST_MOMENTS = 96


class Leftover(NamedTuple):
    """For each moment, the energy that no object explains, and its degrees of freedom."""

    energy: Array
    freedom: Array
    total: float

    @property
    def share(self) -> float:
        """Of the energy in all moments, the part that is not explained."""
        return float(self.energy.sum() / self.total) if self.total else 1.0


class Consistency:
    """Tests views at these angles by up to `most` moments.

    Matter outside a window crosses it faster than matter inside can, and brings harmonics that
    are higher by about the ratio of their radii. `stretch` allows for that. If it is infinite, only
    the parity is tested: that opposite views of a full turn are mirror images.
    """

    def __init__(self, angles: Array, most: int, stretch: float = 1.0) -> None:
        views = len(angles)
        self._power = 2 if views >= _VIEWS_FOR_SQUARED_TAPER else 1
        degrees = np.arange(most)
        highest = degrees + 2 * self._power
        if np.isinf(stretch):
            highest = views // 2 - 1 - (views // 2 - 1 - degrees) % 2
        else:
            highest += 2 * np.ceil((stretch - 1) * highest / 2).astype(int)
        # Harmonics of one parity up to k span k + 1 dimensions.
        fits = highest + 1 <= views - min(_LEAST_FREEDOM, -(-views // 3))
        self._spans = highest[np.logical_and.accumulate(fits)] + 1
        self._freedom = views - self._spans
        widest = int(self._spans.max(initial=1))
        self._bases = [_harmonics(np.radians(angles), parity, widest) for parity in (0, 1)]

    @property
    def moment_count(self) -> int:
        return len(self._spans)

    def leftover(self, sinogram: Array, centre: float, reach: float) -> Leftover:
        """Of views × columns, within `reach` columns of the centre."""
        places, window = _window(sinogram, centre, reach)
        taper = (1 - places**2) ** self._power
        # Orthonormal, so that white noise has its own variance in each moment.
        tests = np.linalg.qr(taper[:, None] * chebvander(places, self.moment_count - 1))[0]
        moments = (window - window.mean(0) @ taper / taper.sum()) @ tests
        energy = np.empty(self.moment_count)
        for parity, basis in enumerate(self._bases):
            chosen = moments[:, parity::2]
            allowed = np.arange(basis.shape[1])[:, None] < self._spans[parity::2]
            energy[parity::2] = ((chosen - basis @ (allowed * (basis.T @ chosen))) ** 2).sum(0)
        return Leftover(energy, self._freedom, float((moments**2).sum()))


def _window(sinogram: Array, centre: float, reach: float) -> tuple[Array, Array]:
    """Places between −1 and 1, and the views there."""
    columns = np.arange(sinogram.shape[1])
    if reach >= _LEAST_REACH:
        inside = np.abs(columns - centre) < reach
        return (columns[inside] - centre) / reach, sinogram[:, inside]
    # So few columns, lying unevenly about the centre, would mix the even moments with the odd.
    half = np.arange(0.5, reach)
    offsets = np.concatenate([-half[::-1], half])
    near = np.abs(columns - centre) < reach + 2
    shares = np.maximum(1 - np.abs(columns[near, None] - centre - offsets), 0)
    return offsets / reach, sinogram[:, near] @ (shares / shares.sum(0))


def _harmonics(radians: Array, parity: int, count: int) -> Array:
    """An orthonormal basis of the even or the odd harmonics, the lowest first."""
    phases = np.outer(radians, np.arange(parity, count + 1, 2))
    waves = np.stack([np.sin(phases), np.cos(phases)], -1).reshape(len(radians), -1)
    return np.linalg.qr(waves[:, 1 - parity :][:, :count])[0]
