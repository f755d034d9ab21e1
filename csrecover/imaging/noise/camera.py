"""Camera noise, which demosaicing, smoothing and JPEG have correlated, told apart from texture.

The picture is cut into cells of 16×16 pixels on JPEG's grid, where a block that was emptied shows
as empty and not as faint noise. One network reads each cell, and says what it shows and how far
to trust it. The readings are averaged by that trust (attention pooling), over the picture and
around each of a few intensities. From the averages a second network gives the kind of noise and its
spectrum, and a third its level at each intensity. `tuning/noise.py` fits all three on simulated
cameras, with the constants below.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from csrecover.arrays import Array
from csrecover.imaging.jpeg.blocks import DIAGONAL, to_coefficients
from csrecover.imaging.networks.network import network
from csrecover.recovery.colour import YCBCR
from csrecover.recovery.compression import BLOCK, Compression
from csrecover.recovery.operators.sampling import block_means

CELL = 2 * BLOCK
# The first diagonal of the DCT in each band, and the means over the bands as a matrix.
_FIRST_DIAGONALS = (1, 2, 3, 5, 7, 10)
_IN_BAND = np.searchsorted(_FIRST_DIAGONALS, DIAGONAL, "right")[:, None] == np.arange(1, 7)
BAND_MEANS = (_IN_BAND / _IN_BAND.sum(0)).astype(np.float32)
_MIDDLE = (DIAGONAL >= 2) & (DIAGONAL <= 6)
# For each frequency, its index down the block less its index across.
_SLANT = np.subtract(*np.indices((BLOCK, BLOCK))).ravel()
# The variance that rounding to whole grey levels adds.
ROUNDING = 1 / 12
KINDS = ("none", "white", "camera")
# Heads of attention: each gives every cell a weight, and averages its own share of the readings.
OPINIONS = 4
# Grey levels above the darkest cells. Noise changes fastest in the shadows.
KNOTS = np.array([0, 12, 30, 60, 100, 150, 210], np.float32)
# An intensity with less than this share of the trust takes after the whole picture.
SCANT = 0.002


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells in which every pixel is known.

    Attributes:
        features: of shape (features, cells), each of a size near 1.
        intensity: the mean over each cell and its colours.
    """

    features: Array
    intensity: Array


def describe_cells(
    pieces: Sequence[Array], compression: Compression | None, is_bytes: bool
) -> Cells:
    """From Y, or Y, Cb and Cr, in grey levels and with NaN for missing pixels."""
    rows = np.concatenate([_describe(on_grid(piece, compression)) for piece in pieces], axis=1)
    rows = rows[:, ~np.isnan(rows).any(0)]
    shared = _describe_file(len(pieces[0]) == 3, compression, is_bytes)
    features = np.concatenate([rows[1:], np.repeat(shared[:, None], rows.shape[1], 1)])
    return Cells(features.astype(np.float32), rows[0])


