"""The options of `restore`, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.imaging.arguments import as_times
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
from csrecover.imaging.sections import Sections
from csrecover.recovery.options import Options
from csrecover.signals.limits import Limits


@dataclass(frozen=True, eq=False, kw_only=True)
class RestoreOptions(Options):
    """See `csrecover.restore` for each field."""

    blur: ArrayLike | str | None = None
    upscale: int = 1
    kspace: bool = False
    tile: int | None = None
    outliers: bool | None = None
    saturation: float | tuple[float, float] | None = None
    spacing: Sequence[float] | float | None = None
    times: ArrayLike | None = None
    # Floats of shape (channels, samples), in the units of the signal. One channel serves for all.
    noise_sample: Array | None = None
    # Samples a second, where a file states it.
    rate: float | None = None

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
        self._stated_limits()
        if self.times is not None and (upscale > 1 or self.kspace):
            raise InputError("times cannot go with upscale or kspace; leave one of them out")
        if self.noise_sample is not None and self.times is not None:
            raise InputError("a noise sample has a spectrum only at even steps; drop it, or times")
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
        full_scale: tuple[float, float] | None,
        depth_axis: int = 0,
        channel_axis: int | None = None,
    ) -> Measurement:
        """The measurement of these planes, of shape (channels, *space), with its kernel.

        `channel_axis` is where the user's image has its channels, and so a stack of kernels.
        """
        stated, sides = self._stated_limits(), planes.shape[1:]
        limits = stated or full_scale
        saturation = float(limits[1]) if limits else None
        measurement = replace(self.measurement(), saturation=saturation)
        if len(sides) == 1 and not self.kspace:
            measurement = self._of_signals(measurement, sides[0], full_scale)
        else:
            measurement = self._of_images(measurement, len(sides), stated)
        self.get_prior(len(sides))
        measurement.check_fits(sides)
        spacing = self._result_spacing(len(sides))
        if self.blur is None:
            return measurement
        if largest_side := blind_side(self.blur):
            from csrecover.imaging.blur.blind.search import find_kernel

            # A side that the user names is a limit.
            method, widens = self.get_method(), ":" not in str(self.blur)
            kernel, effort = find_kernel(planes, largest_side, method, saturation, widens)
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

    def _stated_limits(self) -> tuple[float, float] | None:
        given: Any = self.saturation
        if given is None:
            return None
        limits: Any = [-math.inf, given] if isinstance(given, Real) else np.ravel(given).tolist()
        is_pair = len(limits) == 2 and all(isinstance(one, Real) for one in limits)
        if not (is_pair and (limits[0] < limits[1])):
            raise InputError(
                f"saturation must be a number, or a low and a high one, in the data's units, "
                f"not {given!r}"
            )
        return float(limits[0]), float(limits[1])

    def limits(self, full_scale: tuple[float, float] | None) -> Limits:
        """Where a signal clips."""
        ends = self._stated_limits() or full_scale
        return Limits(*ends, are_stated=self.saturation is not None) if ends else Limits()

    def _of_signals(
        self, base: Measurement, side: int, full_scale: tuple[float, float] | None
    ) -> Measurement:
        from csrecover.imaging.signals import Signals, TimedSignals

        if self.noise_sample is not None and self.noise is not None:
            raise InputError("noise and a noise sample both describe the noise; give one of them")
        ends = self.limits(full_scale)
        if self.times is None:
            return base.as_kind(Signals, limits=ends)
        return base.as_kind(TimedSignals, limits=ends, times=as_times(self.times, side))

    def _of_images(
        self, base: Measurement, dimensions: int, stated: tuple[float, float] | None
    ) -> Measurement:
        if self.times is not None:
            raise InputError(
                "times are for signals of one axis; name the other as channel_axis, or drop times"
            )
        if self.noise_sample is not None:
            raise InputError(
                "a noise sample is for signals of one axis; an image's noise is read from the "
                "image, so leave it out"
            )
        if stated and stated[1] < math.inf and (self.blur is None or self.kspace):
            doubt("in an image, saturation is used only to undo a blur, so it had no effect here")
        elif stated and stated[0] > -math.inf:
            doubt(
                "in an image, only the upper limit of saturation is used; the lower had no effect"
            )
        is_plain = self.blur is None and self.prior is None and self.upscale == 1
        return base.as_kind(Sections) if dimensions == 2 and is_plain and not self.kspace else base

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
