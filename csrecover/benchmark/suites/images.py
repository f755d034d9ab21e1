"""The `images`, `mri` and `ct` suites: whole recoveries of simulated data, scored by PSNR."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csrecover.benchmark.l1_settings import L1Settings, L1Suite
from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.benchmark.suites.sparse import ITERATION_LIMIT
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning
from csrecover.methods.hooks import hookimpl
from csrecover.progress import Progress

_Run = Callable[[Method, Progress], Outcome]

_SIDE, _MRI_SIDE = 128, 64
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


def _damaged(photograph: str, kind: str, side: int, settings: L1Settings | None) -> _Run:
    from csrecover.benchmark.wavelet_model import repair_by_l1
    from csrecover.imaging.damage import damage

    clean = _photograph(photograph, side)
    damaged = damage(clean, **_DAMAGE[kind])
    if settings:
        return _scored(clean, partial(repair_by_l1, damaged, settings), is_compiled=False)
    return _scored(clean, damaged.repair)


def _images(settings: L1Settings) -> Suite:
    summary, sides, posed = "Blur, missing pixels and measurements of photographs", [_SIDE], None
    if settings != L1Settings():
        from csrecover.benchmark.wavelet_model import IMAGE_WEIGHT, is_posed, square_side

        sides = [square_side(size) for size in dict.fromkeys(settings.sizes)] or sides
        if is_posed(settings):
            posed = settings.with_defaults(weight=IMAGE_WEIGHT, max_iter=ITERATION_LIMIT)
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
        )
        for side in sides
        for kind in _DAMAGE
        for name in _PHOTOGRAPHS
    ]
    return L1Suite("images", tasks, summary=summary, remade=_images)


def _mri_scan(sampling: str) -> _Run:
    from csrecover.files.picture import Picture
    from csrecover.mri.simulation import phantom, simulate_mri

    head = Picture.of_array(phantom(_MRI_SIDE))
    scan = simulate_mri(head, 0, coils=_COILS, **_SAMPLING[sampling])
    return _scored(scan.truth, scan.repair)


def _ct_scan(views: int, dose: str) -> _Run:
    from csrecover.ct.simulation import phantom, simulate_scan
    from csrecover.files.picture import Picture

    scan = simulate_scan(Picture.of_array(phantom(_SIDE)), 0, noise=_DOSES[dose], views=views)
    return _scored(scan.truth, scan.repair)


def _scored(truth: Vector, repair: Callable[..., Any], is_compiled: bool = True) -> _Run:
    """A task that runs `repair(method, prior=None, progress=...)`, for a truth from 0 to 1."""
    from csrecover.imaging.damage import load_compiled
    from csrecover.imaging.quality import psnr, snr

    if is_compiled:
        load_compiled()

    def run(method: Method, progress: Progress) -> Outcome:
        with warnings.catch_warnings():
            # The row's status says it.
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = repair(method, prior=None, progress=progress)
        image = result.image
        picture = np.clip(np.abs(image) if np.iscomplexobj(image) else image, 0, 1)
        return Outcome(
            iterations=result.nit,
            nfev=result.nfev,
            residual=float(result.history[-1, 1]) if len(result.history) else np.nan,
            status="converged" if result.success else "not_converged",
            quality=psnr(picture, truth, 1.0),
            picture=picture,
            history=result.history,
            snr=snr(picture, truth),
        )

    return run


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
