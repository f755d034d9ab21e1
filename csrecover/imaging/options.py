"""The options of `restore`, checked once."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from csrecover.errors import InputError
from csrecover.imaging.kernels import as_kernel, check_kernel_fits
from csrecover.imaging.kspace import Kspace
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import Pixels
from csrecover.recovery.images.options import Options


@dataclass(frozen=True, eq=False)
class RestoreOptions(Options):
    """See `csrecover.restore` for each field."""

    blur: ArrayLike | str | None = None
    upscale: int = 1
    kspace: bool = False
    tile: int | None = None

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
        if isinstance(self.blur, str):
            as_kernel(self.blur, 2)

    def measurement(self) -> Measurement:
        """What was measured, as far as that is known without the data."""
        return (Kspace if self.kspace else Pixels)(upscale=int(self.upscale))

    def calibrated(self, planes: Any) -> Measurement:
        """The measurement of these planes, of shape (channels, *space), with its kernel."""
        measurement, sides = self.measurement(), planes.shape[1:]
        self.get_prior(len(sides))
        measurement.check_fits(sides)
        if self.blur is None:
            return measurement
        kernel = as_kernel(self.blur, len(sides))
        check_kernel_fits(kernel, sides, measurement.upscale)
        return replace(measurement, kernel=kernel)
