"""An opened image file, divided into planes that are each restored by themselves."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from csrecover.engine.step import Vector
from csrecover.files import pieces
from csrecover.files.companions import fit_kernel, marked
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, spatial_axes, spatial_shape, split_planes, working_type
from csrecover.files.raw import Region
from csrecover.imaging.division import restore_planes
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.tiles import needs_tiles, restore_lazily
from csrecover.imaging.windows import Windows
from csrecover.instrument import Part, Recording, Stager
from csrecover.progress import Progress


@dataclass(eq=False)
class ImageRecording(Recording):
    """`flags` has, once it is staged, an array for each picture that is true where `mask` marks."""

    options: RestoreOptions
    pictures: list[Picture]
    mask: Picture | None
    mask_file: str | None
    kernel_file: str | None
    flags: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.layouts = list(map(self.options.measurement().layout, self.pictures))
        self.in_pieces = any(map(self._needs_tiles, self.pictures))

    def staged(self, stage: Stager) -> Self:
        pictures = list(map(stage, self.pictures))
        if self.mask is None:
            return replace(self, pictures=pictures, flags=[None] * len(pictures))
        mask = stage(self.mask)
        values = mask.data if isinstance(mask.data, np.ndarray) else pieces.lazy_array(mask)
        flags = [
            replace(one, data=marked(str(self.mask_file), mask, values, one)) for one in pictures
        ]
        return replace(self, pictures=pictures, flags=[stage(one).data for one in flags])

    def parts(self) -> list[Part]:
        return [part for index in range(len(self.pictures)) for part in self._parts_of(index)]

    def before(self, region: Region) -> Vector:
        picture, factor = self.pictures[0], self.options.upscale
        spatial = spatial_axes(picture)

        def reduced(axis: int, part: slice | int) -> slice | int:
            if axis not in spatial or factor == 1:
                return part
            if isinstance(part, int):
                return part // factor
            start, stop, _ = part.indices(picture.data.shape[axis] * factor)
            return slice(start // factor, -(-stop // factor))

        return picture.data[tuple(map(reduced, range(len(region)), region))]

    def _needs_tiles(self, picture: Picture) -> bool:
        return needs_tiles(spatial_shape(picture), self.options.measurement(), self.options.tile)

    def _parts_of(self, index: int) -> Iterator[Part]:
        picture, options = self.pictures[index], self.options
        tiled = self._needs_tiles(picture)
        if self.kernel_file is not None:
            blur = fit_kernel(self.kernel_file, np.asarray(options.blur), spatial_shape(picture))
            options = replace(options, blur=blur)
        measurement = None
        for plane in split_planes(picture):
            if plane.is_copied:
                values = pieces.lazy_array(picture) if tiled else picture.data
                work = partial(_copy, values, plane, int(options.upscale))
            else:
                windows = _windows(picture, plane, self.flags[index])
                measurement = measurement or options.calibrated(windows)
                work = partial(_restore, windows, plane, measurement, options, tiled)
            yield Part(plane.index, work, index, lazy=tiled)


def _windows(picture: Picture, plane: Plane, flags: Any) -> Windows:
    channels = 1 if plane.channel_axis is None else 3
    read = partial(_read_window, picture.data, flags, plane)
    return Windows((channels, *spatial_shape(picture)), working_type(picture.data.dtype), read)


def _read_window(source: Any, flags: Any, plane: Plane, window: list[slice]) -> Vector:
    spans = iter(window)
    region = tuple(next(spans) if part == slice(None) else part for part in plane.index)
    values = source[region].astype(working_type(source.dtype))
    if flags is not None:
        values[flags[region]] = np.nan
    axis = plane.channel_axis
    return values[None] if axis is None else np.moveaxis(values, axis, 0)


def _restore(
    windows: Windows,
    plane: Plane,
    measurement: Measurement,
    options: RestoreOptions,
    tiled: bool,
    progress: Progress | None,
) -> tuple[Any, Any]:
    if tiled:
        planes, findings = restore_lazily(windows, measurement, options)
    else:
        planes, findings = restore_planes(windows[:,], measurement, options, progress)
    axis = plane.channel_axis
    return planes[0] if axis is None else np.moveaxis(planes, 0, axis), findings


def _copy(source: Any, plane: Plane, factor: int, progress: Progress | None) -> tuple[Any, None]:
    values = source[plane.index]
    if isinstance(values, np.ndarray):
        return _repeated(values, factor), None
    chunks = [[length * factor for length in axis] for axis in values.chunks]
    return values.map_blocks(_repeated, factor, chunks=chunks, meta=values._meta), None


def _repeated(values: Vector, factor: int) -> Vector:
    for axis in range(values.ndim):
        values = values.repeat(factor, axis)
    return values
