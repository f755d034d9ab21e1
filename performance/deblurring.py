"""The time to find a kernel, to deblur an image, and to deblur a stack beside Richardson–Lucy.

    python performance/deblurring.py [blind] [picture] [FOLDER]

FOLDER holds a stack as data.tif, with kernel.tif and the truth in actual.tif, as in Flowdec's
bars-25pct (github.com/hammerlab/flowdec). `picture` draws docs/blind.png.
"""

import os
import sys
import time
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from statistics import median

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data, restoration, transform

import csrecover
from csrecover.imaging.blur.blind.search import find_kernel
from csrecover.methods.registry import get_method

TOY = "CSRECOVER_TOY" in os.environ


def shake() -> np.ndarray:
    turn = np.linspace(0, 1, 2000) ** 1.5
    path = 18 * turn - 9 + 2 * np.sin(9 * turn), 6 * np.sin(5 * turn)
    trace = ndimage.gaussian_filter(np.histogram2d(*path, [np.arange(-13.5, 14)] * 2)[0], 0.5)
    return trace / trace.sum()


def shaken(scene: np.ndarray) -> np.ndarray:
    kernel = shake() if scene.ndim == 2 else shake()[..., None]
    return ndimage.convolve(scene, kernel) + np.random.default_rng(0).normal(0, 0.005, scene.shape)


def timed(works: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """In turns, so that a change in the machine's speed falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            started = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - started)
    return {name: median(each) for name, each in times.items()}


def blind() -> None:
    image, method = shaken(data.camera() / 255)[60:315, 140:395], get_method(None)
    image, side = (image[:64, :64], 9) if TOY else (image, 31)
    medium, large = (
        shaken(transform.resize(data.camera(), (n, n))) for n in ((70, 32) if TOY else (700, 1000))
    )
    large = np.tile(large, (4, 4))
    csrecover.restore(image[:64, :64], blur="gaussian:1")
    works = {
        "denoise 255×255": lambda: csrecover.restore(image),
        "deblur 255×255, kernel known": lambda: csrecover.restore(image, blur=shake()),
        "find the kernel in 255×255": lambda: find_kernel(image[None], side, method),
        "find the kernel in 700×700": lambda: find_kernel(medium[None], side, method),
        "find the kernel in 4000×4000": lambda: find_kernel(large[None], side, method),
    }
    print("\n| Task | Seconds |\n|---|---|")
    for name, seconds in timed(works, 1 if TOY else 3).items():
        print(f"| {name} | {seconds:.2f} |")


def stack(folder: Path) -> None:
    truth, blurred, kernel = (
        tifffile.imread(folder / f"{name}.tif") for name in ("actual", "data", "kernel")
    )
    csrecover.restore(blurred[:8, :8, :8], blur="gaussian:1")
    works = {
        "csrecover": lambda: csrecover.restore(blurred, blur=kernel, nonnegative=True).image,
        "Richardson–Lucy, 200 steps": lambda: restoration.richardson_lucy(
            blurred, kernel / kernel.sum(), 200, clip=False
        ),
    }
    print("\n| Stack | Seconds | Correlation with the truth |\n|---|---|---|")
    for name, work in works.items():
        started = time.perf_counter()
        found = work()
        seconds = time.perf_counter() - started
        correlation = np.corrcoef(found.ravel(), truth.ravel())[0, 1]
        print(f"| {name} | {seconds:.1f} | {correlation:.3f} |")


def picture() -> None:
    def as_image(values: np.ndarray) -> Image.Image:
        return Image.fromarray(np.round(255 * values.clip(0, 1)).astype("u1"))

    as_image(shaken(data.astronaut() / 255)[15:315, 70:370]).save(
        file := BytesIO(), "JPEG", quality=92
    )
    before = np.asarray(Image.open(file)) / 255
    result = csrecover.restore(before, blur="auto", channel_axis=-1)
    kernel = np.kron(result.kernel / result.kernel.max(), np.ones((4, 4)))
    sheet = Image.new("RGB", (740, 300))
    sheet.paste(as_image(before), (0, 0))
    sheet.paste(as_image(kernel), (370 - kernel.shape[1] // 2, 150 - len(kernel) // 2))
    sheet.paste(as_image(result.image), (440, 0))
    sheet.save(Path(__file__).parents[1] / "docs" / "blind.png", optimize=True)


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["blind"]:
        if argument in ("blind", "picture"):
            {"blind": blind, "picture": picture}[argument]()
        else:
            stack(Path(argument))
