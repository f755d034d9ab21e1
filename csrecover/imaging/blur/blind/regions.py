"""The few parts of an image that say most about its blur."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.noise.estimate import estimate_noise
from csrecover.recovery.dictionaries.cosine import FIRST_PASS
from csrecover.recovery.noise import Level
from csrecover.recovery.operators.sampling import block_means, fill

# The limits below were chosen by hand, unless a derivation is given.
# A region is at least this many kernels across.
_KERNELS_ACROSS = 6
# Pixels that it is across in any case.
_LEAST_SIDE = 256
# Regions that are considered, along each axis.
_CANDIDATES_ALONG = 6
# Regions that are searched.
_CHOSEN = 3
# Values above this share of the limit count as clipped, since compression lowers some of those.
_NEARLY = 0.98
# Contrast is measured between pixels this far apart, which most blurs leave as it was.
_CONTRAST_LAG = 16
# The least noise that is removed, as a share of the contrast.
_LEAST_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Regions:
    """Grey, denoised pieces with axes (region, row, column). Strong edges are about 1 high.

    Attributes:
        known: false where a value was missing and is filled in, or is clipped.
        clipped: true where the value is only a lower bound.
    """

    values: Array
    known: Array
    clipped: Array

    def reduced(self, zoom: float) -> "Regions":
        """With `zoom` times as many pixels along each side."""
        if zoom == 1:
            return self
        shape = (len(self.values), *(int(side * zoom) for side in self.values.shape[1:]))
        width, shift = math.sqrt(zoom**-2 - 1) / 2, (1 / zoom - 1) / 2

        def reduce(planes: Array) -> Array:
            smooth = ndimage.gaussian_filter(planes.astype(np.float32), (0, width, width))
            steps, offset = (1, 1 / zoom, 1 / zoom), (0, shift, shift)
            return ndimage.affine_transform(smooth, steps, offset, shape, order=1, mode="nearest")

        clipped = reduce(self.clipped) > 0.25
        known = (reduce(self.known) > 0.25) & ~clipped
        return Regions(reduce(self.values), known, clipped)

    def halves(self, axis: int) -> list["Regions"]:
        splits = (np.array_split(part, 2, axis) for part in (self.values, self.known, self.clipped))
        return [Regions(*parts) for parts in zip(*splits, strict=True)]


def choose_regions(planes: Any, kernel_side: int, saturation: float | None) -> Regions | None:
    """The whole of a small image, or its pieces richest in edges. None if it is blank."""
    windows = _candidates(planes.shape[1:], max(_LEAST_SIDE, _KERNELS_ACROSS * kernel_side))
    pieces = [np.array(planes[:, rows, columns], float) for rows, columns in windows]
    for piece in pieces:
        piece[np.isinf(piece)] = np.nan
    pieces = [piece for piece in pieces if not np.isnan(piece.sum(0)).all()]
    if not pieces:
        return None
    low, high = min(map(np.nanmin, pieces)), max(map(np.nanmax, pieces))
    if low == high:
        return None
    limit = _clipping_level(pieces, high) if saturation is None else saturation
    found = [_grey((piece - low) / (high - low), (limit - low) / (high - low)) for piece in pieces]
    found = sorted(found, key=_edge_strength, reverse=True)[:_CHOSEN]
    values, known, clipped = (
        np.concatenate([getattr(region, name) for region in found])
        for name in ("values", "known", "clipped")
    )
    contrast = _contrast(values)
    if not (contrast and known.any()):
        return None
    return Regions(_denoised((values - np.median(values)) / contrast, known), known, clipped)


def _denoised(values: Array, known: Array) -> Array:
    """Noise that reached the scene would match itself in the data, and speckle the kernel."""
    samples = list(np.where(known, values, np.nan)[:, None])
    noise = max(estimate_noise(samples, blurred=True).as_white().sigma, _LEAST_NOISE)
    return FIRST_PASS.shrinkage(values, Level(noise), reused=False)(values)


def _candidates(sides: tuple[int, ...], extent: int) -> list[tuple[slice, ...]]:
    """Windows of one size that are spread over the image, and overlap by a quarter at most."""
    if math.prod(sides) <= _CHOSEN * extent**2:
        return [tuple(slice(0, side) for side in sides)]
    spans = []
    for side in sides:
        count = min(max((4 * side - extent) // (3 * extent), 1), _CANDIDATES_ALONG)
        room = max(side - extent, 0)
        starts = np.linspace(0, room, count).astype(int).tolist() if count > 1 else [room // 2]
        spans.append([slice(start, min(start + extent, side)) for start in starts])
    return list(product(*spans))


def _clipping_level(pieces: list[Array], highest: float) -> float:
    """The highest value if many pixels share it."""
    count = sum(int((piece == highest).sum()) for piece in pieces)
    return highest if count > 20 else math.inf


def _grey(piece: Array, limit: float) -> Regions:
    """The mean of the channels, but for one that is clipped far more often than another."""
    at_limit = piece >= _NEARLY * limit
    shares = at_limit.mean((1, 2))
    kept = shares <= 2 * shares.min() + 0.01
    grey = piece[kept].mean(0, keepdims=True).astype(np.float32)
    present = ~np.isnan(grey)
    clipped = at_limit[kept].any(0, keepdims=True)
    return Regions(fill(np.nan_to_num(grey), present), present & ~clipped, clipped)


def _edge_strength(region: Regions) -> float:
    """In the direction that has least, since an edge says nothing of the blur along it.

    Edges are those of a reduced copy: texture finer than the kernel misleads the search.
    """
    whole = (slice(None), *(slice(side // 4 * 4) for side in region.values.shape[1:]))
    usable = block_means(region.clipped[whole].astype(np.float32), 4)[0] == 0
    slopes = np.stack(np.gradient(block_means(region.values[whole], 4)[0]))
    slopes = slopes[:, ndimage.minimum_filter(usable, 5)]
    return float(np.linalg.eigvalsh(slopes @ slopes.T)[0])


def _contrast(values: Array) -> float:
    """The height of the strong edges. A lamp or a slow gradient does not count, as in a range."""
    lag = min(_CONTRAST_LAG, min(values.shape[1:]) // 2)
    steps = values[:, lag:] - values[:, :-lag], values[..., lag:] - values[..., :-lag]
    heights = np.abs(np.concatenate([step.ravel() for step in steps]))
    return float(max(1.5 * np.quantile(heights, 0.99), 0.3 * np.quantile(heights, 0.9999)))
