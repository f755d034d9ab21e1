"""Scores the priors over time, and the correlations by which cuts are found.

    python tuning/series.py

Each film is made from scikit-image's photographs. Figures are decibels over the frames restored
alone, with no cut allowed, and beside them the correlation of neighbouring frames' edges. A cut
belongs where time gains nothing. The constants were chosen on other photographs.
"""

import os
from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage import color, data

import csrecover
from csrecover.imaging import cuts, time_lapse
from csrecover.mri.calibration.cuts import edge_correlations
from csrecover.mri.encoding.transform import to_kspace
from csrecover.mri.scan import Scan, checked
from csrecover.recovery.priors import patches, registry

TOY = "CSRECOVER_TOY" in os.environ
SIDE, FRAMES, SIGMA = (32, 2, 0.08) if TOY else (96, 6, 0.08)
PHOTOGRAPHS = [
    color.rgb2gray(one()) for one in (data.astronaut, data.chelsea, data.coffee, data.rocket)
] + [data.coins() / 255, data.camera() / 255]


def window(image: np.ndarray) -> np.ndarray:
    return image[100 : 100 + SIDE, 150 : 150 + SIDE]


def films() -> dict[str, np.ndarray]:
    scene, times = PHOTOGRAPHS[0][:256, :320], range(FRAMES)
    moves = {
        f"pan by {step}": [ndimage.shift(scene, (0, -step * t), order=1) for t in times]
        for step in ((3,) if TOY else (0.3, 3, 6, 10))
    }
    moves["turn"] = [ndimage.rotate(scene, 2 * t, reshape=False, order=1) for t in times]
    moves["unrelated"] = PHOTOGRAPHS[:FRAMES]
    return {name: np.stack([window(frame) for frame in frames]) for name, frames in moves.items()}


def priors() -> dict[str, patches.PatchPrior]:
    usual = patches.PATCHES_OVER_TIME
    varied = {"as it stands": usual, "one pass": replace(usual, passes=usual.passes[:1])}
    for factor in () if TOY else (0.7, 1.4):
        passes = [
            replace(
                one, dictionary=replace(one.dictionary, threshold=factor * one.dictionary.threshold)
            )
            for one in usual.passes
        ]
        varied[f"thresholds × {factor}"] = replace(usual, passes=tuple(passes))
    return varied


def gain(
    film: np.ndarray, noisy: np.ndarray, alone: np.ndarray, prior: patches.PatchPrior
) -> float:
    with (
        patch.object(registry, "PATCHES", replace(registry.PATCHES, in_series=prior)),
        patch.object(time_lapse, "shots_of", lambda _: [slice(0, FRAMES)]),
    ):
        together = csrecover.restore(noisy, time_axis=0).image
    return float(10 * np.log10(np.mean((alone - film) ** 2) / np.mean((together - film) ** 2)))


if __name__ == "__main__":
    print(f"| film | correlation | in k-space | {' | '.join(priors())} |")
    print("|---" * (3 + len(priors())) + "|")
    for name, film in films().items():
        noisy = film + np.random.default_rng(0).normal(0, SIGMA, film.shape)
        alone = np.stack([csrecover.restore(frame).image for frame in noisy])
        found = [cuts.edge_correlation([a[None]], [b[None]]) for a, b in pairwise(noisy)]
        scanned = edge_correlations([checked(Scan(kspace)) for kspace in to_kspace(noisy)], SIGMA)
        cells = [f"{min(one):.2f} to {max(one):.2f}" for one in (found, scanned)]
        cells += [f"{gain(film, noisy, alone, prior):+.2f}" for prior in priors().values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
