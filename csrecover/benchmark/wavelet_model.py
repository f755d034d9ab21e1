"""Images restored as the papers restore them: by ℓ1 on their wavelet coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover.benchmark.l1_settings import L1Settings
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.imaging.damage import Damaged
from csrecover.imaging.restore import Restoration
from csrecover.imaging.simulation import DamagedPicture, damage_picture
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice
from csrecover.recovery.wavelets import WaveletBasis

# The largest weight is that of the image's mean, far above its details.
IMAGE_WEIGHT = "0.02%"


def repair_by_l1(
    damaged: Damaged,
    settings: L1Settings,
    method: str | Method | None,
    prior: PriorChoice = None,
    progress: Progress | None = None,
) -> Restoration:
    """Minimises ½‖Ax − b‖² + weight·‖Wx‖₁ for each channel."""
    if prior not in (None, "wavelet"):
        raise InputError("--weight, --tol, --stop and --full-system mean wavelets; drop --prior")
    settings, sides = settings.with_defaults(weight=IMAGE_WEIGHT), damaged.sides
    A, b = damaged.linear_system()
    pulls = (WaveletBasis(sides).analyse(A.rmatvec(one)) for one in b.reshape(len(b), -1).T)
    weight = settings.weight_for(max(float(np.abs(pull).max()) for pull in pulls))
    found = settings.solve(A, b, weight, method, progress, prior="wavelet", shape=sides)
    return Restoration(
        image=found.x.reshape(damaged.shape),
        noise=float(np.mean(found.noise)),
        prior="wavelet",
        history=found.history if b.ndim == 1 else found.history[0],
        **{name: getattr(found, name) for name in ("success", "message", "nit", "nfev", "method")},
    )


@dataclass(frozen=True, eq=False)
class _PosedPicture(DamagedPicture):
    settings: L1Settings

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> Restoration:
        return repair_by_l1(self.damaged, self.settings, method, prior, progress)


def damage_with(
    picture: Picture | None, seed: int, *, settings: L1Settings, **damage: Any
) -> DamagedPicture:
    """`damage_picture` of the middle square of that size, to be repaired as the settings say."""
    if picture is not None and settings.sizes:
        side, data = square_side(settings.sizes[0]), picture.data
        for axis in (axis for axis, letter in enumerate(picture.axes) if letter in "YX"):
            if (spare := data.shape[axis] - side) < 0:
                raise InputError(f"it is smaller than {side}×{side}; lower --size")
            data = data.take(spare // 2 + np.arange(side), axis)
        picture = replace(picture, data=data)
    made = damage_picture(picture, seed, **damage)
    return _PosedPicture(**vars(made), settings=settings) if is_posed(settings) else made


def is_posed(settings: L1Settings) -> bool:
    """The image priors set their own weights and tolerances, so either asks for wavelets."""
    if settings.spikes is not None:
        raise InputError("--spikes applies to signals, not to images; drop it")
    return settings.poses_a_problem or settings.tol is not None or settings.max_iter is not None


def square_side(pixels: int) -> int:
    side = round(max(pixels, 0) ** 0.5)
    if side * side != pixels or side < 8:
        raise InputError(f"--size is {pixels}; give a square's pixels, such as 4096 for 64×64")
    return side
