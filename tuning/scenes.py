"""Clean scenes, cut from freely licensed photographs, for fitting the models of noise and JPEG.

The photographs are scikit-image's and those of four Debian packages. Install them, or unpack them
with `dpkg -x` and pass the folder that holds `usr` as `--root`:

    apt-get install libjxl-testdata lomiri-wallpapers-16.04 mate-backgrounds \\
        plasma-workspace-wallpapers
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

_LARGE = (
    "backgrounds/*_by_*.jpg",
    "backgrounds/mate/nature/*.jpg",
    "backgrounds/mate/abstract/Elephants_3840x2160.jpg",
    "wallpapers/*/contents/images/2560x1600.jpg",
    "libjxl-testdata/jxl/flower/flower.png",
)
_SMALL = "libjxl-testdata/external/wesaturate/500px/*_srgb8.png"
_SAMPLES = ("astronaut", "camera", "chelsea", "coffee", "coins", "immunohistochemistry")
_TEXTURES = ("brick", "grass", "gravel")
# Reduced to about this width, a photograph keeps nothing of its own noise or compression.
_WIDTH = 900
_HELD_OUT_EVERY = 6


def photographs(root: Path, held_out: bool) -> list[Image.Image]:
    """The photographs to fit on, or the sixth of them that is kept for checking."""
    share = root / "usr/share"
    paths = [path for pattern in _LARGE for path in sorted(share.glob(pattern))]
    if not paths:
        raise SystemExit(f"no photographs under {share}; see tuning/scenes.py")
    images = []
    for path in paths:
        with Image.open(path) as image:
            width = min(_WIDTH, image.width // 2)
            size = width, image.height * width // image.width
            images.append(image.convert("RGB").resize(size, Image.Resampling.LANCZOS))
    images += [Image.open(path).convert("RGB") for path in sorted(share.glob(_SMALL))]
    images += [Image.fromarray(getattr(data, name)()).convert("RGB") for name in _SAMPLES]
    images += [Image.fromarray(getattr(data, name)()).convert("RGB") for name in _TEXTURES]
    images.append(Image.fromarray(data.stereo_motorcycle()[0]))
    return [image for i, image in enumerate(images) if (i % _HELD_OUT_EVERY == 0) == held_out]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scene(rng: np.random.Generator, image: Image.Image, side: int, zoom: float) -> np.ndarray:
    """A square of RGB planes from 0 to 255, in any orientation, exposure and hue."""
    extent = min(round(side / zoom), *image.size)
    left, top = (int(rng.integers(length - extent + 1)) for length in image.size)
    crop = image.crop((left, top, left + extent, top + extent))
    bands = [
        band.convert("F").resize((side, side), Image.Resampling.LANCZOS) for band in crop.split()
    ]
    planes = np.rot90(np.stack(bands), rng.integers(4), (1, 2)).clip(0, 255) / 255
    if rng.random() < 0.4:
        planes = planes[rng.permutation(3)]
    cast = np.exp(rng.normal(0, 0.08, (3, 1, 1)))
    planes = planes ** log_uniform(rng, 0.7, 1.4) * rng.uniform(0.6, 1.1) * cast
    return (255 * planes).clip(0, 255).astype(np.float32)


def sharpened(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    blurred = ndimage.gaussian_filter(planes, (0, *[rng.uniform(0.6, 1.5)] * 2))
    return (planes + rng.uniform(0, 1) * (planes - blurred)).clip(0, 255)


def roughened(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """With the shading of sand, stone or cloth, over all of the scene or a part of it."""
    shape = planes.shape[1:]

    def field(width: float | np.ndarray) -> np.ndarray:
        values = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
        return values / values.std()

    grain = field(rng.uniform(0.3, 0.9) * np.exp(rng.normal(0, 0.2, 2)))
    grain += rng.uniform(0, 0.6) * field(rng.uniform(1, 3))
    grain += rng.uniform(-0.15, 0.15) * (grain**2 - 1)
    patchiness = ndimage.zoom(rng.standard_normal((6, 6)), np.divide(shape, 6), order=1)
    cover = np.exp(rng.uniform(0.05, 0.6) * patchiness) * (patchiness > rng.uniform(-3, 0))
    shading = 1 + log_uniform(rng, 0.015, 0.15) * cover * grain
    return (planes * shading).clip(0, 255).astype(np.float32)
