"""The options of `restore`, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.imaging.blur.channels import (
    ChannelBlurs,
    asks_for_optics,
    names_in,
    split_blur,
    stacked,
)
from csrecover.imaging.blur.kernels import (
    as_kernel,
    blind_side,
    check_kernel_fits,
    check_named_kernel,
)
from csrecover.imaging.kspace import Kspace
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import Pixels
from csrecover.recovery.options import Options


@dataclass(frozen=True, eq=False)
class RestoreOptions(Options):
    """See `csrecover.restore` for each field."""

    blur: ArrayLike | str | None = None
    upscale: int = 1
    kspace: bool = False
    tile: int | None = None
    outliers: bool | None = None
    saturation: float | None = None
    spacing: Sequence[float] | float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        upscale, tile = self.upscale, self.tile
        if not (isinstance(upscale, Real) and upscale >= 1 and upscale % 1 == 0):
            raise InputError(f"upscale must be a whole number, 1 or more, not {upscale!r}")
        if tile is not None and not (isinstance(tile, Integral) and tile >= 1):
            raise InputError(f"tile must be a whole number of pixels, such as 512, not {tile!r}")
        if tile is not None and not self.measurement().can_tile:
            raise InputError(
                "k-space cannot be tiled, as each sample bears on every pixel; drop tile"
            )
        if isinstance(self.blur, str) and not asks_for_optics(self.blur):
            for name in names_in(self.blur):
                check_named_kernel(name)
        if self.outliers and self.kspace:
            raise InputError("outliers are sought among pixels; set spikes in k-space to zero")
        if self.finds_kernel and (upscale > 1 or self.kspace):
            raise InputError(
                "a blur is found in pixels of the result's size; deblur in a run of its own"
            )
        limit = self.saturation
        if limit is not None and not (isinstance(limit, Real) and not math.isnan(limit)):
            raise InputError(f"saturation must be a number, in the image's units, not {limit!r}")
        if self.spacing is not None:
            sizes = np.ravel(self.spacing)
            if sizes.dtype.kind not in "iuf" or not (np.isfinite(sizes) & (sizes > 0)).all():
                raise InputError(
                    f"spacing must be micrometres above 0, one for each axis, not {self.spacing!r}"
                )

    @property
    def finds_kernel(self) -> bool:
        return blind_side(self.blur) is not None

    def measurement(self) -> Measurement:
        """What was measured, as far as that is known without the data."""
        outliers = None if self.outliers is None else bool(self.outliers)
        return (Kspace if self.kspace else Pixels)(upscale=int(self.upscale), outliers=outliers)

    def calibrated(
        self,
        planes: Any,
        full_scale: float | None,
        depth_axis: int = 0,
        channel_axis: int | None = None,
    ) -> Measurement:
        """The measurement of these planes, of shape (channels, *space), with its kernel.

        `channel_axis` is where the user's image has its channels, and so a stack of kernels.
        """
        saturation = full_scale if self.saturation is None else float(self.saturation)
        measurement = replace(self.measurement(), saturation=saturation)
        sides = planes.shape[1:]
        self.get_prior(len(sides))
        measurement.check_fits(sides)
        spacing = self._result_spacing(len(sides))
        if self.blur is None:
            return measurement
        if largest_side := blind_side(self.blur):
            from csrecover.imaging.blur.blind.search import find_kernel

            kernel, effort = find_kernel(planes, largest_side, self.get_method(), saturation)
            # A point is no blur, and to undo it would only add a margin for its errors.
            blur = kernel if kernel.size > 1 else None
            return replace(measurement, kernel=blur, found=kernel, effort=effort)
        frame = measurement.result_sides(sides)

        def kernel_of(blur: Any) -> Array:
            kernel = as_kernel(blur, len(sides), spacing, frame, depth_axis)
            check_kernel_fits(kernel, sides, measurement.upscale)
            return kernel

        blurs = self.blur
        if not isinstance(blurs, ChannelBlurs):
            blurs = split_blur(blurs, len(planes), len(sides), channel_axis)
        if not isinstance(blurs, ChannelBlurs):
            return replace(measurement, kernel=kernel_of(blurs))
        kernels = tuple(map(kernel_of, blurs))
        return replace(measurement, kernels=kernels, reported=stacked(kernels, channel_axis or 0))

    def _result_spacing(self, dimensions: int) -> list[float] | None:
        if self.spacing is None:
            return None
        sizes = np.ravel(self.spacing) / self.upscale
        if sizes.size not in (1, dimensions):
            raise InputError(
                f"spacing has {sizes.size} values but the image has {dimensions} spatial axes; "
                "give one for each, in the image's order"
            )
        return np.broadcast_to(sizes, dimensions).tolist()
