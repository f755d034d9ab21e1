"""Tomography beside svmbir, mbirjax, `iradon` and `iradon_sart`, and how its cost grows.

    python performance/ct_peers.py [SLICE ...]          a parallel beam, 256×256 from 60 views
    python performance/ct_peers.py --fan [SLICE ...]    a fan, 256×256 from 45 views
    python performance/ct_peers.py --cone               a cone, 64³ from 45 views
    python performance/ct_peers.py --scaling            seconds and memory, up to 1024×1024
    python performance/ct_peers.py --volume             the same for a cone, 256³ from 180 views

A slice is an image of attenuation, with 0 for air. The default is two phantoms. It is projected at
512×512 and the beam is binned, so that no method is given data from its own model.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, iradon_sart, radon, resize

import csrecover
from csrecover.ct.geometry.base import disc
from csrecover.ct.geometry.fan import Fan
from csrecover.ct.geometry.parallel import Parallel
from csrecover.ct.simulation import phantom
from csrecover.ct.sinograms import geometry_of
from csrecover.files.images import read_image

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 32 if TOY else 256
DEEPEST = 4.0
PHOTONS = 1e5
# The source's distance in widths of the detector, for a half angle of 12°.
DISTANCE = 2.35

Reconstruct = Callable[[np.ndarray], np.ndarray]


def foam(size: int, seed: int = 0) -> np.ndarray:
    """A cylinder with pores and dense grains."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((size, size)) / size - 0.5
    image = 0.5 * (np.hypot(rows, columns) < 0.42)
    for row, column, radius in rng.uniform([-0.4, -0.4, 0.006], [0.4, 0.4, 0.045], (150, 3)):
        if np.hypot(row, column) + radius < 0.41:
            image[np.hypot(rows - row, columns - column) < radius] = rng.choice([0, 0, 1])
    return image


def load(path: str) -> np.ndarray:
    return resize(read_image(path).data.astype(float), (2 * SIDE,) * 2) * disc(2 * SIDE)


def halved(values: np.ndarray, axis: int) -> np.ndarray:
    """Means over cells twice as wide, centred on even indices so that size // 2 stays the axis."""
    smooth = ndimage.convolve1d(values, [0.25, 0.5, 0.25], axis, mode="nearest")
    return smooth.take(range(0, values.shape[axis], 2), axis)


