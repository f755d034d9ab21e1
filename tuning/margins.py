"""Scores the factors between the camera noise that is measured and the levels that remove it.

    python tuning/margins.py [--root FOLDER]

Each factor in turn is moved up and down, on simulated captures, and the best is kept. The factors
are in imaging/noise/photograph.py and recovery/priors/patches.py; this only prints them.
"""

import os
from dataclasses import replace
from unittest import mock

import numpy as np
from camera import Camera, compressed, random_options
from PIL import Image
from scenes import log_uniform, photographs, root_argument, scene

from csrecover.imaging.noise import photograph
from csrecover.methods.registry import get_method
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.priors import patches
from csrecover.recovery.reconstruct import reconstruct
from csrecover.recovery.schedule import USUAL

TOY = "CSRECOVER_TOY" in os.environ
_SIDE = 256
# The noise is measured in the whole capture, and removed from its middle.
_SCORED = np.s_[:, 80:112, 80:112] if TOY else np.s_[:, 80:176, 80:176]
_STEP = 1.35

Case = tuple[np.ndarray, np.ndarray, photograph.Photograph]


def cases(images: list[Image.Image]) -> list[Case]:
    rng, made = np.random.default_rng(0), []
    for index, image in enumerate(images):
        truth = scene(rng, image, _SIDE, log_uniform(rng, 1, 4))
        seen, compression = Camera.random(rng).capture(rng, truth).round(), None
        if index % 2:
            seen, compression = compressed(seen, **random_options(rng, 60, 95))
        seen = (seen / 255).astype(np.float32)
        measured = photograph.Photograph.of([seen], compression, 1 / 255)
        made.append((truth[_SCORED] / 255, seen[_SCORED].copy(), measured))
    return made


def score(factors: dict[str, np.ndarray], made: list[Case]) -> np.ndarray:
    """The mean PSNR of Y, and that of Cb and Cr, with a factor for each under every name."""
    dictionaries = [
        replace(coarse, gains=tuple(np.repeat(factors[f"coarse {turn}"], (1, 2))))
        for turn, coarse in enumerate(patches.COARSE_FOR_CAMERAS)
    ]
    errors = []
    prior = replace(patches.PATCHES, coarse=patches.PATCHES.coarse._replace(modelled=dictionaries))
    with mock.patch.object(photograph, "_MARGINS", factors):
        for truth, seen, measured in made:
            noise = measured.camera_noise(measured.reading)
            domain = Domain.in_space(seen.shape, is_colour=True)
            term = Gaussian(Sampling(seen.shape), seen, noise, domain=domain)
            x = reconstruct(term, prior, USUAL, get_method(None), seen).x
            error = (np.tensordot(term.noise.colours, x - truth, 1) ** 2).mean((1, 2))
            errors.append([error[0], error[1:].mean()])
    return -10 * np.log10(errors).mean(0)


def main() -> None:
    made = cases(photographs(root_argument(__doc__), False))
    factors = {name: np.array(pair) for name, pair in photograph._MARGINS.items()}
    for turn, coarse in enumerate(patches.COARSE_FOR_CAMERAS):
        factors[f"coarse {turn}"] = np.array(coarse.gains[:2])
    now = score(factors, made)
    for name, pair in factors.items():
        tried = np.outer([1 / _STEP, 1, _STEP], pair)
        scores = np.array(
            [score(factors | {name: tried[0]}, made), now, score(factors | {name: tried[2]}, made)]
        )
        # The planes hardly affect each other, so both are chosen from the same runs.
        factors[name], now = tried[scores.argmax(0), [0, 1]], scores.max(0)
        print(
            f"{name:9}", factors[name].round(2), "dB at less, the same, more:", *scores.T.round(2)
        )


if __name__ == "__main__":
    main()
