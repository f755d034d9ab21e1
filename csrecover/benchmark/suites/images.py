"""The `images`, `mri` and `ct` suites: whole recoveries of simulated data, scored by PSNR."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csrecover.benchmark.l1_settings import ITERATION_LIMIT, L1Settings, L1Suite
from csrecover.benchmark.suite import Suite, Task, TaskRun
from csrecover.engine.step import Vector
from csrecover.methods.hooks import hookimpl

if TYPE_CHECKING:
    from csrecover.instrument import Simulation

# Pixels across. Small, so that twenty methods finish in minutes.
_SIDE = 128
_MRI_SIDE = 64
_DAMAGE: dict[str, dict[str, Any]] = {
    "blur": {"blur": "motion:9,30", "noise": 0.01},
    "missing": {"drop": 0.6},
    "measurements": {"sample": 0.3},
}
# Photographs that ship with scikit-image, and the corner of the part of each to use.
_PHOTOGRAPHS = {"camera": (40, 160), "astronaut": (20, 100)}
_SAMPLING: dict[str, dict[str, Any]] = {"lines": {"sample": 0.3}, "spokes": {"spokes": 24}}
_COILS = 4
_VIEWS = (20, 45, 120)
# The noise of each ray, where the longest line integral is about 35.
_DOSES = {"high dose": 0.05, "low dose": 0.7}


def _photograph(name: str, side: int = _SIDE) -> Vector:
    from skimage import color, data, transform

    image, (top, left) = getattr(data, name)() / 255, _PHOTOGRAPHS[name]
    grey = color.rgb2gray(image) if image.ndim == 3 else image
    if side != _SIDE:
        return transform.resize(grey, (side, side))
    return transform.downscale_local_mean(grey[top : top + 2 * _SIDE, left : left + 2 * _SIDE], 2)


def _damaged(
    photograph: str, kind: str, side: int, settings: L1Settings | None, seed: int = 0
) -> TaskRun:
    from csrecover.benchmark.wavelet_model import in_wavelets
    from csrecover.imaging.damage import damage
    from csrecover.imaging.simulation import DamagedPicture

    clean = _photograph(photograph, side)
    picture = DamagedPicture(clean, 1.0, "YX", damage(clean, **_DAMAGE[kind], seed=seed))
    return _scored(
        picture, picture.description, in_wavelets(picture, settings) if settings else None
    )


def _images(settings: L1Settings) -> Suite:
    summary, sides, posed = "Blur, missing pixels and measurements of photographs", [_SIDE], None
    if settings != L1Settings():
        from csrecover.benchmark.wavelet_model import is_posed, square_side

        sides = [square_side(size) for size in dict.fromkeys(settings.sizes)] or sides
        if is_posed(settings):
            posed = settings.for_wavelets(max_iter=ITERATION_LIMIT)
            summary += f", by ℓ1 on wavelets at weight {posed.weight}, "
            summary += f"within {posed.max_iter} iterations {posed.rule}"
    tasks = [
        Task(
            kind,
            partial(_damaged, name, kind, side, posed),
            n=side**2,
            measure="PSNR (dB)",
            start=name,
            table="wavelets" if posed else "",
            is_l1=settings.is_full,
        )
        for side in sides
        for kind in _DAMAGE
        for name in _PHOTOGRAPHS
    ]
    return L1Suite("images", tasks, summary=summary, remade=_images)


def _mri_scan(sampling: str, seed: int = 0) -> TaskRun:
    from csrecover.files.picture import Picture
    from csrecover.mri.simulation import phantom, simulate_mri

    head = Picture.of_array(phantom(_MRI_SIDE))
    return _scored(simulate_mri(head, seed, coils=_COILS, **_SAMPLING[sampling]))


def _ct_scan(views: int, dose: str, seed: int = 0) -> TaskRun:
    from csrecover.ct.simulation import phantom, simulate_scan
    from csrecover.files.picture import Picture

    head = Picture.of_array(phantom(_SIDE))
    return _scored(simulate_scan(head, seed, noise=_DOSES[dose], views=views))


def _scored(simulation: "Simulation", setup: str = "", recovering: Any = None) -> TaskRun:
    """For a truth from 0 to 1, to which range the result is clipped."""
    from csrecover.benchmark.scoring import GroundTruth, repairing, scored

    def clipped(image: Vector) -> Vector:
        return np.clip(np.abs(image) if np.iscomplexobj(image) else image, 0, 1)

    truth = replace(GroundTruth.of(simulation), peak=1.0, stored=clipped)
    return scored(recovering or repairing(simulation), truth, setup)


@hookimpl
def csrecover_suites() -> list[Suite]:
    task = partial(Task, n=_SIDE**2, measure="PSNR (dB)")
    mri = [
        task(name, partial(_mri_scan, name), n=_MRI_SIDE**2, start=f"{_COILS} coils")
        for name in _SAMPLING
    ]
    ct = [
        task(f"{views} views", partial(_ct_scan, views, dose), start=dose)
        for views in _VIEWS
        for dose in _DOSES
    ]
    return [
        _images(L1Settings()),
        Suite("mri", mri, summary="Random lines and radial spokes of a head phantom"),
        Suite("ct", ct, summary="Tomography of a phantom from 20 to 120 views"),
    ]
