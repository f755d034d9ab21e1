"""Where the images of a series go in the result, and in what form."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from csrecover.engine.step import Vector
from csrecover.files.formats import format_of_name
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Region
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.instrument import blank
from csrecover.mri.readers.arrays import BART_SLICE, BART_TIME
from csrecover.mri.readers.series import Place, Series
from csrecover.mri.transform import middle

_COMPLEX_FORMATS = ("BART", "NumPy", "NumPy archive", "MATLAB", "HDF5")
_WHITE = 255


@dataclass(frozen=True, eq=False)
class Layout:
    """`axes` has T and S for the series, Z, Y and X for an image's `view`, and "?" for length 1."""

    axes: str
    counts: dict[str, int]
    view: tuple[int, ...]
    dtype: np.dtype
    spacing: dict[str, float]

    @classmethod
    def of(cls, series: Series, shape: tuple[int, ...], output: Path) -> Self:
        """Arrays stay complex, images get the magnitude, and a .cfl has BART's dimensions."""
        kind, counts = format_of_name(output), dict(series.counts)
        view = tuple(side for side in shape if side > 1)
        view = tuple(map(min, view, series.view or view))
        space = "ZYX"[-len(view) :]
        axes = "".join(counts) + space
        if kind == "BART":
            letters = iter(space)
            dimensions = ["?" if side == 1 else next(letters) for side in shape] + ["?"] * 14
            for letter, usual in (("T", BART_TIME), ("S", BART_SLICE)):
                if letter in counts:
                    dimensions[series.bart_axes.index(letter) if series.bart_axes else usual] = (
                        letter
                    )
            axes = "".join(dimensions).rstrip("?")
        dtype = "u1" if kind in PHOTO_FORMATS else "c8" if kind in _COMPLEX_FORMATS else "f4"
        return cls(axes, counts, view, np.dtype(dtype), dict(series.spacing))

    def picture(self) -> Picture:
        lengths = self.counts | dict(zip("XYZ", self.view[::-1], strict=False))
        values = blank([lengths.get(letter, 1) for letter in self.axes], self.dtype)
        is_depth = "SYX" in self.axes
        axes = self.axes.replace("S", "Z" if is_depth else "C")
        return Picture(values, axes, Metadata(spacing=self.spacing, variable="image"))

    def region(self, place: Place) -> Region:
        return tuple(slice(None) if axis in "ZYX" else place.get(axis, 0) for axis in self.axes)

    def framed(self, image: Vector) -> tuple[Vector, float | None]:
        """The view of an image, and the factor on its magnitude if that must fill 8 bits."""
        image = image.squeeze()
        image = image[middle(image.shape, self.view)]
        if self.dtype.kind != "u":
            return image, None
        scale = _WHITE / (float(np.abs(image).max()) or 1.0)
        return scale * np.abs(image), scale

    def gathered(self, region: Region, image_at: Callable[[Place], Vector]) -> Vector:
        """A region of the result that these images would make. Only those in it are asked for."""
        parts = dict(zip(self.axes, region, strict=False))
        within = tuple(parts.get(axis, slice(None)) for axis in self.axes if axis in "ZYX")
        spans = [np.arange(n)[parts.get(axis, slice(None))] for axis, n in self.counts.items()]
        grids = np.meshgrid(*spans, indexing="ij")
        places = zip(*(grid.ravel().tolist() for grid in grids), strict=True) if grids else [()]
        images = [
            self.framed(image_at(dict(zip(self.counts, place, strict=True))))[0][within]
            for place in places
        ]
        stacked = [a for a, span in zip(self.counts, spans, strict=True) if np.ndim(span)]
        values = np.reshape(images, [len(s) for s in spans if np.ndim(s)] + list(images[0].shape))
        kept = [axis for axis in self.axes if isinstance(parts.get(axis, slice(None)), slice)]
        order = stacked + [axis for axis in kept if axis in "ZYX"]
        values = values.transpose([order.index(axis) for axis in kept if axis != "?"])
        return values.reshape(self.picture().data[region].shape)
