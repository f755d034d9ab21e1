"""Restores counts of photons, whose variance equals their mean.

Under blur, each datum is weighted by its variance. Otherwise the counts y are made evenly noisy as
y / r + r, with r² a first estimate of their mean. That is the tangent to Anscombe's 2√y at the
estimate, and being linear it has an exact inverse and takes negative values. The estimate comes
from the same work on sums over blocks, which hold more photons.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.progress import Progress
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.data.frames import over_frames
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.operators.sampling import Sampling, block_means, enlarge, fill
from csrecover.recovery.operators.weighted import Weighted
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct, with_details
from csrecover.recovery.schedule import USUAL

# Counts added to the variance, as 3/8 is in Anscombe's transform, so that a lone photon is noise.
LEAST_VARIANCE = 0.2
# How often the image is halved, by number of dimensions. A second halving in two dimensions gains
# 0.03 dB on fluorescence, for a tenth more time.
_HALVINGS = {1: 2, 2: 1, 3: 1}
# Pixels. A smaller image is not halved. Chosen by hand.
_SHORTEST = 32
# A factor on the noise in the image. tuning/photons.py scores it, the next two and the first.
_FINE_STRENGTH = 1.08
# The same in its halved copies.
_COARSE_STRENGTH = 0.93
# The share of the low frequencies that is taken from the halved copy.
_COARSE_SHARE = 0.6
# Pixels along the neighbourhoods whose light is kept, by number of dimensions. Chosen by hand.
_NEIGHBOURHOOD = {1: 129, 2: 41, 3: 11}


@dataclass(frozen=True, eq=False)
class Counts:
    """Single floats, with NaN for missing ones. `typical` and `bright` are of the whole image."""

    values: Array
    typical: float
    bright: float
    origin: tuple[int, ...]
    frames: int = 1

    def halved(self) -> tuple["Counts", float, tuple[slice, ...]]:
        """The sums over blocks of side 2, how many pixels each has, and where these counts lie.

        The blocks are the same in every tile.
        """
        sides = list(zip(self.origin, self.values.shape[1:], strict=False))
        padding = [(0, 0)] + [(start % 2, (start + side) % 2) for start, side in sides]
        padded = np.pad(self.values, padding, "edge")
        known = ~np.isnan(padded)
        share = block_means(known.astype(np.float32), 2)
        means = block_means(np.where(known, padded, 0), 2) / np.where(share > 0, share, np.nan)
        size = 2 ** len(sides) * float(share.sum() / max(np.count_nonzero(share), 1)) or 1.0
        origin = tuple(start // 2 for start in self.origin)
        inside = (slice(None), *(slice(start % 2, start % 2 + side) for start, side in sides))
        sums = Counts(size * means, size * self.typical, size * self.bright, origin, self.frames)
        return sums, size, inside


def denoise_counts(
    counts: Counts, options: Options, progress: Progress | None = None, depth: int = 0
) -> Solution:
    """The mean of the counts. `depth` is how often they have been halved."""
    values, sides = counts.values, counts.values.shape[1:]
    known = ~np.isnan(values)
    if depth == _HALVINGS[len(sides)] or max(sides) < _SHORTEST:
        return _denoised(counts, local_mean(values), options, progress, depth)
    halved, size, inside = counts.halved()
    coarse = denoise_counts(halved, options, None, depth + 1)
    fine = _denoised(counts, enlarge(coarse.x / size, 2)[inside], options, progress, depth)
    # What a prior leaves of strong noise lies mostly at frequencies too low for its patches.
    own = Counts(fine.x, counts.typical, counts.bright, counts.origin).halved()[0].values
    change = enlarge(coarse.x / size - own / 2 ** len(sides), 2)[inside]
    # A prior fills gaps better from the pixels than from their sums.
    share = _COARSE_SHARE * (1 if known.all() else _smoothed(known.astype(np.float32), 3))
    return Solution(fine.x + share * change, coarse.effort + fine.effort)


def _denoised(
    counts: Counts, estimate: Array, options: Options, progress: Progress | None, depth: int
) -> Solution:
    root = np.sqrt(np.maximum(estimate, 0) + LEAST_VARIANCE)
    offset, top = (2 * (max(n, 0) + LEAST_VARIANCE) ** 0.5 for n in (counts.typical, counts.bright))
    scale = max(top - offset, 1.0)
    known = ~np.isnan(counts.values)
    data = np.where(known, (counts.values / root + root - offset) / scale, 0)
    operator = Sampling(data.shape, None if known.all() else known)
    noise = Noise((_COARSE_STRENGTH if depth else _FINE_STRENGTH) / scale)
    domain = Domain.in_space(data.shape, counts.origin, is_colour=len(data) == 3 * counts.frames)
    term = over_frames(
        Gaussian(operator, data, noise, options.strength, domain=domain), counts.frames
    )
    prior, method = options.prior_on(term.domain), options.get_method()
    found = reconstruct(term, prior, USUAL, method, progress=progress).folded(term.domain)
    return Solution((found.x * scale + offset - root) * root, found.effort)


def with_counted_details(
    solution: Solution, counts: Array, options: Options, frames: int = 1
) -> Solution:
    """The details that the counts show, each count weighted by the variance of its background."""
    known, means = ~np.isnan(counts), solution.x.astype(np.float32)
    background = np.maximum(means, 0)
    weights = (background + LEAST_VARIANCE) ** -0.5
    operator = Weighted(Sampling(counts.shape, None if known.all() else known), weights)
    domain = Domain.in_space(counts.shape, is_colour=len(counts) == 3 * frames)
    weighted = weights * np.nan_to_num(counts)
    data = Gaussian(operator, weighted, Noise(1), options.strength, domain=domain, photon=1)
    data = over_frames(data, frames)
    solution = replace(solution, x=means.reshape(data.domain.shape))
    return with_details(solution, data, options.get_method()).folded(data.domain)


def local_mean(planes: Array) -> Array:
    """A mean over the nearest pixels that are not NaN."""
    known = ~np.isnan(planes)
    return ndimage.gaussian_filter(
        fill(np.nan_to_num(planes), known), [0] + [1.3] * (planes.ndim - 1)
    )


def with_light_kept(counts: Array, lost: Array) -> Array:
    """Give the light that `counts` have `lost` back to the pixels nearby, in proportion to theirs.

    It is a step of Richardson and Lucy's under a wide blur, so the total becomes that of the data.
    """
    side = _NEIGHBOURHOOD[counts.ndim - 1]
    claim = np.maximum(counts, 0) + 1e-3
    return counts + claim * _smoothed(lost / _smoothed(claim, side), side)


def _smoothed(planes: Array, side: int) -> Array:
    sides = [1] + [side] * (planes.ndim - 1)
    return ndimage.uniform_filter(ndimage.uniform_filter(planes, sides), sides)
