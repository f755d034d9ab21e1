"""Varies each constant of the search for impulses, on scikit-image's photographs.

    python tuning/impulses.py

The constants were chosen on four images of Set12 with a fifth of the pixels struck, so these
images and the lower shares are a check. A value is in place if no neighbour gains over 0.1 dB.
"""

import os
from dataclasses import asdict, replace

import numpy as np
from skimage import color, data

import csrecover
from csrecover.imaging.outliers.impulses import Tuning, without_impulses
from csrecover.imaging.quality import psnr

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 32 if TOY else 128
# The share of pixels struck, and the level of the white noise.
DAMAGE = [(0.005, 0.02), (0.05, 0.08), (0.2, 0.04)][: 1 if TOY else None]


def photographs() -> list[np.ndarray]:
    images = [color.rgb2gray(data.astronaut()), color.rgb2gray(data.coffee()), data.coins() / 255]
    return [image[100 : 100 + SIDE, 170 : 170 + SIDE] for image in images[: 1 if TOY else None]]


def scores(tuning: Tuning) -> np.ndarray:
    rng, table = np.random.default_rng(0), []
    for share, level in DAMAGE:
        for clean in photographs():
            noisy = clean + rng.normal(0, level, clean.shape)
            noisy = np.where(rng.random(clean.shape) < share, rng.random(clean.shape), noisy)
            cleaned = without_impulses(noisy, csrecover.get_method(), tuning=tuning)[0].x
            table.append(psnr(csrecover.restore(cleaned).image, clean, 1))
    return np.reshape(table, (len(DAMAGE), -1)).mean(1)


if __name__ == "__main__":
    chosen = Tuning()
    base = scores(chosen)
    print(f"{chosen}: {base.round(2)} dB for {DAMAGE}")
    for name, value in asdict(chosen).items():
        for factor in (2 / 3, 3 / 2):
            gain = scores(replace(chosen, **{name: value * factor})) - base
            print(f"{name} = {value * factor:.3g}: {gain.round(2)}, mean {gain.mean():+.2f} dB")
