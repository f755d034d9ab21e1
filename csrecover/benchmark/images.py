"""The `images` suite: whole restorations of damaged photographs, scored by PSNR."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning
from csrecover.methods.hooks import hookimpl
from csrecover.progress import Progress

_SIDE = 128
_DAMAGE: dict[str, dict[str, Any]] = {
    "blur": {"blur": "motion:9,30", "noise": 0.01},
    "missing": {"drop": 0.6},
    "measurements": {"sample": 0.3},
}
# Photographs that ship with scikit-image, and the corner of the part of each to use.
_PHOTOGRAPHS = {"camera": (40, 160), "astronaut": (20, 100)}


def _photograph(name: str) -> Vector:
    from skimage import color, data, transform

    image, (top, left) = getattr(data, name)() / 255, _PHOTOGRAPHS[name]
    grey = color.rgb2gray(image) if image.ndim == 3 else image
    return transform.downscale_local_mean(grey[top : top + 2 * _SIDE, left : left + 2 * _SIDE], 2)


def _prepare(photograph: str, kind: str) -> Callable[[Method, Progress], Outcome]:
    from csrecover.imaging.damage import damage

    clean = _photograph(photograph)
    return scored(clean, damage(clean, **_DAMAGE[kind]).repair)


def scored(truth: Vector, repair: Callable[..., Any]) -> Callable[[Method, Progress], Outcome]:
    """A task that runs `repair(method, prior=None, progress=...)`, for a truth from 0 to 1."""
    from csrecover.imaging.damage import load_compiled
    from csrecover.imaging.quality import psnr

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
        )

    return run


@hookimpl
def csrecover_suites() -> list[Suite]:
    tasks = [
        Task(kind, partial(_prepare, name, kind), n=_SIDE**2, start=name, measure="PSNR (dB)")
        for kind in _DAMAGE
        for name in _PHOTOGRAPHS
    ]
    return [Suite("images", tasks, summary="Blur, missing pixels and measurements of photographs")]
