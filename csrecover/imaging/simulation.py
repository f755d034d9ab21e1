"""A clean picture's simulated damage, as `csrecover simulate` makes and saves it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.files.companions import read_kernel
from csrecover.files.images import write_image
from csrecover.files.picture import Picture
from csrecover.files.values import to_type
from csrecover.imaging.blur.kernels import is_named_kernel
from csrecover.imaging.damage import Damaged, damage
from csrecover.imaging.quality import peak_value
from csrecover.imaging.restore import Restoration
from csrecover.instrument import Simulation
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice

# The standard deviation of the noise if no damage is named, as a share of the range.
_USUAL_NOISE = 0.1
# Grey levels. Rounding removes most of a weaker noise, which was probably meant for a range of 1.
_ROUNDED_AWAY = 0.5


@dataclass(frozen=True, eq=False)
class DamagedPicture(Simulation):
    truth: Array
    peak: float
    axes: str
    damaged: Damaged

    @property
    def channel_axis(self) -> int | None:
        return self.damaged.channel_axis

    @property
    def before_is_scaled(self) -> bool:
        return self.damaged.matrix is None

    @property
    def result_format(self) -> tuple[str, Callable[[Path, Array], None]]:
        """The suffix of a file that holds such an image, and what writes it."""
        is_photo = self.axes in ("YX", "YXS") and self.truth.dtype in (np.uint8, np.uint16)
        suffix = "png" if is_photo else "tif" if "Y" in self.axes else "npy"
        return suffix, lambda path, image: write_image(path, image, axes=self.axes[: image.ndim])

    @property
    def description(self) -> str:
        """How the data were made, in words for a paper."""
        sides = "×".join(map(str, self.damaged.sides))
        channels = f" in {self.truth.shape[-1]} channels" * (self.channel_axis is not None)
        words = f"A picture of {sides} pixels{channels}, with a range of {self.peak:g}, is "
        steps = self.damaged.steps
        if self.damaged.observed.dtype.kind in "iub":
            steps = (*steps, "rounded to whole numbers within that range")
        return words + (", then ".join(steps) or "left as it is")

    def before(self) -> tuple[str, Array]:
        return "damaged" if self.before_is_scaled else "Aᵀb", self.damaged.picture()

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> Restoration:
        return self.damaged.repair(method, prior, progress)

    def files(self) -> dict[str, Callable[[Path], None]]:
        damaged = self.damaged
        if damaged.matrix is not None:
            return {
                "matrix.mat": partial(write_array, array=damaged.matrix),
                "measurements.npy": partial(write_array, array=damaged.observed),
            }
        suffix, write = self.result_format
        writers: dict[str, Callable[[Path], None]] = {
            f"damaged.{suffix}": lambda path: write(path, damaged.observed)
        }
        if damaged.missing is not None:
            mask = damaged.missing.astype(np.uint8) * 255
            writers[f"missing.{suffix}"] = lambda path: write(path, mask)
        if damaged.kernel is not None:
            writers["kernel.npy"] = partial(write_array, array=damaged.kernel)
        return writers


def damage_picture(
    picture: Picture | None,
    seed: int,
    *,
    noise: float | None = None,
    blur: str | None = None,
    drop: float | None = None,
    sample: float | None = None,
) -> DamagedPicture:
    """With no damage named, the noise is a tenth of the range."""
    if picture is None:
        raise InputError("--blur, --drop and --prior apply to images; name at least one image")
    clean, axes = picture.data, picture.axes
    channels = [letter for letter in axes if letter not in "ZYX"]
    if len(channels) > 1:
        raise InputError(f"it has axes {axes}; simulate on one of its channels or frames")
    if channels:
        clean = np.moveaxis(clean, axes.index(channels[0]), -1)
        axes = axes.replace(channels[0], "") + channels[0]
    peak = peak_value(clean, clean.dtype, picture.metadata.bits)
    if noise is None:
        noise = _USUAL_NOISE * peak if (blur, drop, sample) == (None,) * 3 else 0.0
    elif 0 < noise < _ROUNDED_AWAY and clean.dtype.kind in "iu":
        doubt(f"the image has whole numbers up to {peak:g}, and --noise is in those units")
    kernel = blur if blur is None or is_named_kernel(blur) else read_kernel(blur)
    damaged = damage(
        clean, bool(channels), noise=noise, blur=kernel, drop=drop, sample=sample, seed=seed
    )
    if damaged.matrix is None:
        # In the image's own type, so that a saved input is the very one that was restored.
        stored, _ = to_type(damaged.observed, clean.dtype, picture.metadata.bits)
        damaged = replace(damaged, observed=stored)
    return DamagedPicture(clean, peak, axes, damaged)
