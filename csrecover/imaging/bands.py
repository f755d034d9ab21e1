"""Many spectral bands of one scene, which are restored together in their principal components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array

# The limits below were chosen by hand.
# Fewer channels are more often stains than bands, and have little to gain from each other.
MANY_BANDS = 6
# The channels are bands of one scene if half of their principal components hold this share of the
# variance that is not noise. Unrelated channels of like contrast give a little over half.
_SUBSPACE_SHARE = 0.95
# Pixels that are read for the covariance, at most.
_MOST_PIXELS = 2**14


@dataclass(frozen=True, eq=False)
class Bands:
    """The channels of these `numbers`, with the middle and the white noise of each."""

    numbers: list[int]
    offsets: Array
    sigmas: Array

    def whitened(self, planes: Array) -> Array:
        """These bands, with noise of deviation 1 in each."""
        offsets, sigmas = self._along(planes)
        return (planes[self.numbers] - offsets) / sigmas

    def unwhitened(self, bands: Array) -> Array:
        offsets, sigmas = self._along(bands)
        return offsets + sigmas * bands

    def share_a_subspace(self, samples: Sequence[Array]) -> bool:
        """From the eigenvalues of their covariance, less those of the noise."""
        if len(self.numbers) < MANY_BANDS:
            return False
        rows = np.concatenate(
            [self.whitened(one).reshape(len(self.numbers), -1) for one in samples], 1
        )
        rows = rows[:, :: (rows.shape[1] // _MOST_PIXELS) | 1]
        known = (~np.isnan(rows)).astype(float)
        rows = np.nan_to_num(rows)
        rows = known * (
            rows - rows.sum(1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
        )
        covariance = rows @ rows.T / np.maximum(known @ known.T, 1)
        # Marchenko and Pastur's upper edge, for the eigenvalues of unit noise.
        edge = (1 + (len(rows) / max(known.sum(1).mean(), 1)) ** 0.5) ** 2
        scene = np.maximum(np.linalg.eigvalsh(covariance)[::-1] - edge, 0)
        return bool(scene[: len(scene) // 2].sum() > _SUBSPACE_SHARE * scene.sum())

    def _along(self, planes: Array) -> tuple[Array, Array]:
        shape = (-1, *[1] * (planes.ndim - 1))
        return self.offsets.reshape(shape), self.sigmas.reshape(shape)
