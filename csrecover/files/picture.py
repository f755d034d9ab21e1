"""An image with what its file said about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.recovery.compression import Compression

AXIS_LETTERS = "T time, Z depth, C channel, Y row, X column, S red-green-blue"


@dataclass(frozen=True)
class Resolution:
    """Pixels per unit along X and Y. The unit is "inch", "cm", or None if it is named elsewhere."""

    x: Fraction
    y: Fraction
    unit: str | None

    def per_inch(self) -> tuple[float, float] | None:
        scale = {"inch": 1.0, "cm": 2.54}.get(self.unit or "")
        return (float(self.x) * scale, float(self.y) * scale) if scale else None


@dataclass(frozen=True)
class TiffDetails:
    """What only a TIFF can carry. At most one of `imagej`, `ome` and `shaped` is set."""

    imagej: Mapping[str, Any] | None = None
    ome: str | None = None
    shaped: Mapping[str, Any] | None = None
    series: int = 0  # which of the images in `ome` this is
    description: str | None = None
    tags: tuple[tuple[Any, ...], ...] = ()
    colormap: np.ndarray | None = None
    compressed: bool = False


@dataclass(frozen=True, eq=False)
class Dialect:
    """How a table was written, so that a result can be written the same way.

    Attributes:
        header: the name of each column of `cells`, or nothing.
        units: a second row of headings, below the names.
        is_commented: the names stood in a comment, as `numpy.savetxt` writes them.
        encoding: that of the result.
        cells: the text of every cell, by row and column.
        text_columns: those of `cells` that hold dates, words or a data frame's row numbers.
        values: the numbers in the other columns. A value that stays the same keeps its text.
    """

    delimiter: str = ","
    decimal: str = "."
    header: tuple[str, ...] = ()
    one_row: bool = False
    units: tuple[str, ...] = ()
    is_commented: bool = False
    encoding: str = "utf-8"
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 0), str))
    text_columns: tuple[int, ...] = ()
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def number_columns(self) -> list[int]:
        """Where each column of `values` stands among the `cells`."""
        return [place for place in range(self.cells.shape[1]) if place not in self.text_columns]

    def title_of(self, place: int) -> str:
        """What a message calls a column of `cells`."""
        name = self.header[place] if self.header else ""
        return f'column "{name[:40]}"' if name else f"column {place + 1}"


@dataclass(frozen=True)
class ChannelSettings:
    """What a microscope recorded in one channel. Wavelengths are in nanometres."""

    name: str | None = None
    emission: float | None = None
    excitation: float | None = None
    tint: str | None = None  # that it is shown in, as "RRGGBB"


@dataclass(frozen=True)
class Sound:
    """How a recording was stored: in the top `bits` of a `dtype`, and `width` bytes of a file."""

    rate: int
    dtype: np.dtype
    bits: int
    width: int
    container: str = "WAV"  # the format whose writer understands the `chunks`
    speakers: int | None = None  # a mask of where the channels go, as WAV defines it
    is_ambisonic: bool = False
    chunks: tuple[tuple[bytes, bytes], ...] = ()  # all else that the file held, by name
    tags: tuple[tuple[str, str], ...] = ()  # the common ones, by libsndfile's names

    @property
    def unit(self) -> float:
        """The amplitude that a player takes for full scale."""
        return 1.0 if self.dtype.kind == "f" else 2.0 ** (8 * self.dtype.itemsize - 1)

    @property
    def zero(self) -> float:
        """The value of silence."""
        return self.unit if self.dtype.kind == "u" else 0.0

    @property
    def full_scale(self) -> tuple[float, float]:
        if self.dtype.kind == "f":
            return -1.0, 1.0
        ends = np.iinfo(self.dtype)
        return ends.min, ends.max + 1 - 2 ** (ends.bits - self.bits)


@dataclass(frozen=True)
class Metadata:
    """Everything but the values and the axes."""

    colour: str = "grey"  # or "rgb", "cmyk", or "negative": grey in which zero is white
    may_be_colours: bool = False  # three planes: colours in an image, but not in a mask or a scan
    alpha: tuple[int, ...] = ()  # the samples that hold opacity
    premultiplied: bool = False
    bits: int | None = None  # when fewer than the type holds
    no_data: float | None = None  # the value, perhaps NaN, of pixels that were not measured
    coordinates: tuple[int, ...] = ()  # the places along C of times, wavelengths, ids and flags
    time_column: int | None = None  # the one among them that says where each sample lies
    error_bars: Mapping[int, int] = field(default_factory=dict)  # to the place that each is of
    resolution: Resolution | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)  # micrometres, by axis letter
    time_step: float | None = None  # seconds
    affine: np.ndarray | None = None  # from (X, Y, Z) to millimetres right, forward and up
    unoriented: bool = False  # nobody knows which side is left, so no file may claim to
    name: str | None = None  # of one image among a file's several
    channels: tuple[ChannelSettings, ...] = ()  # see `Picture.channels`
    aperture: float | None = None  # the objective's numerical aperture
    immersion_index: float | None = None  # the refractive index in front of the objective
    x_first: bool = False  # the axes run against the order of image formats, as in NIfTI
    orientation: int = 1  # as in EXIF: what a viewer must still do to show it upright
    icc: bytes | None = None
    exif: bytes | None = None
    compression: Compression | None = None  # of a JPEG, as it lies once upright
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    tiff: TiffDetails | None = None
    native: Any = None  # a header that only its own format's writer understands
    variable: str = "x"
    dialect: Dialect | None = None
    sound: Sound | None = None
    enlarged: int = 1  # the factor that writers must still apply to `affine`, `tiff` and `native`
    axes_given: bool = False  # by the user, so what the source's headers say of them is stale


@dataclass(frozen=True)
class Picture:
    """Values in the file's own type and order, with one letter of `AXIS_LETTERS` per axis.

    `data` includes any alpha samples. It is a NumPy array, except from `open_images`.
    """

    data: Any
    axes: str
    metadata: Metadata = field(default_factory=Metadata)

    @classmethod
    def of_array(
        cls, data: Any, axes: str | None = None, *, spacing: Sequence[float] | None = None
    ) -> "Picture":
        """A picture of an array from no file. A last axis of length 3 is colour by default.

        `spacing` is in micrometres, one value for each of the axes Z, Y and X, in their order.
        """
        picture = cls.unnamed(data).with_axes(axes or guess_axes(data.shape))
        if spacing is None:
            return picture
        letters = [axis for axis in picture.axes if axis in "ZYX"]
        sizes = dict(zip(letters, map(float, spacing), strict=True))
        return replace(picture, metadata=replace(picture.metadata, spacing=sizes))

    @classmethod
    def unnamed(cls, data: Any, **metadata: Any) -> "Picture":
        """A picture whose axes have no meaning yet."""
        return cls(data, "?" * len(data.shape), Metadata(**metadata))

    @property
    def spatial_axes(self) -> str:
        """The letters of rows, columns and depth, in their order. A stack of one slice is flat."""
        flat = "Z" in self.axes and self.data.shape[self.axes.index("Z")] == 1
        letters = "YX" if flat and set(self.axes) & set("YX") else "ZYX"
        return "".join(axis for axis in self.axes if axis in letters)

    def spacing(self) -> tuple[float, ...] | None:
        """Micrometres along each of `spatial_axes`; None unless the file gives them all."""
        sizes, letters = self.metadata.spacing, self.spatial_axes
        return tuple(sizes[axis] for axis in letters) if set(letters) <= set(sizes) else None

    def enlargement(self, axis: str) -> int:
        """How many pixels along an axis stand for one of the source's."""
        return self.metadata.enlarged if axis in self.spatial_axes else 1

    def length(self, axis: str) -> int:
        """Along the axis of that letter; 1 if there is none."""
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def channel_axis(self) -> int | None:
        """That of the channels or, failing them, of the colours."""
        return next((self.axes.index(letter) for letter in "CS" if letter in self.axes), None)

    @property
    def channels(self) -> tuple[ChannelSettings, ...]:
        """One for each channel; or none, if the file has none or its axes were named otherwise."""
        return self.metadata.channels if len(self.metadata.channels) == self.length("C") else ()

    @property
    def samples(self) -> int:
        """Values stored side by side for each pixel."""
        axis = self.sample_axis
        return 1 if axis is None else self.data.shape[axis]

    @property
    def sample_axis(self) -> int | None:
        if "S" in self.axes:
            return self.axes.index("S")
        return len(self.axes) - 1 if self.axes.endswith("YXC") else None

    def without_alpha(self) -> "Picture":
        """The grey or colour values alone."""
        axis = self.sample_axis
        if axis is None or not self.metadata.alpha:
            return self
        data, axes = np.delete(self.data, self.metadata.alpha, axis), self.axes
        if data.shape[axis] == 1:
            data, axes = data.squeeze(axis), axes[:axis] + axes[axis + 1 :]
        return Picture(data, axes, replace(self.metadata, alpha=(), premultiplied=False))

    def with_axes(self, axes: str) -> "Picture":
        """The same values, with the axes that the user names."""
        axes, shape = axes.upper(), self.data.shape
        if set(axes) - set("TZCYXS") or len(set(axes)) != len(axes) or not set(axes) & set("ZYX"):
            raise InputError(
                f"--axes {axes}: use each letter at most once, with Z, Y or X ({AXIS_LETTERS})"
            )
        if len(axes) != len(shape):
            raise InputError(
                f"--axes {axes} names {len(axes)} axes, but the shape is {shape_text(shape)}; "
                "give one letter for each"
            )
        if axes == self.axes:
            return self
        # A size stays with the axis that it was measured along, whatever that is now called.
        sizes, renamed = self.metadata.spacing, zip(self.axes, axes, strict=True)
        sizes = {**sizes, **{new: sizes[old] for old, new in renamed if old in sizes}}
        spacing = {axis: size for axis, size in sizes.items() if axis in "ZYX"}
        metadata = replace(self.metadata, axes_given=True, spacing=spacing)
        metadata = replace(metadata, coordinates=(), time_column=None, error_bars={})
        x_first = metadata.x_first and axes.startswith("X")
        named = Picture(self.data, axes, replace(metadata, x_first=x_first))
        same_samples = named.sample_axis == self.sample_axis
        if same_samples and ("S" in self.axes or "S" not in axes):
            return named
        if "S" in axes and named.samples not in (3, 4):
            raise InputError(
                f"--axes {axes}: S must have 3 colours, or 4 with alpha, but the shape is "
                f"{shape_text(shape)}; use C for other channels"
            )
        colour = "rgb" if "S" in axes else "grey"
        alpha = (3,) if "S" in axes and named.samples == 4 else ()
        return replace(
            named, metadata=replace(named.metadata, colour=colour, alpha=alpha, icc=None)
        )

    def with_data(self, data: Any, enlarged: int = 1) -> "Picture":
        """Other values with this picture's metadata, its pixels `enlarged` times as dense."""
        resolution = self.metadata.resolution
        if resolution:
            resolution = Resolution(
                resolution.x * enlarged, resolution.y * enlarged, resolution.unit
            )
        metadata = replace(
            self.metadata,
            resolution=resolution,
            spacing={
                axis: size / enlarged if axis in self.spatial_axes else size
                for axis, size in self.metadata.spacing.items()
            },
            enlarged=self.metadata.enlarged * enlarged,
            compression=None,
            bits=self.metadata.bits if data.dtype == self.data.dtype else None,
        )
        return Picture(data, self.axes, metadata)

    def x_last(self) -> "Picture":
        """The picture in the order of image formats, which end in rows and columns."""
        if not self.metadata.x_first:
            return self
        return Picture(self.data.T, self.axes[::-1], replace(self.metadata, x_first=False))

    def upright(self) -> "Picture":
        """A single image turned as its orientation tag says."""
        orientation, resolution = self.metadata.orientation, self.metadata.resolution
        if orientation not in range(2, 9):
            return self
        y, x, data = self.axes.index("Y"), self.axes.index("X"), self.data
        if orientation >= 5:
            data = data.swapaxes(y, x)
            resolution = resolution and Resolution(resolution.y, resolution.x, resolution.unit)
        data = np.flip(data, {1: (), 2: (x,), 3: (y, x), 0: (y,)}[orientation % 4])
        metadata = replace(self.metadata, orientation=1, resolution=resolution)
        return Picture(np.ascontiguousarray(data), self.axes, metadata)


def guess_axes(shape: tuple[int, ...]) -> str:
    """The axes of an array whose file does not name them; "?" where there is no telling."""
    if len(shape) == 3 and shape[2] == 3:
        return "YXS"
    return "ZYX"[-len(shape) :] if 1 <= len(shape) <= 3 else "?" * len(shape)
