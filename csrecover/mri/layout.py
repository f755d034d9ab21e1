"""Where the images of a file go in the result, and in what form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.formats import format_of_name
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Region
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.instrument import blank
from csrecover.mri.encoding.transform import middle
from csrecover.mri.readers.arrays import BART_COIL, BART_SLICE, BART_TIME
from csrecover.mri.readers.base import Place, RawData
from csrecover.mri.scan import CheckedScan

COMPLEX_FORMATS = ("BART", "NumPy", "NumPy archive", "MATLAB", "HDF5")
_WHITE = 255
# Samples that peak outside these bounds give an image that single precision cannot hold.
_SINGLE_RANGE = (1e-30, 1e30)


@dataclass(frozen=True, eq=False)
class Layout:
    """`axes` has T and S for frames and slices, Z, Y and X for an image's `view`, "?" for length 1.

    `shape` is that of a whole image, of which the view is the middle.
    """

    axes: str
    counts: dict[str, int]
    shape: tuple[int, ...]
    view: tuple[int, ...]
    dtype: np.dtype
    metadata: Metadata

    @classmethod
    def of(cls, raw: RawData, scan: CheckedScan, output: Path) -> Self:
        """Arrays stay complex, images get the magnitude, and a .cfl has BART's dimensions."""
        kind, counts = format_of_name(output), dict(raw.counts)
        view = tuple(map(min, scan.sides, raw.view or scan.sides))
        space = "ZYX"[-len(view) :]
        axes = "".join(counts) + space
        if kind == "BART":
            letters = iter(space)
            dimensions = ["?" if side == 1 else next(letters) for side in scan.shape] + ["?"] * 14
            for letter, usual in (("T", BART_TIME), ("S", BART_SLICE)):
                if letter in counts:
                    dimensions[raw.bart_axes.index(letter) if raw.bart_axes else usual] = letter
            axes = "".join(dimensions).rstrip("?")
        # The affine is that of the header's view, in the header's pixels.
        affine = raw.affine if view == raw.view else None
        metadata = Metadata(
            spacing=dict(raw.spacing), affine=affine, unoriented=True, variable="image"
        )
        return cls(axes, counts, scan.shape, view, _result_type(scan, output), metadata)

    def of_phase(self) -> Self:
        return replace(
            self, dtype=np.dtype("f4"), metadata=replace(self.metadata, variable="phase")
        )

    def picture(self) -> Picture:
        lengths = self.counts | dict(zip("XYZ", self.view[::-1], strict=False))
        values = blank([lengths.get(letter, 1) for letter in self.axes], self.dtype)
        is_depth = "SYX" in self.axes
        return Picture(values, self.axes.replace("S", "Z" if is_depth else "C"), self.metadata)

    def region(self, place: Mapping[str, int | slice], window: Sequence[slice] | None) -> Region:
        """`window` is a part of the whole image, where that is not all of the view."""
        spans = dict.fromkeys("ZYX", slice(None))
        for letter, span, seen in zip("XYZ", (window or ())[::-1], self._seen[::-1], strict=False):
            if span != slice(None):
                spans[letter] = slice(span.start - seen.start, span.stop - seen.start)
        return tuple(spans.get(axis, place.get(axis, 0)) for axis in self.axes)

    def framed(self, images: Array, cut_axis: int | None = None) -> tuple[Array, float | None]:
        """The view of (frame, *space), and the factor on its magnitude if that must fill 8 bits.

        Along `cut_axis`, the images lie within the view already.
        """
        seen = (slice(None) if axis == cut_axis else span for axis, span in enumerate(self._seen))
        images = images[:, *seen]
        is_scaled = self.dtype.kind == "u"
        return images, _WHITE / (float(np.abs(images).max()) or 1.0) if is_scaled else None

    def ordered(self, images: Array, region: Region) -> Array:
        """(frame, *space), with the axes that a region of the result has."""
        axes = [a for a, part in zip(self.axes, region, strict=True) if isinstance(part, slice)]
        return np.moveaxis(images, 0, axes.index("T")) if "T" in axes else images[0]

    def assembled(self, parts: Sequence[tuple[Region, Array]]) -> Picture:
        picture = self.picture()
        values = np.zeros(picture.data.shape, self.dtype)
        for region, part in parts:
            values[region] = part
        return replace(picture, data=values)

    def maps_picture(
        self, parts: Sequence[tuple[Place, tuple[slice, ...], Array]], path: Path
    ) -> Picture:
        """From each place, window and (set, coil, *space). The axes are those that --maps takes."""
        if not parts:
            raise InputError(f"{path} is not, since no slice gave any maps")
        stack = "".join(letter for letter in "TS" if letter in parts[0][0])
        sets, coils = max(len(maps) for *_, maps in parts), parts[0][2].shape[1]
        counts = [self.counts[letter] for letter in stack]
        values = np.zeros((*counts, sets, coils, *self._sides), np.complex64)
        for place, window, maps in parts:
            values[tuple(place[letter] for letter in stack)][: len(maps), :, *window] = maps
        values = values.reshape(*counts, sets, coils, *self.shape)
        if format_of_name(path) == "BART":
            own = {"T": BART_TIME, "S": BART_SLICE}
            wanted = [
                *map(own.__getitem__, stack),
                BART_COIL + 1,
                BART_COIL,
                *range(len(self.shape)),
            ]
            padded = values.reshape(values.shape + (1,) * (max(wanted) + 1 - values.ndim))
            values = np.moveaxis(padded, range(values.ndim), wanted)
        elif sets == 1:
            values = values.squeeze(len(stack))
        return Picture.unnamed(values, variable="maps")

    def gathered(self, region: Region, image_at: Callable[[Place], Array]) -> Array:
        """A region of the result that these images would make. Only those in it are asked for."""
        parts = dict(zip(self.axes, region, strict=False))
        within = tuple(parts.get(axis, slice(None)) for axis in self.axes if axis in "ZYX")
        spans = [np.arange(n)[parts.get(axis, slice(None))] for axis, n in self.counts.items()]
        grids = np.meshgrid(*spans, indexing="ij")
        places = zip(*(grid.ravel().tolist() for grid in grids), strict=True) if grids else [()]
        images = []
        for place in places:
            whole = image_at(dict(zip(self.counts, place, strict=True)))
            (image,), scale = self.framed(whole.reshape(1, *self._sides))
            images.append((scale or 1) * image[within])
        stacked = [a for a, span in zip(self.counts, spans, strict=True) if np.ndim(span)]
        values = np.reshape(images, [len(s) for s in spans if np.ndim(s)] + list(images[0].shape))
        kept = [axis for axis in self.axes if isinstance(parts.get(axis, slice(None)), slice)]
        order = stacked + [axis for axis in kept if axis in "ZYX"]
        values = values.transpose([order.index(axis) for axis in kept if axis != "?"])
        return values.reshape(self.picture().data[region].shape)

    @property
    def _sides(self) -> tuple[int, ...]:
        return tuple(side for side in self.shape if side > 1)

    @property
    def _seen(self) -> tuple[slice, ...]:
        return middle(self._sides, self.view)


def _result_type(scan: CheckedScan, output: Path) -> np.dtype:
    kind, peak = format_of_name(output), float(np.abs(scan.samples).max())
    if kind in PHOTO_FORMATS:
        return np.dtype("u1")
    is_single = _SINGLE_RANGE[0] < peak < _SINGLE_RANGE[1] or scan.samples.dtype == np.complex64
    if kind == "BART" and not is_single:
        raise InputError(
            f"{output} cannot hold values near {peak:.0e}; write .npy, or rescale them"
        )
    real = np.dtype("f4" if is_single else "f8")
    return np.result_type(real, 1j) if kind in COMPLEX_FORMATS else real
