"""The measures behind the limits in csrecover/imaging/blur/blind/search.py, and what comes of them.

    python tuning/blind.py [SEED]

Prints a row for each of scikit-image's photographs under some blur, under none, or under two.
A kernel should be kept where it raises the PSNR, and only there.
"""

import os
import sys
from collections.abc import Iterator
from io import BytesIO
from itertools import islice

import numpy as np
from PIL import Image
from scipy import fft, ndimage
from skimage import data

import csrecover
from csrecover.doubts import collecting
from csrecover.imaging.blur.blind.defocus import best_disc
from csrecover.imaging.blur.blind.evidence import costs, disagreement, steepness
from csrecover.imaging.blur.blind.pyramid import POINT, THOROUGH, KernelEstimator
from csrecover.imaging.blur.blind.regions import choose_regions
from csrecover.imaging.blur.blind.search import judged
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.methods.registry import get_method

TOY = "CSRECOVER_TOY" in os.environ
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "coins", "rocket", "gravel")
SIDE, CROP = (11, 96) if TOY else (31, 256)


def shake(rng: np.random.Generator, length: float) -> np.ndarray:
    """The trace of a hand whose velocity wanders, at most `length` pixels across."""
    path = ndimage.gaussian_filter1d(rng.standard_normal((2, 600)), 70, axis=1).cumsum(1)
    path = (path - path.mean(1, keepdims=True)) * length / np.ptp(path, axis=1).max()
    edges = np.arange(-int(length) - 2, int(length) + 2) + 0.5
    trace = ndimage.gaussian_filter(np.histogram2d(*path, [edges, edges])[0], 0.5)
    return as_kernel(trace, 2)


def cases(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """A name, and the planes as observed and as they should be."""
    for name in PHOTOGRAPHS:
        whole = np.moveaxis(np.atleast_3d(getattr(data, name)()), -1, 0) / 255
        top, left = (rng.integers(side // 8, side - CROP) for side in whole.shape[1:])
        window = np.s_[:, top : top + CROP, left : left + CROP]

        def blurred(kernel: np.ndarray, whole: np.ndarray = whole) -> np.ndarray:
            return ndimage.convolve(whole, kernel[None])

        one, other = (blurred(shake(rng, rng.uniform(9, 23)))[window] for _ in range(2))
        lens = rng.choice(["disk:4", "disk:9", "box:9", "gaussian:1.5", "motion:13,70"])
        kinds = {
            "sharp": whole[window],
            "shake": one,
            "shake, bright JPEG": 1.3 * other,
            lens: blurred(as_kernel(lens, 2))[window],
            "two shakes": np.where(np.arange(CROP) < CROP // 2, one, other),
            "long shake": blurred(shake(rng, 50))[window],
        }
        for kind, clean in kinds.items():
            observed, truth = clean + rng.normal(0, 0.008, clean.shape), whole[window]
            if "JPEG" in kind:
                observed, truth = compressed(observed), np.minimum(1.3 * truth, 1)
            yield f"{name}, {kind}", observed, truth


def compressed(planes: np.ndarray) -> np.ndarray:
    pixels = np.round(255 * np.moveaxis(planes, 0, -1).clip(0, 1)).astype("u1").squeeze()
    Image.fromarray(pixels).save(file := BytesIO(), "JPEG", quality=85)
    return np.moveaxis(np.atleast_3d(Image.open(file)), -1, 0) / 255


def aligned_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """A kernel is found only up to a shift; this takes the best one, to half a pixel."""
    taper = np.outer(*map(np.hanning, truth.shape))
    found, true = (fft.fft2(ndimage.laplace(each) * taper) for each in (image, truth))
    peak = np.unravel_index(fft.ifft2(found * true.conj()).real.argmax(), truth.shape)
    shift = (np.array(peak) + CROP // 2) % CROP - CROP // 2
    errors = (
        image.clip(0, 1) - ndimage.shift(truth, shift + np.array(step) / 2 - 0.5)
        for step in np.ndindex(3, 3)
    )
    return -10 * np.log10(min(np.mean(error[20:-20, 20:-20] ** 2) for error in errors))


def main(seed: int) -> None:
    estimator = KernelEstimator(get_method(None))
    print(f"{'':32} steepness  cost  disagreement   disc  kept   gain in dB")
    for name, observed, truth in islice(cases(np.random.default_rng(seed)), 2 if TOY else None):
        regions = choose_regions(observed, SIDE, 1.0)
        kernel = estimator.estimate(regions, SIDE, THOROUGH)
        share = costs(regions, kernel, SIDE).sum() / costs(regions, POINT, SIDE).sum()
        verdict = judged(kernel, regions, estimator)
        outcome = "wider" if verdict.is_wider else "warns" if verdict.doubt else "no"
        grey, truth = observed.mean(0), truth.mean(0)
        with collecting():
            restored = csrecover.restore(grey, blur=kernel, prior="tv").image
        print(
            f"{name:32} {steepness(regions):9.2f} {share:5.2f} "
            f"{disagreement(regions, SIDE, estimator):13.2f} "
            f"{best_disc(regions)[0]:6.2f}  "
            f"{'yes' if verdict.kernel.size > 1 and not verdict.doubt else outcome:5}"
            f"{aligned_psnr(restored, truth) - aligned_psnr(grey, truth):11.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