def scan(
    fine: np.ndarray, angles: np.ndarray, photons: float, is_fan: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The sinogram and the truth, at half the resolution of `fine`."""
    fan = Fan(angles, len(fine), len(fine) // 2, source_distance=DISTANCE * len(fine))
    depths = fan.projector(len(fine)).forward(fine).T if is_fan else radon(fine, angles)
    unit = DEEPEST / depths.max()
    counts = np.random.default_rng(0).poisson(photons * halved(np.exp(-unit * depths), 0))
    return -np.log(np.maximum(counts, 1) / photons), 2 * unit * halved(halved(fine, 0), 1)


def balls(side: int, angles: np.ndarray, middle: float) -> np.ndarray:
    """Rows × columns × views of `ball_list` by exact chords, about this row and column."""
    fine = (np.arange(2 * side, dtype=np.float32) - 0.5) / 2 - middle
    distance, views = DISTANCE * side, []
    lengths = np.sqrt(distance**2 + fine**2 + fine[:, None] ** 2)
    for turn in np.radians(angles):
        cos, sin, chords = np.cos(turn), np.sin(turn), np.zeros_like(lengths)
        for (x, y, z), radius, value in ball_list(side):
            across, depth = float(x * cos + y * sin), float(distance + y * cos - x * sin)
            # The square of a cross product, since a difference of squares would be rounded away.
            miss = (
                (across * distance - depth * fine) ** 2
                + (z * distance - depth * fine[:, None]) ** 2
                + (across * fine[:, None] - z * fine) ** 2
            ) / lengths**2
            chords += 2 * value * np.sqrt(np.maximum(radius**2 - miss, 0))
        views.append(np.exp(-chords).reshape(side, 2, side, 2).mean((1, 3)))
    counts = np.random.default_rng(0).poisson(PHOTONS / 5 * np.stack(views, -1))
    return -np.log(counts / (PHOTONS / 5)).astype(np.float32)


def ball_list(side: int) -> list[tuple[list[float], float, float]]:
    """Pores and grains in a ball: the centre, radius and attenuation of each."""
    rng = np.random.default_rng(5)
    inner = [
        ((side * rng.uniform(-0.2, 0.2, 3)).tolist(), side * rng.uniform(0.03, 0.07), value / side)
        for value in [-0.5, 1.0] * 6
    ]
    return [([0.02 * side, 0, 0], 0.42 * side, 1.5 / side), *inner]


def ball_truth(side: int, middle: float) -> np.ndarray:
    fine = (np.arange(2 * side, dtype=np.float32) - 0.5) / 2 - middle
    truth = np.zeros((side,) * 3)
    for index, heights in enumerate(fine.reshape(side, 2, 1, 1)):
        for (x, y, z), radius, value in ball_list(side):
            inside = (fine - x) ** 2 + (fine[:, None] + y) ** 2 + (heights - z) ** 2 < radius**2
            truth[index] += value * inside.reshape(2, side, 2, side, 2).mean((0, 2, 4))
    return truth


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    error = np.clip(image, 0, truth.max()) - truth
    return float(10 * np.log10(truth.max() ** 2 / np.mean(error**2)))


def by_svmbir(angles: np.ndarray, cache: str, first: float, **settings: object) -> Reconstruct:
    """`first` is what it calls the angle of 0°."""

    def reconstruct(sinogram: np.ndarray) -> np.ndarray:
        import svmbir

        # svmbir turns about the middle of its grid, which is a pixel's centre only if that is odd.
        side = len(sinogram) + 1
        return svmbir.recon(
            sinogram.T[:, None],
            first - np.radians(angles),
            snr_db=41,
            center_offset=0.5,
            num_rows=side,
            num_cols=side,
            svmbir_lib_path=cache,
            verbose=0,
            **settings,
        )[0, :-1, :-1]

    return reconstruct


def by_csrecover(angles: np.ndarray, **settings: object) -> Reconstruct:
    return lambda views: csrecover.reconstruct_ct(views, angles, **settings).image


def by_back_projection(angles: np.ndarray, distance: float) -> Reconstruct:
    def reconstruct(views: np.ndarray) -> np.ndarray:
        *rows, side, _ = views.shape
        geometry = geometry_of(angles, [*rows, side], distance)
        image = geometry.filtered_back_projection(views.swapaxes(-1, -2), side)
        return image[-geometry.slices(side).start :][:side]

    return reconstruct


def print_row(name: str, reconstruct: Reconstruct, scans: Sequence[tuple]) -> float:
    """It returns the CPU seconds."""
    if not TOY:
        reconstruct(scans[0][0])  # compiles, or caches a matrix
    wall, cpu = time.perf_counter(), time.process_time()
    quality = np.mean([psnr(reconstruct(views), truth) for views, truth in scans])
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"| {name} | {quality:.1f} | {wall / len(scans):.2f} | {cpu / len(scans):.2f} |", flush=True
    )
    return cpu


def print_table(methods: dict[str, Reconstruct], scans: Sequence[tuple]) -> None:
    print("| | PSNR (dB) | seconds | CPU seconds |\n|---|---|---|---|")
    chosen = {name: one for name, one in methods.items() if not (TOY and name == "svmbir")}
    times = {name: print_row(name, one, scans) for name, one in chosen.items()}
    if "svmbir" in times:
        print(f"\ncsrecover takes {times['csrecover'] / times['svmbir']:.2f} of svmbir's CPU time")


def compare_parallel(slices: list[np.ndarray]) -> None:
    angles = np.arange(60) * 3.0

    def sart(sinogram: np.ndarray) -> np.ndarray:
        image = None
        for _ in range(4):
            image = iradon_sart(sinogram, angles, image, clip=(0, np.inf))
        return image

    with tempfile.TemporaryDirectory() as cache:
        methods = {
            "iradon": lambda sinogram: iradon(sinogram, angles),
            "iradon_sart, 4 passes": sart,
            "svmbir": by_svmbir(angles, cache, -np.pi / 2),
            "csrecover, tv": by_csrecover(angles, prior="tv"),
            "csrecover": by_csrecover(angles),
        }
        print_table(methods, [scan(fine, angles, PHOTONS) for fine in slices])


def compare_fan(slices: list[np.ndarray]) -> None:
    angles, distance = np.arange(45) * 8.0, DISTANCE * SIDE
    fan = {"geometry": "fan-flat", "dist_source_detector": distance, "magnification": 1}
    with tempfile.TemporaryDirectory() as cache:
        methods = {
            "filtered back-projection": by_back_projection(angles, distance),
            "svmbir": by_svmbir(angles, cache, np.pi / 2, **fan),
            "csrecover, tv": by_csrecover(angles, source_distance=distance, prior="tv"),
            "csrecover": by_csrecover(angles, source_distance=distance),
        }
        print_table(methods, [scan(fine, angles, PHOTONS, is_fan=True) for fine in slices])


def compare_cone() -> None:
    side, angles = 16 if TOY else 64, np.arange(45) * 8.0
    distance = DISTANCE * side

    def by_mbirjax(views: np.ndarray) -> np.ndarray:
        import mbirjax

        stored = views.transpose(2, 0, 1)
        model = mbirjax.ConeBeamModel(stored.shape, np.radians(angles), distance, distance)
        model.set_params(verbose=0)
        volume = np.asarray(model.recon(stored, print_logs=False, logfile_path=None)[0])
        first = (volume.shape[2] - side) // 2
        return volume[..., first : first + side].transpose(2, 0, 1)

    methods = {
        "filtered back-projection": by_back_projection(angles, distance),
        "csrecover, tv": by_csrecover(angles, source_distance=distance, prior="tv"),
        "csrecover": by_csrecover(angles, source_distance=distance),
    }
    print_table(methods, [(balls(side, angles, side // 2), ball_truth(side, side // 2))])
    if not TOY:
        # Its axis lies between the two middle voxels, so it is given a scan about that.
        middle = (side - 1) / 2
        print_row("mbirjax", by_mbirjax, [(balls(side, angles, middle), ball_truth(side, middle))])


def scale() -> None:
    csrecover.reconstruct_ct(radon(phantom(32), np.arange(0, 180, 6)))
    print("| side | views | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|")
    for factor in (1,) if TOY else (1, 2, 4):
        size, views = factor * SIDE, factor * 60
        beam = Parallel(np.arange(views) * 180 / views, size, size // 2)
        depths = beam.projector(size).forward(foam(size))
        light = PHOTONS * np.exp(-DEEPEST * depths / depths.max())
        counts = np.random.default_rng(0).poisson(light)
        wall, cpu = time.perf_counter(), time.process_time()
        csrecover.reconstruct_ct(-np.log(counts.T / PHOTONS))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {size} | {views} | {wall:.1f} | {cpu:.1f} | {megabytes:.0f} |")


def volume() -> None:
    """The command on all cores, in a process of its own so that the memory is its alone."""
    side, views = (12, 18) if TOY else (256, 180)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "views.npy"), Path(folder, "volume.npy")
        np.save(source, balls(side, np.arange(views) * 360 / views, side // 2))
        options = ["--angles", f"0:{360 - 360 / views}", "--source-distance", f"{DISTANCE * side}"]
        start = time.perf_counter()
        command = [sys.executable, "-m", "csrecover", "ct", source, "-o", output, "-q", *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        quality = psnr(np.load(output), ball_truth(side, side // 2))
    print(
        f"{side}³ from {views} views: {quality:.1f} dB, {wall:.0f} seconds, "
        f"{used.ru_utime + used.ru_stime:.0f} CPU seconds, {used.ru_maxrss / 1024:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("slices", nargs="*")
    for flag in ("--fan", "--cone", "--scaling", "--volume"):
        parser.add_argument(flag, dest="parts", action="append_const", const=flag)
    arguments = parser.parse_args()
    images = list(map(load, arguments.slices)) or [phantom(2 * SIDE), foam(2 * SIDE)]
    parts = {
        "--parallel": lambda: compare_parallel(images),
        "--fan": lambda: compare_fan(images),
        "--cone": compare_cone,
        "--scaling": scale,
        "--volume": volume,
    }
    for part in parts if TOY else arguments.parts or ["--parallel"]:
        parts[part]()
