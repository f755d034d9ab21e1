"""An image that stays on disk, from which each tile reads its own window.

Tiles cut from a Dask array share its chunks, so Dask must hold a whole layer of them in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array


@dataclass(frozen=True, eq=False)
class Windows:
    """One channel or three colours, as floats of shape (channels, *space) with NaN for missing.

    `read` takes one slice for each spatial axis, within its bounds.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[list[slice]], Array]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        """A window of all the channels."""
        spans = zip(index[1:], self.shape[1:], strict=False)
        window = [slice(*span.indices(side)) for span, side in spans]
        return self.read(window + [slice(0, side) for side in self.shape[1 + len(window) :]])
