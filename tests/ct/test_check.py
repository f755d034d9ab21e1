"""A slice is no worse than filtered back-projection and not ruined, or else there is a warning."""

import os
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import iradon

from csrecover import QualityWarning, reconstruct_ct
from csrecover.doubts import collecting

SIDE = 64
DRAWS = int(os.environ.get("CSRECOVER_DRAWS", 1))
SOUND = "none", "few views", "many views", "limited", "low dose", "texture", "stripes", "full turn"
MISHAPS = "shuffled", "wrong span", "wrong centre", "fan", "motion", "jitter"


class Draw(NamedTuple):
    sinogram: np.ndarray
    angles: np.ndarray
    truth: np.ndarray
    # The back-projection of what a faultless scan at those angles would have given.
    faultless: np.ndarray

    def loss(self, image, against):
        """In dB."""
        return 20 * np.log10(
            np.linalg.norm(image - self.truth) / np.linalg.norm(against - self.truth)
        )


def drawn(kind, seed):
    """Exact chords through discs in a disc. Lengths are in radii of the field."""
    rng = np.random.default_rng([seed, (SOUND + MISHAPS).index(kind)])
    count, sizes = (150, (0.015, 0.04)) if kind == "texture" else (rng.integers(3, 15), (0.04, 0.2))
    discs = [(*rng.uniform(-0.05, 0.05, 2), 0.8, rng.uniform(0.2, 1))]
    discs += [
        (*rng.uniform(-0.42, 0.42, 2), rng.uniform(*sizes), rng.uniform(-0.2, 1.5))
        for _ in range(count)
    ]
    views = rng.integers(*{"few views": (6, 16), "many views": (100, 200)}.get(kind, (20, 70)))
    span = {"limited": rng.uniform(90, 150), "full turn": 360, "fan": rng.choice([200, 360])}.get(
        kind, 180
    )
    angles = rng.uniform(0, 90) + np.arange(views) * span / views
    fine = ((np.arange(3 * SIDE) - 1) / 3 - SIDE // 2) / (SIDE / 2)
    photons = 10 ** rng.uniform(*(2, 3) if kind == "low dose" else (3.5, 6))

    def scan(degrees, offsets=0.0, distance=np.inf):
        slants = np.arctan(fine / distance)[:, None]
        turns, places = np.radians(degrees) - slants, fine[:, None] * np.cos(slants) + offsets
        chords = sum(
            2
            * a
            * np.sqrt(np.maximum(r**2 - (places - x * np.cos(turns) - y * np.sin(turns)) ** 2, 0))
            for x, y, r, a in discs
        )
        counts = rng.poisson(photons * np.exp(-chords.reshape(SIDE, 3, -1).mean(1)))
        return -np.log(np.maximum(counts, 1) / photons)

    faultless = sinogram = scan(angles)
    pixels = rng.uniform(2, 5) / (SIDE / 2)
    match kind:
        case "stripes":
            sinogram = faultless + rng.normal(0, 0.03, (SIDE, 1))
        case "shuffled":
            sinogram = scan(rng.permutation(angles))
        case "wrong span":
            sinogram = scan(angles[0] + (angles - angles[0]) * rng.choice([0.5, 1.5, 2]))
        case "wrong centre":
            sinogram = scan(angles, pixels)
        case "fan":
            sinogram = scan(angles, distance=rng.uniform(1.5, 4))
        case "motion":
            sinogram = scan(angles, pixels * (np.arange(views) > rng.uniform(0.3, 0.7) * views))
        case "jitter":
            sinogram = scan(angles, rng.normal(0, pixels / 2, views))
    truth = sum(a * (np.hypot(fine - x, -fine[:, None] - y) < r) for x, y, r, a in discs)
    truth = truth.reshape(SIDE, 3, SIDE, 3).mean((1, 3)) / (SIDE / 2)
    return Draw(sinogram, angles, truth, iradon(faultless, angles))


def reconstructed(draw, **options):
    with collecting() as doubts:
        return reconstruct_ct(draw.sinogram, draw.angles, SIDE // 2, **options), doubts


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_scan_beats_back_projection_in_silence(kind, seed):
    draw = drawn(kind, seed)
    result, doubts = reconstructed(draw)
    assert draw.loss(result.image, iradon(draw.sinogram, draw.angles)) < 1 and not doubts
    assert 0.2 < result.misfit < 2 and np.isfinite(result.predicted)


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("kind", MISHAPS)
def test_a_mishap_that_ruins_the_slice_gets_one_warning(kind, seed):
    draw = drawn(kind, seed)
    result, doubts = reconstructed(draw)
    assert len(doubts) == 1 or (not doubts and draw.loss(result.image, draw.faultless) < 3)


def test_faint_clouds_in_a_row_of_air_are_not_a_wrong_geometry():
    draw = drawn("none", 0)
    white = np.random.default_rng(0).normal(0, 0.005, draw.sinogram.shape)
    air = ndimage.gaussian_filter1d(white, 6, axis=0)
    assert not reconstructed(draw._replace(sinogram=np.stack([air, draw.sinogram])), prior="tv")[1]


def blurring(image, sigma):
    return ndimage.gaussian_filter(image, 4)


def test_back_projection_takes_the_place_of_a_prior_that_predicts_worse():
    draw = drawn("many views", 0)
    with pytest.warns(QualityWarning, match="back-projection predicted .* was used instead"):
        result = reconstruct_ct(draw.sinogram, draw.angles, SIDE // 2, prior=blurring)
    assert draw.loss(result.image, iradon(draw.sinogram, draw.angles)) < 0.5
    with pytest.warns(QualityWarning, match="may be too smooth"):
        kept = reconstruct_ct(draw.sinogram, draw.angles, SIDE // 2, strength=2, prior=blurring)
    assert draw.loss(kept.image, result.image) > 3 and kept.predicted < result.predicted
