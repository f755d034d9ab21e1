"""Clean scenes, cut from freely licensed photographs, for fitting the models of noise and JPEG.

pictures.csv lists them, with the part that is held out. A hash is of the file, or of the pixels for
scikit-image's samples. The others come from four packages of Debian 12. Install those, or unpack
them with `dpkg -x` and pass the folder that holds `usr` as `--root`:

    apt-get install libjxl-testdata lomiri-wallpapers-16.04 mate-backgrounds \\
        plasma-workspace-wallpapers
"""

import argparse
import csv
import hashlib
import os
from pathlib import Path
from string import ascii_letters

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from csrecover.recovery.colour import YCBCR

TOY = "CSRECOVER_TOY" in os.environ
# Reduced to about this width, a photograph keeps nothing of its own noise or compression.
_WIDTH = 900


def root_argument(description: str) -> Path:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--root", type=Path, default=Path("/"), help="the folder that holds usr")
    return parser.parse_args().root


def photographs(root: Path, held_out: bool) -> list[Image.Image]:
    """The photographs to fit on, or those that are kept for checking."""
    with Path(__file__).with_name("pictures.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["part"] == "held out") == held_out]
    if TOY:
        rows = [row for row in rows if row["package"] == "scikit-image"][:2]
    return [_photograph(root, row) for row in rows]


def _photograph(root: Path, row: dict[str, str]) -> Image.Image:
    name, package = row["name"], row["package"]
    if package == "scikit-image":
        sample = getattr(data, name)()
        image = Image.fromarray(sample[0] if isinstance(sample, tuple) else sample)
        content = image.tobytes()
    elif (path := root / "usr/share" / name).is_file():
        image, content = Image.open(path), path.read_bytes()
    else:
        raise SystemExit(f"{path} is missing; it comes from the Debian package {package}")
    if hashlib.sha256(content).hexdigest() != row["sha256"]:
        raise SystemExit(f"{name} of {package} is not the picture that pictures.csv lists")
    if image.width <= _WIDTH:
        return image.convert("RGB")
    width = min(_WIDTH, image.width // 2)
    size = width, image.height * width // image.width
    return image.convert("RGB").resize(size, Image.Resampling.LANCZOS)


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


def soft_colour(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """With less detail in colour than in brightness, as demosaicing leaves a picture."""
    brightness = np.tensordot(YCBCR[0], planes, 1).astype(np.float32)
    colour = ndimage.gaussian_filter(planes - brightness, rng.uniform(0.5, 1.2), axes=(1, 2))
    return (brightness + colour).clip(0, 255)


def roughened(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """With the shading of sand, stone or cloth, over all of the scene or a part of it."""
    shape = planes.shape[1:]

    def field(width: float | np.ndarray) -> np.ndarray:
        values = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
        return values / values.std()

    grain = field(rng.uniform(0.3, 0.8) * np.exp(rng.normal(0, 0.15, 2)))
    # Light from one side shows the slope of a surface; pits and pebbles stand out from the rest.
    grain += rng.choice([0, rng.uniform(0, 1)]) * np.gradient(field(0.9), axis=int(rng.integers(2)))
    grain += rng.uniform(0, 0.5) * field(rng.uniform(1, 3))
    grain += rng.uniform(-0.15, 0.1) * (grain**2 - grain.var())
    # Distance and focus make it stronger in some places than in others.
    places = int(rng.integers(2, 8))
    patchiness = ndimage.zoom(rng.standard_normal((places,) * 2), np.divide(shape, places), order=1)
    patchiness /= patchiness.std()
    cover = np.exp(rng.uniform(0.1, 0.5) * patchiness) * (patchiness > rng.uniform(-6, 0))
    shading = 1 + log_uniform(rng, 0.015, 0.15) * cover * grain
    return (planes * shading).clip(0, 255).astype(np.float32)


def grainy(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """With the faint grain that even a good photograph has, and that is part of the picture."""
    grain = rng.standard_normal(planes.shape, np.float32)
    grain = ndimage.gaussian_filter(
        grain[0] + rng.uniform(0, 0.6) * grain, rng.uniform(0, 0.7), axes=(1, 2)
    )
    return (planes + log_uniform(rng, 0.4, 2.5) * grain / grain.std()).clip(0, 255)


def drawing(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """With panels of flat colour and lines of text over it, as in a screenshot."""
    image = Image.fromarray(np.moveaxis(planes.round().astype("u1"), 0, -1))
    pen, side = ImageDraw.Draw(image), image.width
    for _ in range(rng.integers(2, 7)):
        left, top = rng.integers(-side // 2, side - 16, 2).tolist()
        paper, ink = map(tuple, rng.integers(-200, 455, (2, 3)).clip(0, 255).tolist())
        paper, ink = ("white", "black") if rng.random() < 0.4 else (paper, ink)
        pen.rectangle((left, top, left + side, top + side), paper, ink)
        lines = ["".join(rng.choice(list(ascii_letters + " " * 12), 40)) for _ in range(8)]
        pen.text((left + 4, top + 4), "\n".join(lines), ink, font_size=int(rng.integers(9, 28)))
    return np.moveaxis(np.asarray(image, np.float32), -1, 0)
