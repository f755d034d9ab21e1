"""MRI beside BART and SigPy: quality and time, calibration included, all on all cores.

    python performance/mri_peers.py [FILE.npz ...] [--series [FILE.npz ...]]

Each file holds fully sampled `kspace`, as (coil, row, column); with none, a scan is simulated.
Needs the `bart` command; SigPy is run if it is installed. The peers are given the true size of the
centre and data scaled to 1, and their weight is the one of `WEIGHTS` that scores best.

With --series the files hold (frame, coil, row, column), and each frame keeps its own columns. Times
are then CPU seconds, and BART is run with each of `SERIES_SETTINGS`.
"""

import argparse
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import csrecover
from csrecover.files.arrays import read_array, write_array
from csrecover.files.picture import Picture
from csrecover.mri.encoding.trajectory import Nufft, density_weights
from csrecover.mri.encoding.transform import full_block, middle, to_images
from csrecover.mri.reconstruct import zero_filled
from csrecover.mri.scan import Scan, checked
from csrecover.mri.simulation import golden_spokes, phantom, random_columns, simulate_mri

TOY = "CSRECOVER_TOY" in os.environ
WEIGHTS = (0.003, 0.01)
# The best that were found for flow, for a tracer and for a beating heart.
SERIES_SETTINGS = {
    "TV": "-i 40 -C 3 -u 0.1 -R T:1024:0:0.01 -R T:3:0:0.003",
    "low rank": "-i 100 -b 8 -R L:3:3:0.003",
    "long TV": "-i 200 -C 3 -u 0.03 -R T:1024:0:0.003 -R T:3:0:0.001",
}


class Case(NamedTuple):
    name: str
    truth: np.ndarray
    kspace: np.ndarray
    centre: int = 24
    trajectory: np.ndarray | None = None

    def psnr(self, image: np.ndarray) -> float:
        """Of the magnitude over the body, after the best scale."""
        smooth = ndimage.gaussian_filter(self.truth, 2)
        body = ndimage.binary_fill_holes(smooth > 0.1 * np.quantile(smooth, 0.99))
        found, truth = np.abs(image[body]).astype(float), self.truth[body].astype(float)
        error = found * (found @ truth) / (found @ found) - truth
        return float(10 * np.log10(self.truth.max() ** 2 / np.mean(error**2)))


def cases(paths: list[str]) -> Iterator[Case]:
    """A quarter of the columns, an eighth of the points, and an eighth of Nyquist's spokes."""
    scans = {Path(path).stem: np.load(path)["kspace"] for path in paths}
    if not scans:
        head = Picture.of_array(phantom(32 if TOY else 256))
        scans["phantom"] = simulate_mri(head, 0, coils=2 if TOY else 8, sample=1.0).kspace
    for name, kspace in scans.items():
        images, rng = to_images(kspace), np.random.default_rng(0)
        truth, shape = np.linalg.norm(images, axis=0), kspace.shape[1:]
        columns = random_columns(shape[1], 0.25, rng)
        yield Case(f"{name}, lines", truth, kspace * columns, round(0.08 * shape[1]))
        yield Case(f"{name}, points", truth, kspace * random_points(shape, 0.125, rng))
        spokes = golden_spokes(max(round(np.pi * max(shape) / 16), 12), shape)
        nufft = Nufft(spokes.reshape(-1, 2), shape)
        samples = np.stack([nufft.forward(image).reshape(len(spokes), -1) for image in images])
        yield Case(f"{name}, spokes", truth, samples, trajectory=spokes)


class Series(NamedTuple):
    """`full` and `kspace` are (frame, coil, row, column)."""

    name: str
    full: np.ndarray
    kspace: np.ndarray

    def psnrs(self, images: np.ndarray) -> tuple[float, float]:
        """Of the magnitudes over the body, and over the tenth of it that changes most."""
        truth = np.linalg.norm(to_images(self.full, (2, 3)), axis=1)
        mean, change = truth.mean(0), truth.std(0)
        body = mean > 0.1 * mean.max()
        squares = (np.abs(images) - truth) ** 2 / truth.max() ** 2
        parts = body, change > np.quantile(change[body], 0.9)
        whole, moving = (float(-10 * np.log10(squares[:, part].mean())) for part in parts)
        return whole, moving


