"""The time to restore 512×512 pixels with each kind of noise, and a camera's JPEG of a megapixel.

    python performance/photographs.py [RELEASE]

RELEASE is a folder that holds another version of the package, such as a checkout of bc45386. The
JPEG is then restored by both in turn, and the ratio of their processor times is printed. Each
figure is the best of three, after a warm-up.
"""

import os
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
REPEATS = 1 if TOY else 3
# From file to file, in a process of its own, so that each version can be imported.
TIMED = """
import time, csrecover
csrecover.restore_file("small.jpg", "small.png", force=True)
start = time.process_time()
kind = csrecover.restore_file("camera.jpg", "camera.png", force=True).noise_kind
print(time.process_time() - start, kind)
"""


def compressed(pixels: np.ndarray) -> np.ndarray:
    Image.fromarray(pixels.clip(0, 255).astype("u1")).save(file := BytesIO(), "JPEG", quality=75)
    return np.asarray(Image.open(file))


def pictures() -> dict[str, np.ndarray]:
    rng, grey, colour = np.random.default_rng(0), data.camera(), data.astronaut()
    grey, colour = (grey[:64, :64], colour[:64, :64]) if TOY else (grey, colour)
    grainy = colour + ndimage.gaussian_filter(rng.normal(0, 35, colour.shape), (1, 1, 0))
    white = rng.normal(0, 25, grey.shape)
    return {
        "white, grey": grey + white,
        "correlated, grey": grey + ndimage.gaussian_filter(white, 0.7),
        "jpeg, grey": compressed(grey),
        "jpeg, colour": compressed(colour),
        "camera, colour": grainy.clip(0, 255).astype("u1"),
        "camera and jpeg, colour": compressed(grainy),
    }


def seconds(pixels: np.ndarray) -> tuple[float, float]:
    """On the clock, and of processor time."""
    start = time.perf_counter(), time.process_time()
    csrecover.restore(pixels, channel_axis=-1 if pixels.ndim == 3 else None)
    return time.perf_counter() - start[0], time.process_time() - start[1]


def camera_jpeg(folder: Path) -> np.ndarray:
    """Saves a soft scene with a camera's grain, and a corner of it. Returns the scene."""
    side = 128 if TOY else 1024
    scene = np.asarray(Image.fromarray(data.astronaut()).resize((1024, 1024)))[:side, :side]
    white = np.random.default_rng(0).normal(0, 25, scene.shape)
    grainy = (scene + ndimage.gaussian_filter(white, (1, 1, 0))).clip(0, 255).astype("u1")
    Image.fromarray(grainy).save(folder / "camera.jpg", quality=85)
    Image.fromarray(grainy[:128, :128]).save(folder / "small.jpg", quality=85)
    return scene


def compare(versions: dict[str, Path]) -> None:
    """Prints each one's processor time and PSNR, and the ratio of the first time to the others."""
    times: dict[str, list[float]] = {name: [] for name in versions}
    with tempfile.TemporaryDirectory() as folder:
        scene = camera_jpeg(Path(folder))
        for turn in range(REPEATS):
            for name, path in versions.items():
                line, env = [sys.executable, "-c", TIMED], {**os.environ, "PYTHONPATH": str(path)}
                printed = subprocess.check_output(line, cwd=folder, env=env, text=True)
                spent, kind = printed.strip().split(maxsplit=1)
                times[name].append(float(spent))
                if turn == REPEATS - 1:
                    error = np.asarray(Image.open(Path(folder, "camera.png")), float) - scene
                    psnr = 10 * np.log10(255**2 / np.mean(error**2))
                    print(f"{name}: {kind}, processor {min(times[name]):.2f} s, {psnr:.2f} dB")
    own, *others = map(min, times.values())
    for other in others:
        print(f"ratio of processor times: {own / other:.2f}")


if __name__ == "__main__":
    for name, pixels in pictures().items():
        clock, processor = np.min([seconds(pixels) for _ in range(REPEATS)], axis=0)
        print(f"{name:24} {clock:5.2f} s   processor {processor:5.2f} s", flush=True)
    others = {name: Path(name).absolute() for name in sys.argv[1:]}
    compare({"this version": Path(csrecover.__file__).parents[1], **others})
