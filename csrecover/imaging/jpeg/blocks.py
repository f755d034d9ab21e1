"""JPEG's blocks in one plane: from pixels to samples and their coefficients, and back."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.compression import BLOCK
from csrecover.recovery.dct import dct_matrix

_DCT = dct_matrix(BLOCK).astype(np.float32)
# For each coefficient, the sum of its indices along the two axes.
DIAGONAL = np.indices((BLOCK, BLOCK)).sum(0).ravel()
# A decoder enlarges colour by linear interpolation. Means over pairs then give the samples back
# blurred by [1, 6, 1] / 8, whose inverse falls by a factor of √8 − 3 at each step.
_UNBLUR = (8**0.5 - 3) ** np.abs(np.arange(-4, 5))


@dataclass(frozen=True)
class Blocks:
    """Blocks that start at `corner` in a plane of `shape`, of means over `subsampling` pixels.

    Samples are padded to whole blocks, as an encoder pads them.
    """

    shape: tuple[int, ...]
    corner: tuple[int, ...] = (0, 0)
    subsampling: tuple[int, ...] = (1, 1)

    @property
    def padding(self) -> list[tuple[int, int]]:
        periods = [BLOCK * factor for factor in self.subsampling]
        return [
            (-start % period, (start - side) % period)
            for side, start, period in zip(self.shape, self.corner, periods, strict=True)
        ]

    def samples(self, plane: Array) -> Array:
        """What an encoder makes of this plane."""
        padded, (down, across) = np.pad(plane, self.padding, "edge"), self.subsampling
        parts = [padded[row::down, column::across] for row, column in np.ndindex(down, across)]
        return sum(parts[1:], parts[0]) / len(parts)

    def stored(self, decoded: Array) -> Array:
        """The samples from which a decoder made this plane."""
        return self._unblurred(self.samples(decoded))

    def enlarged(self, samples: Array) -> Array:
        """A smooth plane that has these samples."""
        return self.interpolated(self._unblurred(samples))

    def interpolated(self, samples: Array) -> Array:
        """The plane that a decoder makes of these samples."""
        for axis, factor in enumerate(self.subsampling):
            samples = samples.repeat(factor, axis) if factor > 1 else samples
            if factor == 2:
                samples = ndimage.correlate1d(samples, [0.25, 0.5, 0.25], axis)
        (top, _), (left, _) = self.padding
        return samples[top : top + self.shape[0], left : left + self.shape[1]]

    def _unblurred(self, samples: Array) -> Array:
        for axis, factor in enumerate(self.subsampling):
            if factor == 2:
                samples = ndimage.correlate1d(samples, _UNBLUR / _UNBLUR.sum(), axis)
        return samples


def to_coefficients(samples: Array) -> Array:
    """The DCT of each whole block, as (rows of blocks, columns of blocks, 64)."""
    rows, columns = (side // BLOCK for side in samples.shape)
    bands = _DCT @ samples[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns * BLOCK)
    blocks = bands.reshape(rows, BLOCK, columns, BLOCK) @ _DCT.T
    return blocks.swapaxes(1, 2).reshape(rows, columns, BLOCK**2)


def to_samples(coefficients: Array) -> Array:
    rows, columns = coefficients.shape[:2]
    bands = coefficients.reshape(rows, columns, BLOCK, BLOCK).swapaxes(1, 2) @ _DCT
    return (_DCT.T @ bands.reshape(rows, BLOCK, -1)).reshape(rows * BLOCK, columns * BLOCK)