def series_cases(paths: list[str], factors: tuple[int, ...] = (4, 8)) -> Iterator[Series]:
    """Eight central columns in every frame, and others that thin out from the centre."""
    scans = {Path(path).stem: np.load(path)["kspace"] for path in paths}
    if not scans:
        head, frames = Picture.of_array(phantom(32 if TOY else 128)), 3 if TOY else 12
        scans["phantom"] = simulate_mri(head, 0, coils=2, sample=1.0, frames=frames).kspace
    for (name, full), factor in product(scans.items(), (2,) if TOY else factors):
        rng, count = np.random.default_rng(0), full.shape[-1]
        kept = np.zeros((len(full), count), bool)
        kept[:, *middle((count,), (8,))] = True
        odds = (1 - np.abs(np.arange(count) - count // 2) / (count / 2 + 1)) ** 2 * ~kept[0]
        for frame in kept:
            frame[rng.choice(count, round(count / factor) - 8, False, odds / odds.sum())] = True
        yield Series(f"{name}, 1/{factor}", full, (full * kept[:, None, None]).astype("c8"))


def random_points(shape: tuple[int, ...], share: float, rng: np.random.Generator) -> np.ndarray:
    radii = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij"))
    waits = rng.exponential(size=shape) * (1 + 25 * radii**2)
    waits[middle(shape, (24, 24))] = 0
    return waits <= np.quantile(waits, share)


def ours(case: Case, **options: str) -> np.ndarray:
    shape = case.truth.shape
    return csrecover.reconstruct_mri(case.kspace, case.trajectory, shape, **options).image


def bart(case: Case, weight: float) -> np.ndarray:
    coils_last, (rows, columns) = np.moveaxis(case.kspace, 0, -1), case.truth.shape
    solve = f"pics -w 1 -R W:3:0:{weight}"
    if case.trajectory is None:
        arrays = {"k": coils_last[:, :, None]}
        lines = [f"ecalib -m2 -r 24:{case.centre}:1 k maps", f"{solve} -i 100 k maps image"]
    else:
        density = density_weights(case.trajectory.reshape(-1, 2), case.truth.shape)
        arrays = {
            "k": coils_last.swapaxes(0, 1)[None],
            "t": np.pad(case.trajectory, [(0, 0), (0, 0), (0, 1)]).T,
            "p": np.sqrt(density).reshape(case.kspace.shape[1:]).T[None],
        }
        lines = [
            "nufft -i -d 48:48:1 -t near k0 coarse",
            "fft -u 3 coarse centre",
            f"resize -c 0 {rows} 1 {columns} centre grid",
            "ecalib -m2 -r 24:24:1 grid maps",
            f"{solve} -i 50 -e -t t -p p k maps image",
        ]
        near = (np.abs(case.trajectory) <= 24).all((0, 2))
        arrays |= {"near": arrays["t"][:, near], "k0": arrays["k"][:, near]}
    return np.linalg.norm(run_bart(arrays, lines).reshape(rows, columns, -1), axis=-1)


def run_bart(arrays: dict[str, np.ndarray], lines: list[str]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            write_array(Path(folder, f"{name}.cfl"), array)
        for line in lines:
            subprocess.run(["bart", *line.split()], cwd=folder, check=True, capture_output=True)
        return read_array(Path(folder, "image.cfl"))


def bart_series(kspace: np.ndarray, settings: str) -> np.ndarray:
    """With one set of maps from the mean over time. Cropping them costs a heart 10 dB."""
    frames, coils, rows, columns = kspace.shape
    scale = np.quantile(np.linalg.norm(to_images(kspace, (2, 3)), axis=1), 0.99)
    values = kspace.transpose(2, 3, 1, 0).reshape(rows, columns, 1, coils, *[1] * 6, frames) / scale
    arrays, lines = {"k": values, "maps": np.ones((rows, columns))}, []
    if coils > 1:
        _, centre = full_block(kspace.any((0, 1)))
        width = 2 * min(columns // 2 - centre.start, centre.stop - columns // 2)
        lines = ["avg -w 1024 k mean", f"ecalib -m1 -c0 -r 24:{width}:1 mean maps"]
    sets = run_bart(arrays, [*lines, f"pics -w 1 {settings} k maps image"])
    return scale * np.linalg.norm(sets.reshape(rows, columns, -1, frames), axis=2).transpose(
        2, 0, 1
    )


def sigpy(case: Case, weight: float) -> np.ndarray:
    from sigpy.mri import app

    maps = app.EspiritCalib(case.kspace, case.centre, show_pbar=False).run()
    return app.L1WaveletRecon(case.kspace, maps, weight, show_pbar=False).run()


def scored(case: Case, runs: list[Callable[[Case], np.ndarray]]) -> tuple[float, float, float]:
    """The best PSNR of the runs, the least time, and the least CPU time, that of children too."""
    scores, times = [], []
    for run in runs:
        wall, cpu = time.perf_counter(), sum(os.times()[:4])
        image = run(case)
        times.append((time.perf_counter() - wall, sum(os.times()[:4]) - cpu))
        scores.append(case.psnr(image))
    return max(scores), *np.min(times, 0).tolist()


def compare_images(paths: list[str]) -> None:
    print(
        "| scan | zero filling | csrecover | BART | SigPy | CPU over BART's |\n" + "|---" * 6 + "|"
    )
    for case in cases(paths):
        plain = zero_filled(checked(Scan(case.kspace, case.trajectory, case.truth.shape)))
        case = case._replace(kspace=case.kspace / float(np.quantile(plain, 0.99)))
        has_sigpy = find_spec("sigpy") and case.trajectory is None
        peers = [] if TOY else [bart, sigpy] if has_sigpy else [bart]
        runs = [[ours, ours], *([partial(peer, weight=w) for w in WEIGHTS] for peer in peers)]
        figures = [scored(case, group) for group in runs]
        cells = ["{:.2f} dB, {:.2f} s, {:.2f} CPU s".format(*one) for one in figures]
        cells += ["-"] * (3 - len(cells)) + [
            f"{figures[0][2] / figures[1][2]:.2f}" if peers else "-"
        ]
        print(f"| {case.name} | {case.psnr(plain):.2f} dB | {' | '.join(cells)} |", flush=True)


def compare_series(paths: list[str]) -> None:
    runs: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "csrecover": lambda kspace: csrecover.reconstruct_mri(kspace, time_axis=0).image,
        "frame by frame": lambda kspace: np.stack(
            [csrecover.reconstruct_mri(k).image for k in kspace]
        ),
    }
    for name, settings in () if TOY else SERIES_SETTINGS.items():
        runs[f"BART, {name}"] = partial(bart_series, settings=settings)
    print(f"| series | {' | '.join(runs)} |\n" + "|---" * (len(runs) + 1) + "|")
    for index, case in enumerate(series_cases(paths)):
        if not index:
            runs["csrecover"](case.kspace[:2])  # loads the compiled loops
        cells = []
        for run in runs.values():
            started = sum(os.times()[:4])
            images = run(case.kspace)
            seconds = sum(os.times()[:4]) - started
            cells.append("{:.2f} dB ({:.2f} moving), {:.1f} s".format(*case.psnrs(images), seconds))
        print(f"| {case.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--series", nargs="*", metavar="FILE")
    arguments = parser.parse_args()
    if arguments.files or arguments.series is None:
        compare_images(arguments.files)
    if arguments.series is not None or TOY:
        compare_series(arguments.series or [])
