"""Tomography beside svmbir, `iradon` and `iradon_sart`, and how its cost grows.

    python performance/ct_peers.py [SLICE ...]    quality and seconds, 256×256 from 60 views
    python performance/ct_peers.py --scaling      seconds and memory, up to 1024×1024 from 240

A slice is an image of attenuation, with 0 for air. The default is two phantoms. It is projected at
512×512 and the beam is binned, so that no method is given data from its own model.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, iradon_sart, radon, resize

import csrecover
from csrecover.ct.geometry.base import disc
from csrecover.ct.geometry.parallel import Parallel
from csrecover.ct.simulation import phantom
from csrecover.files.images import read_image

DEEPEST = 4.0
PHOTONS = 1e5


def foam(size: int, seed: int = 0) -> np.ndarray:
    """A cylinder with pores and dense grains."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((size, size)) / size - 0.5
    image = 0.5 * (np.hypot(rows, columns) < 0.42)
    for row, column, radius in rng.uniform([-0.4, -0.4, 0.006], [0.4, 0.4, 0.045], (150, 3)):
        if np.hypot(row, column) + radius < 0.41:
            image[np.hypot(rows - row, columns - column) < radius] = rng.choice([0, 0, 1])
    return image


def load(path: str) -> np.ndarray:
    return resize(read_image(path).data.astype(float), (512, 512)) * disc(512)


def halved(values: np.ndarray, axis: int) -> np.ndarray:
    """Means over cells twice as wide, centred on even indices so that size // 2 stays the axis."""
    smooth = ndimage.convolve1d(values, [0.25, 0.5, 0.25], axis, mode="nearest")
    return smooth.take(range(0, values.shape[axis], 2), axis)


def scan(fine: np.ndarray, angles: np.ndarray, photons: float) -> tuple[np.ndarray, np.ndarray]:
    """The sinogram and the truth, at half the resolution of `fine`."""
    depths = radon(fine, angles)
    unit = DEEPEST / depths.max()
    counts = np.random.default_rng(0).poisson(photons * halved(np.exp(-unit * depths), 0))
    return -np.log(np.maximum(counts, 1) / photons), 2 * unit * halved(halved(fine, 0), 1)


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    error = np.clip(image, 0, truth.max()) - truth
    return float(10 * np.log10(truth.max() ** 2 / np.mean(error**2)))


def peers(angles: np.ndarray, cache: str) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    import svmbir

    def sart(sinogram: np.ndarray) -> np.ndarray:
        image = None
        for _ in range(4):
            image = iradon_sart(sinogram, angles, image, clip=(0, np.inf))
        return image

    def mbir(sinogram: np.ndarray) -> np.ndarray:
        # svmbir turns about the middle of its grid, which is a pixel's centre only if that is odd.
        side = len(sinogram) + 1
        return svmbir.recon(
            sinogram.T[:, None],
            -np.radians(angles) - np.pi / 2,
            snr_db=41,
            center_offset=0.5,
            num_rows=side,
            num_cols=side,
            svmbir_lib_path=cache,
            verbose=0,
        )[0, :-1, :-1]

    return {
        "iradon": lambda sinogram: iradon(sinogram, angles),
        "iradon_sart, 4 passes": sart,
        "svmbir": mbir,
        "csrecover, tv": lambda sinogram: csrecover.reconstruct_ct(sinogram, prior="tv").image,
        "csrecover": lambda sinogram: csrecover.reconstruct_ct(sinogram).image,
    }


def compare(paths: list[str]) -> None:
    angles = np.arange(60) * 3.0
    slices = list(map(load, paths)) or [phantom(512), foam(512)]
    scans = [scan(fine, angles, PHOTONS) for fine in slices]
    print("| | PSNR (dB) | seconds | CPU seconds |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        for name, reconstruct in peers(angles, cache).items():
            reconstruct(scans[0][0])  # compiles, or caches a matrix
            wall, cpu = time.perf_counter(), time.process_time()
            quality = np.mean([psnr(reconstruct(sinogram), truth) for sinogram, truth in scans])
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            print(f"| {name} | {quality:.1f} | {wall / len(scans):.2f} | {cpu / len(scans):.2f} |")


def scale() -> None:
    csrecover.reconstruct_ct(radon(phantom(64), np.arange(0, 180, 6)))
    print("| side | views | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|")
    for size, views in ((256, 60), (512, 120), (1024, 240)):
        depths = (
            Parallel(np.arange(views) * 180 / views, size, size // 2)
            .projector(size)
            .forward(foam(size))
        )
        counts = np.random.default_rng(0).poisson(
            PHOTONS * np.exp(-DEEPEST * depths / depths.max())
        )
        wall, cpu = time.perf_counter(), time.process_time()
        csrecover.reconstruct_ct(-np.log(counts.T / PHOTONS))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {size} | {views} | {wall:.1f} | {cpu:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("slices", nargs="*")
    parser.add_argument("--scaling", action="store_true")
    arguments = parser.parse_args()
    if arguments.scaling:
        scale()
    else:
        compare(arguments.slices)
