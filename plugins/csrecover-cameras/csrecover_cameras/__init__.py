"""A csrecover plugin: single-pixel, snapshot and lensless cameras, and a benchmark of them."""

from collections.abc import Callable

import csrecover
from csrecover_cameras.commands import lensless, single_pixel, snapshot
from csrecover_cameras.hadamard import hadamard_operator, hadamard_patterns
from csrecover_cameras.operators import mask_operator, pattern_operator, psf_operator
from csrecover_cameras.simulation import CAMERAS, simulate

__all__ = [
    "hadamard_operator",
    "hadamard_patterns",
    "lensless",
    "mask_operator",
    "pattern_operator",
    "psf_operator",
    "simulate",
    "single_pixel",
    "snapshot",
]


@csrecover.hookimpl
def csrecover_instruments() -> dict[str, Callable]:
    return {"single-pixel": single_pixel, "snapshot": snapshot, "lensless": lensless}


@csrecover.hookimpl
def csrecover_suites() -> list["csrecover.Suite"]:
    models = [simulate(camera, side=32).model() for camera in CAMERAS]
    summary = "A small capture from each compressive camera"
    return [csrecover.Suite("cameras", models, methods=["anderson", "cgd_xz"], summary=summary)]
