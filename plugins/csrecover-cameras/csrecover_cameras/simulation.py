"""Made-up captures of a known scene, for a first try and for benchmarks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import csrecover
from csrecover_cameras.commands import lensless, single_pixel, snapshot
from csrecover_cameras.hadamard import hadamard_operator
from csrecover_cameras.operators import mask_operator, psf_operator

# The deviation of the noise, as a share of that of the clean data.
_NOISE = 0.01
# The frames in one coded exposure.
_FRAMES = 8


@dataclass(frozen=True)
class Simulated:
    """The `data` that a `camera` records of `truth`, and the other `arguments` of its command."""

    camera: str
    truth: np.ndarray
    data: np.ndarray
    arguments: dict[str, Any]

    def model(self) -> csrecover.Model:
        """What the command makes of the data, with the truth attached."""
        made = _CAMERAS[self.camera][1](self.data, **self.arguments)
        model = made[0] if isinstance(made, list) else made
        return csrecover.Model(model.A, model.b, self.camera, self.truth, **model.options)


def simulate(
    camera: str, scene: np.ndarray | None = None, side: int = 64, seed: int = 0
) -> Simulated:
    """Photograph a grey or RGB `scene`, resized to `side` pixels, with one of `CAMERAS`.

    The default scene is the cameraman of scikit-image.
    """
    from skimage import data, transform

    if camera not in CAMERAS:
        raise csrecover.InputError(f"no camera is named {camera!r}; choose {', '.join(CAMERAS)}")
    scene = data.camera()[40:296, 130:386] if scene is None else scene
    rng = np.random.default_rng(seed)
    truth, A, arguments = _CAMERAS[camera][0](transform.resize(scene, (side, side)), rng)
    has_colours = truth.ndim > len(A.shape)
    clean = (
        np.stack([A @ one for one in np.moveaxis(truth, -1, 0)], -1) if has_colours else A @ truth
    )
    # The first Hadamard reading has every mirror on, and would dominate the deviation.
    noise = _NOISE * clean.reshape(len(clean), -1)[1:].std()
    return Simulated(camera, truth, clean + rng.normal(0, noise, clean.shape), arguments)


def _single_pixel(scene: np.ndarray, rng: np.random.Generator) -> tuple:
    """The quarter of the Hadamard patterns that have the lowest sequency."""
    side = len(scene)
    return scene, hadamard_operator(side, side * side // 4), {"patterns": "hadamard", "side": side}


def _snapshot(scene: np.ndarray, rng: np.random.Generator) -> tuple:
    """A bright ball crosses the scene, behind masks that are half open."""
    side = len(scene)
    y, x = np.mgrid[:side, :side] / side
    film = np.stack([scene] * _FRAMES)
    for frame, place in zip(film, np.linspace(0.2, 0.8, _FRAMES), strict=True):
        frame[np.hypot(y - 0.75, x - place) < 0.1] = 1
    masks = rng.random((_FRAMES, side, side)) < 0.5
    return (
        film,
        mask_operator(masks, colours=scene.shape[2] if scene.ndim > 2 else 0),
        {"masks": masks},
    )


def _lensless(scene: np.ndarray, rng: np.random.Generator) -> tuple:
    """A lit object in the dark, behind a diffuser that spreads a point into a net of caustics."""
    from scipy import ndimage

    border = len(scene) // 4
    scene = np.pad(scene, [(border, border)] * 2 + [(0, 0)] * (scene.ndim - 2))
    side, oversampling = len(scene), 4
    # Rays through the aperture are bent by the slope of a smooth, random surface.
    rays = oversampling * side // 2
    surface = ndimage.gaussian_filter(rng.standard_normal((rays, rays)), 2.5 * oversampling)
    slopes = np.array(np.gradient(surface))
    places = side / 4 + np.mgrid[:rays, :rays] / oversampling + 3 * slopes / slopes.std()
    psf = np.histogram2d(*places.reshape(2, -1), side, [(0, side)] * 2)[0]
    return scene, psf_operator(psf / psf.sum(), scene.shape), {"psf": psf}


_CAMERAS = {
    "single-pixel": (_single_pixel, single_pixel),
    "snapshot": (_snapshot, snapshot),
    "lensless": (_lensless, lensless),
}
CAMERAS = tuple(_CAMERAS)
