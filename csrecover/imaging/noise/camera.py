"""Camera noise, which demosaicing, smoothing and JPEG have correlated, told apart from texture.

One network reads each cell, and says what it shows and how far it is to be trusted. Its readings
are averaged by that trust, over the picture and around each of a few intensities. From the
averages a second network gives the kind of noise and its spectrum, and a third its level at each
intensity. `tuning/noise.py` fits all three on simulated cameras.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from csrecover.arrays import Array
from csrecover.imaging.jpeg.blocks import RING
from csrecover.imaging.networks.network import network
from csrecover.imaging.noise.cells import BAND_MEANS, Cells

KINDS = ("none", "white", "camera")
# How many separate opinions of trust each cell gets; each weighs its own share of the readings.
OPINIONS = 4
# Grey levels above the darkest cells. Noise changes fastest in the shadows.
KNOTS = np.array([0, 12, 30, 60, 100, 150, 210], np.float32)
# An intensity with less than this share of the trust takes after the whole picture.
SCANT = 0.002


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
    spectrum = np.exp([np.interp(RING, RING @ BAND_MEANS, plane) for plane in bands])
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
