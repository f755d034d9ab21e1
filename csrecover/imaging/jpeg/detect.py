"""Finds JPEG's blocks and tables in pixels that were decoded and then saved some other way.

On the right grid, most coefficients of a block are zero and the rest are multiples of their step.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from csrecover.arrays import Array
from csrecover.imaging.jpeg.blocks import DIAGONAL, Blocks, to_coefficients
from csrecover.recovery.compression import BLOCK, Compression
from csrecover.recovery.threads import map_in_threads

# The tables of ITU-T T.81, annex K, for Y and for Cb and Cr. Most encoders scale them.
# fmt: off
_STANDARD = np.array([
    [16, 11, 10, 16, 24, 40, 51, 61, 12, 12, 14, 19, 26, 58, 60, 55,
     14, 13, 16, 24, 40, 57, 69, 56, 14, 17, 22, 29, 51, 87, 80, 62,
     18, 22, 37, 56, 68, 109, 103, 77, 24, 35, 55, 64, 81, 104, 113, 92,
     49, 64, 78, 87, 103, 121, 120, 101, 72, 92, 95, 98, 112, 100, 103, 99],
    [17, 18, 24, 47, 99, 99, 99, 99, 18, 21, 26, 66, 99, 99, 99, 99,
     24, 26, 56, 99, 99, 99, 99, 99, 47, 66, *[99] * 38],
])
# fmt: on
# The limits below were chosen by hand, unless a derivation is given.
_STEPS = np.arange(2, 256)
# Rounding the pixels moves a coefficient by 0.29 grey levels, and converting colours adds to it.
_SLIP = 0.5
# The share of coefficients that clipped pixels may have taken far from any multiple.
_STRAYS = 0.1
# A step is believed at odds of e¹⁰ to 1, far above the 63 × 254 that are tried.
_LEAST_LOG_ODDS = 10
# Frequencies at which a step must show.
_FEWEST_STEPS = 3
# No table has a step below this share of those at the lowest frequencies.
_LEAST_SHARE = 0.6
# The histogram of coefficients, which goes up to 300 grey levels.
_BINS_PER_LEVEL = 4
_BINS = 300 * _BINS_PER_LEVEL
# Places in which the grid is sought.
_WINDOWS = 96
# Blocks in which the steps are measured.
_MOST_BLOCKS = 2000


def find_compression(pieces: Sequence[Array]) -> Compression | None:
    """From Y, or Y, Cb and Cr, in grey levels. Blocks must lie alike in all the pieces."""
    corner = _emptiest_grid([piece[0] for piece in pieces])
    if corner is None:
        return None
    steps, _ = _measured_steps([piece[0] for piece in pieces], corner, (1, 1))
    if not _looks_like_a_table(steps):
        return None
    scale = float(np.nanmedian(steps / _STANDARD[0]))
    brightness = _completed(steps, scale * _STANDARD[0])
    if len(pieces[0]) == 1:
        return Compression((brightness,), corner=corner)
    colours = [plane for piece in pieces for plane in piece[1:]]
    # With no evidence the first, and commonest, is taken.
    layouts = [
        ((corner[0] + BLOCK * row, corner[1] + BLOCK * column), subsampling)
        for subsampling in ((2, 2), (1, 2), (2, 1), (1, 1))
        for row, column in np.ndindex(subsampling)
    ]
    measured = list(map_in_threads(lambda layout: _measured_steps(colours, *layout), layouts))
    best = int(np.argmax([log_odds for _, log_odds in measured]))
    colour = _completed(measured[best][0], scale * _STANDARD[1])
    return Compression((brightness, colour, colour), layouts[best][1], layouts[best][0])


def _emptiest_grid(planes: Sequence[Array]) -> tuple[int, int] | None:
    """The corner that leaves the most coefficients at zero, in a sample of places with detail."""
    side = 2 * BLOCK
    if min(planes[0].shape) < side:
        return None
    windows = np.concatenate(
        [
            sliding_window_view(p, (side, side))[::side, ::side].reshape(-1, side, side)
            for p in planes
        ]
    )
    detail = np.nan_to_num(np.abs(np.diff(windows)).mean((1, 2)))
    windows = windows[(detail > 0) & (detail >= np.median(detail))]
    if not len(windows):
        return None
    strip = np.concatenate(windows[:: -(-len(windows) // _WINDOWS)], axis=1)
    zeros = [
        (np.abs(to_coefficients(strip[row : row + BLOCK, column:])[0, ::2]) < _SLIP).mean()
        for row, column in product(range(BLOCK), repeat=2)
    ]
    return divmod(int(np.argmax(zeros)), BLOCK)


def _measured_steps(
    planes: Sequence[Array], corner: tuple[int, int], subsampling: tuple[int, int]
) -> tuple[Array, float]:
    """The step at each frequency, NaN where none shows, and the log odds of them all."""
    blocks = Blocks(planes[0].shape, corner, subsampling)
    coefficients = np.concatenate([to_coefficients(blocks.stored(plane)) for plane in planes])
    coefficients = coefficients.reshape(-1, BLOCK**2)
    sizes = np.abs(coefficients[:: -(-len(coefficients) // _MOST_BLOCKS)]) * _BINS_PER_LEVEL
    # The mean is measured from a level that is not known.
    rows, frequencies = np.nonzero((sizes < _BINS) & (DIAGONAL > 0))
    bins = frequencies * _BINS + sizes[rows, frequencies].astype(int)
    counts = np.bincount(bins, minlength=BLOCK**2 * _BINS).reshape(-1, 1, _BINS)
    log_odds = (counts.astype(np.float32) @ _log_odds())[:, 0]
    believed = log_odds.max(1) > _LEAST_LOG_ODDS
    steps = np.where(believed, _STEPS[log_odds.argmax(1)], np.nan)
    return steps, float(log_odds.max(1)[believed].sum())


@cache
def _log_odds() -> Array:
    """For each size and step: of a multiple of the step that slipped, against any size at all."""
    sizes = (np.arange(_BINS)[:, None] + 0.5) / _BINS_PER_LEVEL
    slip = sizes - _STEPS * np.maximum(np.round(sizes / _STEPS), 1)
    density = np.exp(-0.5 * np.minimum(np.abs(slip) / _SLIP, 10) ** 2) / (
        _SLIP * (2 * np.pi) ** 0.5
    )
    # Zero is a multiple of every step, and smooth pictures have many.
    telling = sizes > np.minimum(_STEPS / 2, 4 * _SLIP)
    return (telling * np.log(_STRAYS + (1 - _STRAYS) * _STEPS * density)).astype(np.float32)


def _looks_like_a_table(steps: Array) -> bool:
    """A regular drawing repeats its coefficients too, but they shrink as the frequency grows."""
    measured = ~np.isnan(steps)
    if measured.sum() < _FEWEST_STEPS or not measured[DIAGONAL == 1].all():
        return False
    return bool(np.quantile(steps[measured], 0.2) > _LEAST_SHARE * steps[DIAGONAL == 1].min())


def _completed(steps: Array, usual: Array) -> tuple[int, ...]:
    """Strays fit any small step, so one far below those of the lowest frequencies is not taken."""
    believed = steps > np.where(DIAGONAL > 1, _LEAST_SHARE * np.fmin(steps, usual)[1], 0)
    return tuple(np.where(believed, steps, usual).round().clip(1, 255).astype(int).tolist())
