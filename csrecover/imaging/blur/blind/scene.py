"""A sharp scene with few edges that a kernel would blur into the regions.

It is no restoration: it has lost its texture, and its edges are steeper than they were. That is
what draws the kernel away from a point, which would explain any image.
"""

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.imaging.blur.blind.regions import Regions

# β joins the scene's slopes to their sparse copy, and doubles until it outweighs the data.
_LARGEST_BETA = 3.0
# The steps at which what was not measured is filled in again. Later ones change too little.
_REFILLS = (0, 2, 4)


def slopes_of(planes: Array) -> Array:
    """Differences down and across, on a new first axis. They wrap around."""
    return np.stack([np.roll(planes, -1, axis) - planes for axis in (-2, -1)])


def _adjoint_of_slopes(slopes: Array) -> Array:
    down, across = slopes
    return np.roll(down, 1, -2) - down + np.roll(across, 1, -1) - across


class Canvas:
    """Regions on a periodic grid, with a margin that no kernel of this `side` reaches across.

    Attributes:
        data: the regions. Where nothing was measured, the blur of the latest scene.
        trusted: for each of the data's slopes, whether it was measured, far from clipping.
    """

    def __init__(self, regions: Regions, side: int) -> None:
        frame = regions.values.shape[1:]
        self.grid = [fft.next_fast_len(extent + side + 3, real=True) for extent in frame]
        margins = [(0, 0)] + [(0, n - extent) for n, extent in zip(self.grid, frame, strict=True)]
        self.data = _bridged(regions.values, self.grid)
        self._known = np.pad(regions.known, margins)
        self._least = np.where(np.pad(regions.clipped, margins), self.data, np.float32(-np.inf))
        self.has_clipping = bool(regions.clipped.any())
        self.far_from_clipping = ~np.pad(_around_clipping(regions, side), margins)
        usable = self._known & self.far_from_clipping
        self.trusted = np.stack([usable & np.roll(usable, -1, axis) for axis in (1, 2)])
        rows, columns = fft.fftfreq(self.grid[0])[:, None], fft.rfftfreq(self.grid[1])
        roughness = 4 * np.sin(np.pi * rows) ** 2 + 4 * np.sin(np.pi * columns) ** 2
        self._roughness = roughness.astype(np.float32)

    def lags(self, reach: int) -> tuple[Array, ...]:
        """The index of the square of offsets from −reach to reach."""
        return np.ix_(*(np.arange(-reach, reach + 1) % n for n in self.grid))

    def transfer(self, kernel: Array) -> Array:
        placed = np.zeros(self.grid, np.float32)
        placed[self.lags(len(kernel) // 2)] = kernel
        return fft.rfft2(placed)

    def inverse(self, spectrum: Array) -> Array:
        return fft.irfft2(spectrum, self.grid)

    def scene(self, kernel: Array, weight: float, gentle: bool) -> Array:
        """Lowers ‖kernel ∗ x − data‖² + weight·(pixels on an edge), by half-quadratic splitting.

        If `gentle`, slopes near the threshold are kept in part, so edges are not made as steep.
        """
        transfer = self.transfer(kernel)
        power, back = np.abs(transfer) ** 2, transfer.conj()
        x, right_side = self.data, back * fft.rfft2(self.data)
        betas = 2 * weight * 2 ** np.arange(max(np.log2(_LARGEST_BETA / (2 * weight)), 1))
        for step, beta in enumerate(betas.tolist()):
            slopes = slopes_of(x)
            size = (slopes[0] ** 2 + slopes[1] ** 2) * (beta / weight)
            slopes *= 1 - 1 / (1 + size * size) if gentle else size > 1
            spectrum = right_side + beta * fft.rfft2(_adjoint_of_slopes(slopes))
            spectrum *= 1 / (power + beta * self._roughness)
            x = self.inverse(spectrum)
            if step in _REFILLS:
                blurred = np.maximum(self.inverse(transfer * spectrum), self._least)
                self.data = np.where(self._known, self.data, blurred)
                right_side = back * fft.rfft2(self.data)
        return x


def _around_clipping(regions: Regions, side: int) -> Array:
    """Where light of unknown strength was spread, or less than that if too little would be left."""
    near = ndimage.maximum_filter(regions.clipped, (1, side + 2, side + 2))
    return near if near.mean() < 0.7 or side < 3 else _around_clipping(regions, side // 2)


def _bridged(values: Array, grid: list[int]) -> Array:
    """Extended to the grid by a ramp from each border to the opposite one."""
    for axis, extent in enumerate(grid, 1):
        last, first = values.take(-1, axis), values.take(0, axis)
        ramp = np.linspace(last, first, extent - values.shape[axis], axis=axis, dtype=np.float32)
        values = np.concatenate([values, ramp], axis)
    return values
