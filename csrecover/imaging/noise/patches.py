"""One table of an image's patches and their statistics, from which estimates of noise read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Self

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.noise import windows

# A patch with over this share of its pixels at the image's limits has lost noise to clipping.
# Chosen by hand, as is the next.
CLIPPED_SHARE = 0.15
# A patch in which over this share of the pixels repeat their neighbour is blank or drawn.
BLANK_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class PatchTable:
    """Patches of equally sized, real pieces of shape (planes, *space), with NaN for missing pixels.

    A statistic has a value for each patch, or for each plane and patch.

    Attributes:
        shape: the sides of a patch.
        pixels: as (planes, patches, pixels).
        grids: the shape of each grid that patches were cut on, in the order of the patches.
    """

    shape: tuple[int, ...]
    pixels: Array
    grids: tuple[tuple[int, ...], ...]

    @classmethod
    def overlapping(cls, pieces: Sequence[Array], shape: tuple[int, ...], most: int) -> Self:
        """At most about `most` from each piece, on a regular grid."""
        return cls._of(shape, [windows(piece, shape, most) for piece in pieces])

    @classmethod
    def adjoining(
        cls, pieces: Sequence[Array], shape: tuple[int, ...], starts: Sequence[Array] = ()
    ) -> Self:
        """Patches that share no pixel, and so no noise. Each piece is cut from each of `starts`."""
        starts = starts or [np.zeros(len(shape), int)]
        return cls._of(shape, [_blocks(piece, shape, at) for piece in pieces for at in starts])

    @classmethod
    def _of(cls, shape: tuple[int, ...], cuts: list[Array]) -> Self:
        pixels = np.concatenate([cut.reshape(len(cut), -1, prod(shape)) for cut in cuts], 1)
        return cls(shape, pixels, tuple(cut.shape[1:-1] for cut in cuts))

    @cached_property
    def is_whole(self) -> Array:
        """Whether no pixel is missing, in any plane."""
        return ~np.isnan(self.pixels.sum((0, 2)))

    @cached_property
    def varies(self) -> Array:
        return np.fmax.reduce(self.pixels, 2) > np.fmin.reduce(self.pixels, 2)

    def share_at(self, darkest: float = -np.inf, brightest: float = np.inf) -> Array:
        """The share of the pixels at or beyond these limits."""
        return ((self.pixels <= darkest) | (self.pixels >= brightest)).mean(2)

    def repeats(self, lag: int = 1) -> Array:
        """The share of the pixels that equal the one `lag` before, in all planes."""
        return (self.pixels[..., lag:] == self.pixels[..., :-lag]).all(0).mean(1)

    def neighbourhood(self, values: Array, counted: Array) -> tuple[Array, Array]:
        """For each `counted` patch, the sum of `values` over those around it, and their number.

        `values` has one for each counted patch. A patch is among its own neighbours.
        """
        both = np.zeros((2, len(counted)))
        both[0, counted], both[1, counted] = values, 1
        ends, sums = np.cumsum([prod(grid) for grid in self.grids]), []
        for grid, part in zip(self.grids, np.split(both, ends[:-1], 1), strict=True):
            box = [1] + [3] * len(grid)
            means = ndimage.uniform_filter(part.reshape(2, *grid), box, mode="constant")
            sums.append(prod(box) * means.reshape(2, -1))
        total, count = np.concatenate(sums, 1)[:, counted]
        return total, count


def each_plane(pieces: Sequence[Array]) -> list[Array]:
    """Every plane as a piece of its own."""
    return [plane[None] for piece in pieces for plane in piece]


def without_empty_lines(pieces: Sequence[Array]) -> list[Array]:
    """With wholly missing rows and columns closed up, which leaves white noise as it was.

    The pieces are then cut to one size again. One that has no known pixel is dropped.
    """
    closed = []
    for piece in pieces:
        known = ~np.isnan(piece)
        lines = [
            np.moveaxis(known, n, 0).reshape(side, -1).any(1) for n, side in enumerate(known.shape)
        ]
        if known.any():
            closed.append(piece[np.ix_(np.arange(len(piece)), *lines[1:])])
    return [piece[*map(slice, np.min([one.shape for one in closed], 0))] for piece in closed] or [
        *pieces
    ]


def extremes(pieces: Sequence[Array]) -> tuple[float, float]:
    """The least and the greatest value; NaN if all are missing."""
    low, high = (
        pick([pick(piece, None) for piece in pieces]) for pick in (np.fmin.reduce, np.fmax.reduce)
    )
    return float(low), float(high)


def _blocks(piece: Array, shape: tuple[int, ...], start: Array) -> Array:
    """As (planes, *grid, pixels)."""
    grid = np.maximum(piece.shape[1:] - start, 0) // shape
    inside = piece[:, *map(slice, start, start + grid * shape)]
    split = inside.reshape(len(piece), *np.ravel([grid, shape], "F"))
    order = [0, *range(1, split.ndim, 2), *range(2, split.ndim, 2)]
    return split.transpose(order).reshape(len(piece), *grid, prod(shape))
