"""What was measured of an image, and what follows from that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from csrecover.arrays import Array
from csrecover.files.picture import Picture
from csrecover.files.planes import spatial_axes
from csrecover.imaging.bands import MANY_BANDS
from csrecover.instrument import Findings, blank
from csrecover.progress import Progress
from csrecover.recovery.compression import Compression
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.options import Options
from csrecover.recovery.schedule import USUAL, Schedule

Kind = TypeVar("Kind", bound="Measurement")


@dataclass(frozen=True, eq=False)
class Measurement(ABC):
    """data = sensor(means over blocks of side `upscale` of (kernel ∗ image)) + noise

    Attributes:
        kernels: one for each channel, in place of `kernel`. `of_channel` chooses among them.
        reported: all of those in one array, for the result.
        found: the kernel that a search gave, which may be a point where `kernel` is None.
        effort: what that search took.
        saturation: the value at and above which the sensor no longer responds.
        outliers: whether some values are wild; None if the user has not said.
        compression: what the file's lossy coding did, if it says.
        frames: how many frames of each channel the planes list, one after another.
        schedule: the stages of a fit. A blurred volume has its own.
        can_tile: whether a piece of the image depends on the data near it only.
        joins_colours: whether three channels are restored together.
        joins_bands: whether many channels are, where they are bands of one scene.
        joins_channels: whether any number are.
        reach: how far a tile must see beyond itself, if that is further than the prior does.
    """

    can_tile: ClassVar[bool]
    joins_colours: ClassVar[bool]
    joins_bands: ClassVar[bool] = False
    joins_channels: ClassVar[bool] = False
    reach: ClassVar[int] = 0

    kernel: Array | None = None
    kernels: tuple[Array, ...] = ()
    reported: Array | None = None
    found: Array | None = None
    effort: Effort = field(default_factory=Effort)
    upscale: int = 1
    saturation: float | None = None
    outliers: bool | None = None
    compression: Compression | None = None
    frames: int = 1
    schedule: Schedule = USUAL

    @property
    def is_direct(self) -> bool:
        """Whether the data are the image's own pixels, with no blur and at the same size."""
        return self.kernel is None and self.upscale == 1

    @property
    def by_products(self) -> dict[str, Array]:
        kernels = [one for one in (self.reported, self.kernel, self.found) if one is not None]
        return {"kernel": kernels[0]} if kernels else {}

    def may_join_bands(self, channels: int, dtype: np.dtype, options: Options) -> bool:
        """Whether so many channels go to `restore` at once, which then sees if they are bands."""
        is_possible = self.joins_bands and self.is_direct and not self.kernels and dtype.kind != "c"
        return (
            is_possible and channels >= MANY_BANDS and options.prior_name in ("patches", "nonlocal")
        )

    def of_channel(self, index: int) -> Self:
        """With that channel's own kernel, if each has one."""
        return replace(self, kernel=self.kernels[index], kernels=()) if self.kernels else self

    def for_another_channel(self) -> Self:
        """The same, but the search for its kernel has been counted already."""
        return replace(self, effort=Effort())

    def as_kind(self, kind: type[Kind], **others: Any) -> Kind:
        """The same measurement, to be restored in another way."""
        shared = {item.name: getattr(self, item.name) for item in fields(Measurement)}
        return kind(**shared, **others)

    def result_sides(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(side * self.upscale for side in sides)

    def result_type(self, dtype: np.dtype) -> np.dtype:
        return dtype

    def layout(self, picture: Picture) -> Picture:
        """The result's shape, type and calibration."""
        spatial = spatial_axes(picture)
        shape = [n * self.upscale if i in spatial else n for i, n in enumerate(picture.data.shape)]
        return picture.with_data(blank(shape, self.result_type(picture.data.dtype)), self.upscale)

    def operator(self, data: Array, known: Array | None) -> LinearMap:
        sampling = Sampling(data.shape, known, self.upscale)
        if self.kernel is None:
            return sampling
        return Blur(self.kernel, sampling, np.iscomplexobj(data))

    def clipped(self, planes: Array) -> Array | None:
        """Where the data are only lower bounds, if that matters: a blur spreads their error."""
        if self.kernel is None or self.saturation is None or np.iscomplexobj(planes):
            return None
        clipped = planes >= self.saturation
        return clipped if clipped.any() else None

    def check_fits(self, sides: tuple[int, ...]) -> None:  # noqa: B027 (most data always do)
        """Refuse data too large for this machine."""

    def calibrate(self, samples: list[Array], options: Options) -> tuple[Any, Effort]:
        """What all the tiles of an image must agree on, from samples of it; and the work so far."""
        return None, self.effort

    @abstractmethod
    def restore(
        self,
        planes: Array,
        calibration: Any,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        """A piece that fits in memory and starts at `origin`, with NaN where data are missing.

        Pixels are counted within `kept`, which leaves out a tile's margin.
        """
