"""Pixels that no scene gives under a blur, whose sharpest feature is its own kernel.

Deblurring would spread ringing around each. Two tests find them: one of a pixel's height over its
neighbours, which also finds short tracks, and one of its error under linear prediction from them,
which finds faint ones among edges.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.imaging.outliers.lone_pixels import (
    bending,
    least_jump,
    lone_pixels,
    neighbours,
    prominence,
)

# The limits below were chosen by hand, unless a derivation is given.
# Pixels that the predictor reaches, by number of dimensions.
_RADIUS = {1: 8, 2: 2, 3: 1}
# Pixels that it is fitted on, for each of its weights.
_ROWS_PER_WEIGHT = 150
# Student's t with two dozen degrees of freedom passes this once in 300,000 pixels.
_SIGNIFICANT = 6.0
# A factor on the kernel's own sharpness, for overlapping points and a kernel that is not exact.
_ALLOWANCE = 2.0
# Rounds of removal, since a spike can hide a fainter one beside it.
_MOST_PASSES = 3


@dataclass(frozen=True, eq=False)
class Sharpness:
    """What a channel's pixels are held to.

    Attributes:
        jump: a pixel that stands out less is left alone.
        surprise: a filter that gives each pixel less its prediction from those around it.
    """

    kernel: Array
    jump: float
    surprise: Array | None = None

    @classmethod
    def of(cls, planes: list[Array], kernel: Array) -> "Sharpness":
        """From samples of the channel."""
        plain, copies = cls(kernel, least_jump(planes)), [plane.copy() for plane in planes]
        for plane in copies:
            plain.remove(plane)
        return cls(kernel, plain.jump, _surprise_filter(copies))

    def remove(self, plane: Array) -> Array:
        """Give likelier values, in place, to the pixels that are too sharp; and say which."""
        mended = np.zeros(plane.shape, bool)
        places, values = self._too_high(plane)
        plane.flat[places], mended.flat[places] = values, True
        if self.surprise is None:
            return mended
        point = np.pad(self.kernel, 2 * len(self.surprise))
        tiny = 0.1 * np.abs(ndimage.correlate(point, self.surprise)).max()
        least = max(_SIGNIFICANT, _ALLOWANCE * _spikes(point, self.surprise, tiny)[2].max())
        for _ in range(_MOST_PASSES):
            places, errors, scores = _spikes(plane, self.surprise, 0.75 * self.jump)
            if not (scores > least).any():
                break
            plane.flat[places[scores > least]] -= errors[scores > least]
            mended.flat[places[scores > least]] = True
        return mended

    def _too_high(self, plane: Array) -> tuple[Array, Array]:
        point = np.pad(self.kernel, 2)
        # Against its third highest neighbour, a pixel of a track stands out as a lone one does.
        for rank in (1,) if plane.ndim == 1 else (3, 1):
            rise, spread, _ = prominence(point, np.flatnonzero(point > 0.1 * point.max()), rank)
            if (rise < 10 * spread).all():
                sharpness = max(_ALLOWANCE * float(np.max(rise / spread)), 1.5)
                return lone_pixels(plane, bending(plane, self.jump), self.jump, sharpness, rank)
        return np.empty(0, int), np.empty(0)


def _surprise_filter(planes: list[Array]) -> Array | None:
    """By least squares on the image itself, so that it suits the blur, the scene and the noise."""
    radius = _RADIUS[planes[0].ndim]
    shape = (2 * radius + 1,) * planes[0].ndim
    count = int(np.prod(shape))
    rng, each = np.random.default_rng(0), _ROWS_PER_WEIGHT * count // len(planes)
    rows = []
    for plane in planes:
        places = rng.choice(plane.size, min(each, plane.size), replace=False)
        rows.append(plane.flat[places].astype(float)[:, None] - neighbours(plane, places, radius))
    steps = np.concatenate(rows, dtype=float)
    steps = steps[~np.isnan(steps).any(1)]
    if len(steps) < 10 * count or not steps.any():
        return None
    # The weights sum to 1, and are the same for opposite neighbours.
    steps = (steps + steps[:, ::-1]) / np.abs(steps).max()
    gram = steps.T @ steps
    weights = np.linalg.solve(gram + 1e-6 * gram.trace() * np.eye(count - 1), np.ones(count - 1))
    return np.insert(-weights / weights.sum(), count // 2, 1).reshape(shape)


def _spikes(plane: Array, surprise: Array, least: float) -> tuple[Array, Array, Array]:
    """The peaks of surprise: where, how high, and how far over what a spike there would leave."""
    errors = ndimage.correlate(plane, surprise, float, mode="mirror")
    places = np.flatnonzero(np.abs(errors) > least)
    around, own = neighbours(errors, places, len(surprise) // 2), errors.flat[places]
    is_peak = np.abs(own) >= np.fmax.reduce(np.abs(around), 1, initial=0)
    places, around, own = places[is_peak], around[is_peak], own[is_peak]
    left = around - own[:, None] * np.delete(surprise, surprise.size // 2)
    power = np.nansum(left**2, 1) / np.maximum(np.isfinite(left).sum(1), 1)
    return places, own, np.abs(own) / (np.sqrt(power) + 1e-6 * np.abs(own))
