"""A simulator of cameras: sensor noise, demosaicing, colour, tone, smoothing, sharpening, JPEG.

`python tuning/camera.py` writes data/photo.jpg.
"""

import os
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image
from scenes import log_uniform
from scipy import ndimage
from skimage import data

from csrecover.files.photos.pillow import read_compression
from csrecover.recovery.colour import YCBCR, mix
from csrecover.recovery.compression import Compression

TOY = "CSRECOVER_TOY" in os.environ
_GAMMA = 2.2
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4
_TENT = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 4


@dataclass(frozen=True)
class Camera:
    """Widths are those of Gaussians, in pixels.

    Attributes:
        shot: the deviation of photon noise at white, as a share of white.
        read: the deviation of the noise that is left in the dark, likewise.
        balance: the gains on red and blue.
        saturation: how far the colour matrix pulls the channels apart.
        toe: the light below which the tone curve is nearly straight.
        shoulder: how far the tone curve flattens towards white.
        smoothing: the width over which noise in brightness is smoothed.
        coring: the share of that noise under one deviation that is taken away.
        colour_smoothing: the width over which noise in colour is smoothed.
        colour_gain: a factor on that noise, which the camera may damp or saturate.
        sharpening: the amount of unsharp masking.
    """

    shot: float
    read: float
    balance: tuple[float, float] = (2.0, 1.6)
    saturation: float = 0.5
    toe: float = 0.01
    shoulder: float = 0.5
    smoothing: float = 0.6
    coring: float = 0.0
    colour_smoothing: float = 1.5
    colour_gain: float = 0.8
    sharpening: float = 0.5

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Camera":
        shot = log_uniform(rng, 0.01, 0.11)
        return cls(
            shot,
            read=shot * log_uniform(rng, 0.02, 0.25),
            balance=(rng.uniform(1.2, 2.4), rng.uniform(1.2, 2.6)),
            saturation=rng.uniform(0.1, 0.9),
            toe=log_uniform(rng, 0.003, 0.08),
            shoulder=rng.uniform(0, 2),
            smoothing=rng.uniform(0.25, 1.0),
            coring=max(rng.uniform(-0.7, 0.7), 0),
            colour_smoothing=log_uniform(rng, 0.6, 3.5),
            colour_gain=log_uniform(rng, 0.45, 1.8),
            sharpening=rng.uniform(0, 1.2),
        )

    def capture(self, rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
        """RGB planes from 0 to 255, of which `scene` is what many captures would average to."""
        grid = np.linspace(0, 1, 512, dtype=np.float32) ** 2
        light = np.interp(scene, self._tone(grid), grid).astype(np.float32)
        colours = (1 + self.saturation) * np.eye(3) - self.saturation / 3
        colours = colours * [self.balance[0], 1, self.balance[1]]
        sensed = mix(np.linalg.inv(colours), light).clip(0)
        sites = np.add.outer(*(np.arange(side) % 2 for side in scene.shape[1:]))
        deviation = np.sqrt(self.shot**2 * np.choose(sites, sensed) + self.read**2)
        noise = _demosaiced(deviation * rng.standard_normal(sites.shape, np.float32), sites)
        # Part of the smoothing comes before the tone curve, which would otherwise clip the noise.
        noise = mix(np.linalg.inv(YCBCR), self._smoothed(mix(YCBCR @ colours, noise)))
        return self._tone((light + noise).clip(0, 1))

    def _tone(self, light: np.ndarray) -> np.ndarray:
        black, white = self.toe ** (1 / _GAMMA), (1 + self.toe) ** (1 / _GAMMA)
        tone = ((light + self.toe) ** (1 / _GAMMA) - black) / (white - black)
        return 255 * tone * (1 + self.shoulder * tone) / (1 + self.shoulder * tone**2)

    def _smoothed(self, noise: np.ndarray) -> np.ndarray:
        brightness = ndimage.gaussian_filter(noise[0], self.smoothing)
        deviation = np.sqrt(ndimage.uniform_filter(brightness**2, 15).clip(0))
        brightness -= self.coring * brightness.clip(-deviation, deviation)
        brightness += self.sharpening * (brightness - ndimage.gaussian_filter(brightness, 1.2))
        colour = ndimage.gaussian_filter(noise[1:], self.colour_smoothing, axes=(1, 2))
        return np.concatenate([brightness[None], self.colour_gain * colour])


def _demosaiced(mosaic: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Green by interpolation, corrected by the other sites; red and blue by their differences."""
    green = ndimage.convolve(mosaic * (sites == 1), _CROSS, mode="mirror")
    detail = mosaic - ndimage.uniform_filter(mosaic, 5)
    green += 0.5 * detail * (sites != 1)
    red, blue = (
        green + ndimage.convolve((mosaic - green) * (sites == site), _TENT, mode="mirror")
        for site in (0, 2)
    )
    return np.stack([red, green, blue])


def encoded(planes: np.ndarray, **options: object) -> bytes:
    """Grey or RGB planes as a JPEG, with Pillow's options."""
    pixels = np.moveaxis(planes.clip(0, 255).round().astype("u1"), 0, -1)
    Image.fromarray(pixels.squeeze()).save(file := BytesIO(), "JPEG", **options)
    return file.getvalue()


def compressed(planes: np.ndarray, **options: object) -> tuple[np.ndarray, Compression]:
    with Image.open(BytesIO(encoded(planes, **options))) as image:
        decoded = np.moveaxis(np.atleast_3d(np.asarray(image, np.float32)), -1, 0)
        return decoded, read_compression(image, 1)


def random_options(rng: np.random.Generator, low: int, high: int) -> dict[str, object]:
    """Mostly the standard's tables, at a quality in this range; at times a maker's flatter ones."""
    quality, subsampling = int(rng.integers(low, high + 1)), int(rng.choice([0, 1, 2, 2, 2]))
    if rng.random() < 0.8:
        return {"quality": quality, "subsampling": subsampling}
    first = 0.2 * (5000 / quality if quality < 50 else 200 - 2 * quality) * rng.uniform(0.5, 1)
    table = first * (1 + rng.uniform(0, 0.4) * np.indices((8, 8)).sum(0).ravel())
    tables = [
        (table * factor).clip(1, 255).round().astype(int) for factor in (1, rng.uniform(1, 2))
    ]
    return {"qtables": [table.tolist() for table in tables], "subsampling": subsampling}


if __name__ == "__main__":
    portrait = np.moveaxis(data.astronaut()[:384, 32:416], -1, 0).astype(np.float32)
    captured = Camera(shot=0.055, read=0.006).capture(np.random.default_rng(0), portrait)
    from_camera = compressed(captured, quality=95, subsampling=1)[0]
    folder = Path() if TOY else Path(__file__).parents[1] / "data"
    (folder / "photo.jpg").write_bytes(encoded(from_camera, quality=80))
