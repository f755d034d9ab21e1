"""The time to restore 512×512 pixels with each kind of noise, after a warm-up.

It uses only `csrecover.restore`, so another version on PYTHONPATH can be timed beside this one.
"""

import os
import time
from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover

TOY = "CSRECOVER_TOY" in os.environ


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


if __name__ == "__main__":
    for name, pixels in pictures().items():
        clock, processor = np.min([seconds(pixels) for _ in range(1 if TOY else 3)], axis=0)
        print(f"{name:24} {clock:5.2f} s   processor {processor:5.2f} s", flush=True)
