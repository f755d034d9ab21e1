"""Images restored as the papers restore them: by ℓ1 on their wavelet coefficients."""

from dataclasses import replace

import numpy as np

from csrecover.benchmark.l1 import L1Problem, posed
from csrecover.benchmark.l1_settings import L1Settings
from csrecover.benchmark.models import on_columns
from csrecover.benchmark.scoring import Recovering
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.imaging.simulation import DamagedPicture
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import as_linear

# Pixels across the smallest square that is worth restoring. Chosen by hand.
_SMALLEST_SIDE = 8


def in_wavelets(picture: DamagedPicture, settings: L1Settings) -> Recovering:
    """Minimises ½‖AWᵀx − b‖² + weight·‖x‖₁. The settings include a weight."""
    damaged = picture.damaged
    operator, b = damaged.linear_system()
    A = as_linear(operator) if b.ndim == 1 else on_columns(as_linear(operator), b.shape[1])
    axes = "ZYX"[-len(damaged.sides) :] + "C" * (b.ndim > 1)
    return posed(L1Problem.of(A, b.ravel()).in_wavelets(ImageLayout(damaged.shape, axes)), settings)


def middle_square(picture: Picture, pixels: int) -> Picture:
    side, data = square_side(pixels), picture.data
    for axis in (axis for axis, letter in enumerate(picture.axes) if letter in "YX"):
        if (spare := data.shape[axis] - side) < 0:
            raise InputError(f"it is smaller than {side}×{side}; lower --size")
        data = data.take(spare // 2 + np.arange(side), axis)
    return replace(picture, data=data)


def is_posed(settings: L1Settings) -> bool:
    """The image priors set their own weights and tolerances, so either asks for wavelets."""
    if settings.spikes is not None:
        raise InputError("--spikes applies to signals, not to images; drop it")
    return settings.poses_a_problem or settings.tol is not None or settings.max_iter is not None


def square_side(pixels: int) -> int:
    side = round(max(pixels, 0) ** 0.5)
    if side * side != pixels or side < _SMALLEST_SIDE:
        raise InputError(f"--size is {pixels}; give a square's pixels, such as 4096 for 64×64")
    return side
