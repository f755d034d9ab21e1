"""Memory, time per pixel and speed-up of `csrecover restore` on large files (Linux).

python performance/large_images.py [--scale SHARE]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

TOY = "CSRECOVER_TOY" in os.environ
GIGABYTE = 10**9


@dataclass(frozen=True)
class Run:
    label: str
    megapixels: float
    cores: int
    cap: int
    wall: float
    cpu: float
    restoring: float
    peak: int


def write_sample(path: Path, megapixels: float) -> float:
    """A noisy mosaic of a photograph: 16-bit grey as TIFF, or colour as JPEG."""
    import numpy as np
    import skimage.data
    import tifffile
    from PIL import Image

    grey = path.suffix == ".tif"
    photo = skimage.data.camera() * 200.0 + 5000 if grey else skimage.data.astronaut() * 1.0
    side = round(1000 * megapixels**0.5)
    band = np.concatenate([photo] * -(-side // 512), axis=1)[:, :side]
    image = np.empty((side, *band.shape[1:]), np.uint16 if grey else np.uint8)
    random = np.random.default_rng(0)
    for top in range(0, side, 512):
        noisy = band + random.normal(0, 2000 if grey else 10, band.shape)
        image[top : top + 512] = noisy[: side - top].clip(0, np.iinfo(image.dtype).max)
    if grey:
        tifffile.imwrite(path, image)
    else:
        Image.fromarray(image).save(path, quality=92)
    return side**2 / 1e6


def write_stack(path: Path, megapixels: float) -> float:
    """A noisy 16-bit volume of smooth blobs."""
    import numpy as np
    import scipy.ndimage
    import tifffile

    random = np.random.default_rng(0)
    shape = (round(100 * megapixels ** (1 / 3)),) * 3
    blobs = scipy.ndimage.gaussian_filter(random.normal(size=shape), 4) > 0
    tifffile.imwrite(
        path, (5000 + 20000 * blobs + random.normal(0, 1000, shape)).clip(0).astype("u2")
    )
    return blobs.size / 1e6


def make_sample(path: Path, megapixels: float) -> float:
    write = write_stack if path.stem == "stack" else write_sample
    # In a process of its own, since a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(write, path, megapixels).result()


def measure(label: str, path: Path, megapixels: float, cores: int, cap: int) -> Run:
    """Run the command on `cores` cores, with its address space capped at `cap` gigabytes."""

    def confine() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        resource.setrlimit(resource.RLIMIT_AS, (cap * GIGABYTE, cap * GIGABYTE))

    command = [sys.executable, "-m", "csrecover", "restore", str(path), "--force", "--json", "-q"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=confine) as process:
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
        if status:
            sys.exit(f"{label}, {megapixels:.0f} megapixels: the command failed")
        restoring = json.load(process.stdout)["seconds"]
    cpu = usage.ru_utime + usage.ru_stime
    return Run(label, megapixels, cores, cap, wall, cpu, restoring, usage.ru_maxrss * 1024)


def run_all(folder: Path, scale: float) -> list[Run]:
    tiff, jpeg = folder / "grey.tif", folder / "colour.jpg"
    measure("warm-up", tiff, make_sample(tiff, 0.01 if TOY else 0.1), 2, 2)
    medium = make_sample(tiff, 16 * scale)
    runs = [measure("16-bit TIFF", tiff, medium, cores, 2) for cores in (1, 2)]
    runs.append(measure("16-bit TIFF", tiff, make_sample(tiff, 100 * scale), 2, 2))
    runs.append(measure("colour JPEG", jpeg, make_sample(jpeg, 24 * scale), 2, 3))
    stack = folder / "stack.tif"
    runs.append(measure("16-bit stack", stack, make_sample(stack, 11 * scale), 2, 2))
    return runs


def report(runs: list[Run]) -> None:
    print("| Input | Megapixels | Cores | Cap, GB | Peak, GB | Time, s | CPU s per megapixel |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for run in runs:
        print(
            f"| {run.label} | {run.megapixels:.0f} | {run.cores} | {run.cap} "
            f"| {run.peak / GIGABYTE:.2f} | {run.wall:.1f} | {run.cpu / run.megapixels:.2f} |"
        )
    one, two, large, *_ = runs
    growth = (large.restoring / large.megapixels) / (two.restoring / two.megapixels)
    print(
        f"\nTwo cores are {one.restoring / two.restoring:.2f} times as fast as one "
        f"({one.wall / two.wall:.2f} with Python's start-up)."
    )
    print(f"A pixel of the large TIFF takes {growth:.2f} times as long as one of the small.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scale", type=float, default=0.001 if TOY else 1.0, help="share of the pixels to use"
    )
    scale = parser.parse_args().scale
    if len(os.sched_getaffinity(0)) < 2 and not TOY:
        sys.exit("this benchmark needs two cores")
    with tempfile.TemporaryDirectory() as folder:
        report(run_all(Path(folder), scale))


if __name__ == "__main__":
    main()
