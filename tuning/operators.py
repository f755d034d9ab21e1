"""Scores the constants for images from an operator, on pictures that they were not chosen on.

    python tuning/operators.py [schedule] [noise] [denoisers]

Each row gives the PSNR in dB on every instrument, with one constant changed.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from scipy import fft, ndimage
from skimage import color, data, restoration, transform

import csrecover
from csrecover.recovery import cross_validation, indirect
from csrecover.recovery.priors import denoiser
from csrecover.recovery.schedule import Leg

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 16 if TOY else 96
PICTURES = [
    transform.resize(color.rgb2gray(picture), (SIDE, SIDE))
    for picture in (data.astronaut(), data.coffee())[: 1 if TOY else None]
]


def instruments() -> Iterator[tuple[str, csrecover.Operator, float]]:
    """Each with the deviation of its noise."""
    rng, shape = np.random.default_rng(0), (SIDE, SIDE)
    signs, kept = rng.choice([-1, 1], shape), rng.random(shape) < 0.3
    kept[0, 0] = True

    def scrambled(x: np.ndarray) -> np.ndarray:
        return np.r_[fft.dctn(signs * x, norm="ortho")[kept], x.sum() / SIDE]

    def unscrambled(y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(shape)
        spectrum[kept] = y[:-1]
        return signs * fft.idctn(spectrum, norm="ortho") + y[-1] / SIDE

    def blurred(x: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(x, 1.5)

    yield "patterns", csrecover.Operator(scrambled, unscrambled, shape), 0.003
    yield "noisy", csrecover.Operator(scrambled, unscrambled, shape), 0.04
    yield "mask", csrecover.Operator(lambda x: kept * x, lambda y: kept * y, shape), 0.01
    yield "blur", csrecover.Operator(blurred, blurred, shape), 0.01


def psnr(solve: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
    """The mean over the pictures. `solve` takes one, and noise of unit deviation."""
    noise = np.random.default_rng(1).standard_normal(2 * SIDE**2)
    return np.mean([-10 * np.log10(np.mean((solve(x, noise) - x) ** 2)) for x in PICTURES])


def recovered() -> Iterator[tuple[str, float]]:
    for name, A, sigma in instruments():

        def solve(x: np.ndarray, noise: np.ndarray, A: Any = A, sigma: float = sigma) -> np.ndarray:
            b = A @ x
            return csrecover.recover(A, b + sigma * noise[: b.size].reshape(b.shape)).image

        yield name, psnr(solve)


def deblurred() -> Iterator[tuple[str, float]]:
    functions = {
        "patches": lambda image, sigma: csrecover.restore(image, noise=sigma).image,
        "means": lambda image, sigma: restoration.denoise_nl_means(image, 5, 4, 0.7 * sigma),
        "tv": restoration.denoise_tv_chambolle,
    }
    for name, prior in functions.items():

        def solve(x: np.ndarray, noise: np.ndarray, prior: Any = prior) -> np.ndarray:
            image = ndimage.uniform_filter(x, (1, 7)) + 0.01 * noise[: x.size].reshape(x.shape)
            return csrecover.restore(image, np.ones((1, 7)) / 7, noise=0.01, prior=prior).image

        yield name, psnr(solve)


def with_schedule(**change: Any) -> tuple[str, Any, str, Any]:
    return str(change), indirect, "SCHEDULE", replace(indirect.SCHEDULE, **change)


def with_constant(module: Any, name: str, value: Any) -> tuple[str, Any, str, Any]:
    return f"{name} = {value}", module, name, value


STUDIES = {
    "schedule": (
        recovered,
        [
            *(with_schedule(mu=mu) for mu in (0.4, 0.7)),
            *(with_schedule(last_per_noise=share) for share in (0.25, 0.7)),
            *(with_schedule(momentum=share) for share in (0.3, 0.8)),
            *(with_schedule(refining=Leg(first, 0, 0.52)) for first in (0.04, 0.15)),
            *(with_schedule(refining=Leg(0.08, 0, share)) for share in (0.35, 0.7)),
            *(with_constant(indirect, "_STAGES_PER_HALVING", count) for count in (4, 16)),
        ],
    ),
    "noise": (
        recovered,
        [
            *(with_constant(cross_validation, "_NOISE_PER_LEVEL", times) for times in (1.6, 4)),
            *(with_constant(cross_validation, "_MU_PER_MISFIT", times) for times in (0.25, 1)),
        ],
    ),
    "denoisers": (
        deblurred,
        [
            with_constant(denoiser, "_FACTORS", (1, 1)),
            *(with_constant(denoiser, "BEST_MISFIT", misfit) for misfit in (0.85, 1.05)),
        ],
    ),
}


def show(label: str, scores: Iterator[tuple[str, float]]) -> None:
    print(f"{label:60}", *(f"{name} {value:5.2f}  " for name, value in scores), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or STUDIES:
        scores, changes = STUDIES[study]
        show(f"{study}, as it is", scores())
        for label, *target in changes[: 1 if TOY else None]:
            with mock.patch.object(*target):
                show(label, scores())