def on_grid(planes: Array, compression: Compression | None) -> Array:
    """The whole cells."""
    top, left = (0, 0) if compression is None else np.mod(compression.corner, CELL)
    planes = planes[:, top:, left:]
    return planes[:, : planes.shape[1] // CELL * CELL, : planes.shape[2] // CELL * CELL]


def cell_means(blocks: Array) -> Array:
    """From (rows of blocks, columns of blocks, values) to (values, rows, columns)."""
    return block_means(np.moveaxis(blocks, -1, 0), 2)


def _describe(planes: Array) -> Array:
    """The intensity of each cell, and then its features."""
    halved = [to_coefficients(plane) for plane in block_means(planes, 2)]
    means = np.stack([coefficients[..., 0] for coefficients in halved]) / BLOCK
    rows = _describe_brightness(to_coefficients(planes[0]) ** 2, halved[0] ** 2)
    if len(planes) == 3:
        intensity = np.tensordot(np.linalg.inv(YCBCR).mean(0), means, 1)
        rows += [row for c in (1, 2) for row in _describe_colour(planes[c], halved[c], halved[0])]
    else:
        intensity = means[0]
        rows += [np.zeros_like(intensity)] * 14
    return np.reshape([intensity, *rows], (len(rows) + 1, -1))


def _describe_brightness(power: Array, halved_power: Array) -> list[Array]:
    """Noise is flat at low frequencies, Gaussian, and alike in all directions and places."""
    middle = power[..., _MIDDLE].mean(-1, keepdims=True)
    activity = _decades(cell_means(middle)[0])
    fourth = cell_means((power[..., _MIDDLE] ** 2).mean(-1, keepdims=True))[0]
    down, across = (
        _decades(cell_means(power[..., _MIDDLE & side].mean(-1, keepdims=True))[0])
        for side in (_SLANT > 0, _SLANT < 0)
    )
    around = np.where(np.isnan(activity), np.nanmax(activity, initial=0), activity)
    return [
        *_decades(cell_means(power @ BAND_MEANS)),
        *_decades(np.moveaxis(halved_power @ BAND_MEANS[:, :2], -1, 0)),
        4 * (_decades(np.sqrt(fourth)) - activity),
        4 * (activity - cell_means(_decades(middle))[0]),
        2 * np.abs(down - across),
        2 * (ndimage.uniform_filter(around, 3) - activity),
        2 * (activity - ndimage.minimum_filter(around, 3)),
    ]


def _describe_colour(plane: Array, halved: Array, brightness: Array) -> list[Array]:
    """Texture repeats the brightness in the colours, and noise does not."""
    low = (DIAGONAL > 0) & (DIAGONAL <= 4)
    colour, brightness = halved[..., low], brightness[..., low]
    shared = (colour * brightness).mean(-1) ** 2 / ((brightness**2).mean(-1) + ROUNDING)
    finest = (plane[::2, ::2] + plane[1::2, 1::2] - plane[1::2, ::2] - plane[::2, 1::2]) / 2
    return [
        *_decades(np.moveaxis(halved**2 @ BAND_MEANS[:, :4], -1, 0)),
        _decades(block_means(finest[None] ** 2, BLOCK)[0]),
        _decades((colour**2).mean(-1) - shared),
        np.sqrt(np.abs(halved[..., 0]) / BLOCK) / 4,
    ]


def _describe_file(is_colour: bool, compression: Compression | None, is_bytes: bool) -> Array:
    if compression is None:
        return np.r_[is_colour, is_bytes, np.zeros(7)]
    steps = np.log10(compression.steps @ BAND_MEANS)
    subsampled = np.prod(compression.subsampling) / 4
    return np.r_[is_colour, is_bytes, 1, subsampled, steps[0, ::2], steps[-1, :4:2] * is_colour]


def _decades(power: Array) -> Array:
    return np.log10(np.maximum(power, 0) + ROUNDING) - 1


@dataclass(frozen=True, eq=False)
class Reading:
    """What the networks make of a picture, in grey levels.

    Attributes:
        chances: of each of the `KINDS`.
        spectrum: the noise before compression, if there is any, in Y, Cb and Cr by frequency.
        curve: rows of intensities and factors on the spectrum.
        cells: how many were read.
    """

    chances: dict[str, float]
    spectrum: Array
    curve: Array
    cells: int


def read_noise(cells: Cells) -> Reading:
    inputs, nearness, darkest = arranged(cells)
    outputs = network("noise_cell")(inputs)
    trust = softmax(outputs[:OPINIONS], axis=1) * inputs.shape[1]
    readings = outputs[OPINIONS:].reshape(OPINIONS, -1, inputs.shape[1])
    overall = np.einsum("oc,orc->or", trust, readings) / inputs.shape[1]
    weights = np.einsum("oc,kc->okc", trust, nearness) / inputs.shape[1]
    support = weights.sum(-1)[:, None] + SCANT
    local = (np.einsum("okc,orc->ork", weights, readings) + SCANT * overall[..., None]) / support

    verdict = network("noise_picture")(overall.reshape(-1, 1))[:, 0]
    at_knots = [
        *local,
        np.log10(support[:, 0]),
        np.outer(overall, np.ones(len(KNOTS))),
        KNOTS / 100,
    ]
    factors = np.exp(network("noise_curve")(np.vstack(at_knots).astype(np.float32))[0])
    bands = verdict[len(KINDS) :].reshape(3, -1)
    spectrum = np.exp([np.interp(DIAGONAL, DIAGONAL @ BAND_MEANS, plane) for plane in bands])
    typical = float(np.sqrt(factors**2 @ nearness.mean(1)))
    return Reading(
        dict(zip(KINDS, softmax(verdict[: len(KINDS)]).tolist(), strict=True)),
        spectrum * typical,
        np.array([darkest + KNOTS, factors / typical]),
        len(cells.intensity),
    )


def arranged(cells: Cells) -> tuple[Array, Array, float]:
    """The first network's inputs, each cell's share in each knot, and the level of the first."""
    darkest = float(np.quantile(cells.intensity, 0.01))
    height = (cells.intensity - darkest).clip(0, KNOTS[-1])
    nearness = np.array([np.interp(height, KNOTS, row) for row in np.eye(len(KNOTS))])
    return np.vstack([cells.features, np.sqrt(height) / 8], dtype=np.float32), nearness, darkest
