"""How much of a small feature survives each instrument, and what giving it back costs.

    python performance/details.py [survival] [speed]

Each scene is restored twice with the same noise, with and without Gaussian spots. A spot's strength
is its norm as the instrument measures it, in deviations of the noise. The share that survives is
the part of the spots that the difference of the two results holds.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import color, data, transform

import csrecover
from csrecover.imaging.blur.kernels import as_kernel

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 64 if TOY else 224
WIDTHS, STRENGTHS = ((0.7,), (8,)) if TOY else ((0, 0.7, 1.3), (4, 6, 8, 12, 20))


@dataclass
class Instrument:
    """data = measure(scene) + noise, whose deviation in each real number is `sigma`."""

    scene: np.ndarray
    measure: Callable[[np.ndarray], np.ndarray]
    noise: np.ndarray
    sigma: Any
    restore: Callable[..., Any]

    def result(self, spots: Any = 0, keep_details: bool = True) -> np.ndarray:
        seen = self.measure(self.scene + spots) + self.noise
        image = self.restore(seen, keep_details=keep_details).image
        return np.abs(image) if np.iscomplexobj(image) else image

    def spots(self, width: float, strength: float) -> np.ndarray:
        points = np.zeros(self.scene.shape)
        points[12:-8:25, 12:-8:27] = 1
        points *= ndimage.minimum_filter(self.scene, 5) > 0.01
        spots = ndimage.gaussian_filter(points, width)
        measured = np.linalg.norm(self.measure(spots) / self.sigma)
        return spots * strength * np.linalg.norm(points) / measured


def instruments() -> dict[str, Instrument]:
    rng = np.random.default_rng(0)
    photo = transform.resize(color.rgb2gray(data.chelsea())[:, 75:375], (SIDE, SIDE))
    head = transform.resize(data.shepp_logan_phantom(), (SIDE, SIDE)) * (0.6 + 0.8 * photo)
    kernel, angles = as_kernel("motion:9,30", 2), np.arange(SIDE // 4) * 720 / SIDE
    missing = rng.random(photo.shape) < 0.5
    offsets = np.indices(head.shape) / SIDE - 0.5
    coils = np.exp(
        [1j * k + 2 * (np.cos(k) * offsets[0] + np.sin(k) * offsets[1]) for k in range(6)]
    )
    coils /= np.linalg.norm(coils, axis=0)
    lines = (rng.random(SIDE) < 0.2) | (np.abs(np.arange(SIDE) - SIDE // 2) < 9)

    def kspace(image: np.ndarray) -> np.ndarray:
        spectra = np.fft.fft2(np.fft.ifftshift(coils * image, (1, 2)), norm="ortho")
        return np.fft.fftshift(spectra, (1, 2)) * lines

    def normal(sigma: float, shape: tuple[int, ...] = photo.shape) -> tuple[np.ndarray, float]:
        return rng.normal(0, sigma, shape), sigma

    restore, light, same = csrecover.restore, 40 * photo, np.asarray
    # Rounded at random, a spot adds whole photons and keeps its mean.
    counting = rng.poisson(light) - light + rng.uniform(0.001, 0.999, light.shape)

    def restore_counts(values: np.ndarray, keep_details: bool) -> Any:
        return restore(np.floor(values), keep_details=keep_details)

    complex_noise = (normal(0.01, coils.shape)[0] + 1j * normal(0.01, coils.shape)[0]) * lines
    return {
        "noise": Instrument(photo, same, *normal(0.06), restore),
        "photons": Instrument(light, same, counting, light**0.5, restore_counts),
        "motion blur": Instrument(
            photo,
            partial(ndimage.convolve, weights=kernel),
            *normal(0.02),
            partial(restore, blur=kernel),
        ),
        "half missing": Instrument(
            photo, lambda x: x * ~missing, *normal(0.06), partial(restore, missing=missing)
        ),
        "MRI": Instrument(head, kspace, complex_noise, 0.01, csrecover.reconstruct_mri),
        "tomography": Instrument(
            head,
            partial(transform.radon, theta=angles),
            *normal(1.0, (SIDE, len(angles))),
            partial(csrecover.reconstruct_ct, angles=angles, centre=SIDE // 2),
        ),
    }


def share(difference: np.ndarray, spots: np.ndarray) -> float:
    return 100 * float(np.vdot(difference, spots) / np.vdot(spots, spots))


def survival() -> None:
    print("| instrument | width | " + " | ".join(f"{s}σ" for s in STRENGTHS) + " | 8σ, stage off |")
    print("|---" + "|--:" * (len(STRENGTHS) + 2) + "|")
    for name, instrument in instruments().items():
        plain = {keep: instrument.result(0, keep) for keep in (True, False)}
        for width in WIDTHS:
            cells = []
            for strength, keep in [*((s, True) for s in STRENGTHS), (8, False)]:
                spots = instrument.spots(width, strength)
                cells.append(f"{share(instrument.result(spots, keep) - plain[keep], spots):.0f}")
            print(f"| {name} | {width} | {' | '.join(cells)} |", flush=True)


def speed() -> None:
    print("\n| instrument | CPU time with the stage, over that without |\n|---|--:|")
    for name, instrument in instruments().items():
        spots, times = instrument.spots(0.7, 10), np.zeros((2 if TOY else 5, 2))
        for turn, keep in np.ndindex(times.shape):
            started = time.process_time()
            instrument.result(spots, bool(keep))
            times[turn, keep] = time.process_time() - started
        print(f"| {name} | {times[:, 1].min() / times[:, 0].min():.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", csrecover.QualityWarning)
    for part in sys.argv[1:] or ["survival", "speed"]:
        {"survival": survival, "speed": speed}[part]()
