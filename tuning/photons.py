"""The evidence for the constants of photon noise and of the test for colours.

    python tuning/photons.py

Prints the change in PSNR when each constant of imaging/photons.py is moved, what the detector says
of images with and without photon noise, and how alike colours and unrelated channels are.
"""

import os
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage import color, data

import csrecover
from csrecover.imaging import photons
from csrecover.imaging.noise.channels import likeness
from csrecover.imaging.noise.photons import find_photons
from csrecover.imaging.noise.variances import measure_patches

TOY = "CSRECOVER_TOY" in os.environ
ALTERNATIVES = {
    "_FINE_STRENGTH": (1.0, 1.16),
    "_COARSE_STRENGTH": (0.8, 1.05),
    "_COARSE_SHARE": (0.0, 0.3, 1.0),
    "LEAST_VARIANCE": (0.05, 0.375),
}
PEAKS = (4,) if TOY else (1, 4, 30)
COLOURED = ("astronaut", "chelsea", "coffee", "hubble_deep_field", "immunohistochemistry", "rocket")


def scenes() -> dict[str, np.ndarray]:
    points = np.random.default_rng(0).random((192, 192)) < 0.002
    images = {
        "astronaut": color.rgb2gray(data.astronaut())[20:404:2, 60:444:2],
        "coins": data.coins()[:192, :192],
        "cell": data.cell()[200:584:2, 160:544:2],
        "blobs": ndimage.gaussian_filter(1.0 * points, 3),
    }
    step = 4 if TOY else 1
    return {name: image[::step, ::step] / image.max() for name, image in images.items()}


def scores() -> np.ndarray:
    """The mean PSNR at each peak."""
    rng = np.random.default_rng(0)
    errors = [
        [csrecover.restore(rng.poisson(peak * x)).image / peak - x for x in scenes().values()]
        for peak in PEAKS
    ]
    return -10 * np.log10(np.square(errors).mean((2, 3))).mean(1)


def show_constants() -> None:
    base = scores()
    print(f"PSNR at peaks {PEAKS}: {base.round(2)}")
    for name, values in ALTERNATIVES.items():
        for value in values:
            with patch.object(photons, name, value):
                print(f"  {name} = {value}: {(scores() - base).round(2)}")


def show_detector() -> None:
    print("plain share, roughness and gain found; the true gain is 2")
    rng = np.random.default_rng(0)
    for name, x in scenes().items():
        white = rng.normal(size=x.shape)
        frames = {f"peak {peak}": 2 * rng.poisson(peak * x) + 100 + white for peak in (4, 50, 500)}
        frames |= {
            "clean": x,
            "white": x + 0.03 * white,
            "clipped": (x + 0.1 * white).clip(0, 1),
            "smoothed": ndimage.gaussian_filter(frames["peak 50"], 0.8),
        }
        for kind, frame in frames.items():
            patches = measure_patches([((frame - frame.min()) / np.ptp(frame))[None]])
            found, ratio = find_photons([frame[None]]), patches.roughness()
            gain = f"{found.gain:.2f}" if found else "none"
            print(f"  {name:10}{kind:10}{patches.plain.mean():5.2f}{ratio:7.2f}  {gain}")


def show_channels() -> None:
    print("correlation and ratio of levels")
    images = {
        name: np.moveaxis(getattr(data, name)(), -1, 0) / 255
        for name in COLOURED[: 1 if TOY else None]
    }
    images["unrelated"] = np.stack(list(scenes().values())[:3])
    for name, image in images.items():
        noisy = image + np.random.default_rng(0).normal(0, 0.1, image.shape)
        print(
            f"  {name:22}{np.round(likeness([image]), 2)}, noisy {np.round(likeness([noisy]), 2)}"
        )


if __name__ == "__main__":
    show_constants()
    show_detector()
    show_channels()
