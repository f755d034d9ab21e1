"""An opened image file, divided into planes and runs of frames that need nothing of each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.files import pieces
from csrecover.files.columns import enlarged_coordinates
from csrecover.files.companions import fit_kernel, marked
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, spatial_axes, spatial_shape, split_planes, working_type
from csrecover.files.raw import Region
from csrecover.files.rows import doubt_if_several_series, errors_of, times_of
from csrecover.files.values import is_no_data
from csrecover.imaging.arguments import as_times, full_scale
from csrecover.imaging.blur.channels import ChannelBlurs, asks_for_optics, split_blur, with_optics
from csrecover.imaging.division import restore_planes
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.noise_sample import NoiseSample
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.tiles import needs_tiles, restore_lazily
from csrecover.imaging.time_lapse import TimeLapse, kept_frames, uses_time
from csrecover.imaging.windows import Windows
from csrecover.instrument import Marks, Part, Recording, Stager
from csrecover.progress import Progress
from csrecover.recovery.operators.frames import folded
from csrecover.recovery.runs import OverlappingRun, runs_of_frames


@dataclass(eq=False)
class ImageRecording(Recording):
    """`flags` has, once it is staged, an array for each picture that is true where `mask` marks."""

    options: RestoreOptions
    pictures: list[Picture]
    mask: Picture | None
    mask_file: str | None
    kernel_file: str | None
    separate_frames: bool = False
    noise_sample: NoiseSample | None = None
    flags: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.layouts = list(map(self.options.measurement().layout, self.pictures))
        self.in_pieces = any(self._needs_tiles(p) or len(self._runs(p)) > 1 for p in self.pictures)
        self._blurs = list(map(self._blur_of, self.pictures))

    def staged(self, stage: Stager) -> Self:
        pictures = list(map(stage, self.pictures))
        if self.mask is None:
            return replace(self, pictures=pictures, flags=[None] * len(pictures))
        mask = stage(self.mask)
        values = mask.data if isinstance(mask.data, np.ndarray) else pieces.lazy_array(mask)
        flags = [replace(one, data=marked(self.mask_file, mask, values, one)) for one in pictures]
        return replace(self, pictures=pictures, flags=[stage(one).data for one in flags])

    def parts(self) -> list[Part]:
        return [part for index in range(len(self.pictures)) for part in self._parts_of(index)]

    def before(self, region: Region) -> Array:
        picture = self.pictures[0]
        region = _in_source(picture, region, int(self.options.upscale))
        return _zero_filled(picture, region) if self.options.kspace else picture.data[region]

    def marks(self, region: Region) -> Marks:
        picture = self.pictures[0]
        if self.options.kspace:
            return Marks()
        source = _in_source(picture, region, int(self.options.upscale))
        values, flags, no_data = picture.data[source], self.flags[0], picture.metadata.no_data
        missing = np.isnan(values) | (False if flags is None else flags[source])
        limits = self.options.limits(_full_scale(picture))
        missing |= limits.marked_gaps(values[None])[0]
        filled = missing | np.logical_or(*limits.reached(values[None]))[0]
        missing |= False if no_data is None else is_no_data(values, no_data)
        with collecting():
            times = self._times_of(picture)
        span = source[picture.axes.index(picture.spatial_axes)]
        return Marks(missing, filled, None if times is None else np.asarray(times)[span])

    def _times_of(self, picture: Picture) -> Any:
        """The user's, or else a table's own if they are uneven or out of order."""
        options = self.options
        if options.times is not None or (times := times_of(picture)) is None:
            return options.times
        from csrecover.signals.grids import are_in_step, grid_places

        if not np.isfinite(times).all() or times.min() == times.max():
            doubt(
                "some rows have no time, or an impossible one, so the rows were taken as evenly "
                "spaced; correct those"
            )
            return None
        if are_in_step(places := grid_places(as_times(times, len(times)))):
            return None
        needs_grid = options.blur is not None or options.prior is not None or options.outliers
        needs_rows = options.upscale > 1 or options.kspace or self.noise_sample
        if needs_rows or (needs_grid and places is None):
            doubt(
                "the times are uneven, but these options take the rows as evenly spaced; leave "
                "out blur, prior, outliers, upscale and noise-sample to have them used"
            )
            return None
        dialect, column = picture.metadata.dialect, picture.metadata.time_column
        if column and not (dialect and dialect.header):
            doubt(
                f"column {column + 1} is sorted, so it was taken for the times of the others; to "
                'leave no doubt, head the columns with names, and call the right one "time"'
            )
        return times

    def _needs_tiles(self, picture: Picture) -> bool:
        frames = max((run.whole.stop - run.whole.start for run in self._runs(picture)), default=1)
        measurement = replace(self.options.measurement(), frames=frames)
        planes = picture.length("C") if self._may_be_bands(picture) else 1
        return needs_tiles(spatial_shape(picture), measurement, self.options.tile, planes)

    def _may_be_bands(self, picture: Picture) -> bool:
        """Whether an image's channels are many enough to be restored together, as a spectrum."""
        options, is_grey = self.options, "S" not in picture.axes and not picture.metadata.alpha
        if len(spatial_axes(picture)) < 2 or options.blur is not None or self._runs(picture):
            return False
        channels, dtype = picture.length("C"), picture.data.dtype
        return is_grey and options.measurement().may_join_bands(channels, dtype, options)

    def _runs(self, picture: Picture) -> list[OverlappingRun]:
        """Of the frames that are restored together; none if each goes by itself."""
        options, count = self.options, picture.length("T")
        if self.separate_frames or options.finds_kernel or count < 2:
            return []
        is_joined = uses_time(options, options.measurement(), len(spatial_axes(picture)))
        return runs_of_frames(count) if is_joined else []

    def _blur_of(self, picture: Picture) -> Any:
        """With the file's optics filled in, and split among the channels if each has its own."""
        blur, axis, sides = self.options.blur, picture.channel_axis, spatial_shape(picture)
        if asks_for_optics(blur):
            blur = with_optics(str(blur), picture)
        channels = 1 if axis is None else picture.data.shape[axis] - len(picture.metadata.alpha)
        place = None if axis is None else sum(one < axis for one in spatial_axes(picture))
        shape = blur.shape if isinstance(blur, np.ndarray) else ()
        if len(shape) == len(sides) + 1 and place and shape[place] != channels:
            place = 0  # as --save-kernel writes them
        blur = split_blur(blur, channels, len(sides), place)
        if self.kernel_file is None:
            return blur
        fit = partial(fit_kernel, self.kernel_file, spatial_shape=sides, axes=picture.spatial_axes)
        return ChannelBlurs(map(fit, blur)) if isinstance(blur, ChannelBlurs) else fit(blur)

    def _parts_of(self, index: int) -> Iterator[Part]:
        picture, options = self.pictures[index], self.options
        sound, times = picture.metadata.sound, self._times_of(picture)
        rate = sound.rate if sound else None
        options = replace(options, blur=self._blurs[index], times=times, rate=rate)
        doubt_if_several_series(picture)
        tiled = self._needs_tiles(picture) and options.times is None
        is_signal = len(spatial_axes(picture)) == 1 and not options.kspace
        apart = isinstance(options.blur, ChannelBlurs)
        measurements: dict[object, Measurement] = {}
        flags, factor = self.flags[index], int(options.upscale)
        no_data = None if self.layouts[index].data.dtype.kind == "c" else picture.metadata.no_data
        void = None if no_data is None else partial(_void, picture, no_data, flags, factor)
        runs = self._runs(picture)
        # A signal with error bars has weights of its own, so it is restored by itself.
        is_joined = is_signal and not apart and not picture.metadata.error_bars
        for plane in split_planes(picture, apart, is_joined or self._may_be_bands(picture)):
            if plane.is_copied:
                is_lazy = tiled and plane.is_alpha
                values = pieces.lazy_array(picture) if is_lazy else picture.data
                yield Part(plane.index, partial(_copy, values, plane, factor), index, is_lazy)
                continue
            if runs and plane.index[picture.axes.index("T")]:
                continue
            windows = _windows(picture, plane, no_data, flags)
            if self.noise_sample:
                options = replace(
                    options, noise_sample=self.noise_sample.of(picture, plane, windows)
                )
            # Channels share a kernel that is found, so that they stay in register; times do not.
            is_own = options.finds_kernel and "T" in picture.axes
            time = plane.index[picture.axes.index("T")] if is_own else None
            if time not in measurements:
                measurements[time] = _calibrated(options, windows, picture)
            measurement = measurements[time].of_channel(plane.channel)
            if is_signal and (errors := errors_of(picture, plane.channel)) is not None:
                measurement = replace(measurement, errors=errors[None])  # type: ignore[call-arg]
            work = partial(_restore, windows, plane, measurement, options, tiled)
            measurements[time] = measurements[time].for_another_channel()
            if not runs:
                yield Part(plane.index, work, index, tiled, void)
            for run in runs:
                frames = [
                    _at_time(plane, picture, at) for at in range(run.whole.start, run.whole.stop)
                ]
                windows = _folded([_windows(picture, one, no_data, flags) for one in frames])
                region = _at_time(plane, picture, run.kept).index
                places = _places_in(region, picture, plane)
                own = TimeLapse.of(measurement, run)
                work = partial(_restore_run, windows, run, places, own, options, tiled)
                yield Part(region, work, index, tiled, void)


def _calibrated(options: RestoreOptions, windows: Windows, picture: Picture) -> Measurement:
    """With what the file knows and the user has not said."""
    if options.spacing is None:
        options = replace(options, spacing=picture.spacing())
    depth_axis = max(picture.spatial_axes.find("Z"), 0)
    measurement = options.calibrated(windows, _full_scale(picture), depth_axis)
    return replace(measurement, compression=picture.metadata.compression)


def _full_scale(picture: Picture) -> tuple[float, float] | None:
    sound = picture.metadata.sound
    return sound.full_scale if sound else full_scale(picture.data.dtype, picture.metadata.bits)


def _in_source(picture: Picture, region: Region, factor: int) -> Region:
    """The part of a picture that covers a region of its enlargement."""
    spatial = spatial_axes(picture)

    def reduced(axis: int, part: slice | int) -> slice | int:
        if axis not in spatial:
            return part
        if isinstance(part, int):
            return part // factor
        start, stop, _ = part.indices(picture.data.shape[axis] * factor)
        return slice(start // factor, -(-stop // factor))

    return tuple(map(reduced, range(len(region)), region))


def _zero_filled(kspace: Picture, region: Region) -> Array:
    space = spatial_axes(kspace)
    boxes = [slice(at, at + 1) if isinstance(at, int) else at for at in region]
    whole = tuple(slice(None) if axis in space else box for axis, box in enumerate(boxes))
    samples = np.fft.ifftshift(np.nan_to_num(kspace.data[whole]), space)
    image = np.fft.fftshift(np.fft.ifftn(samples, axes=space, norm="ortho"), space)
    taken = (slice(None) if isinstance(at, slice) else 0 for at in region)
    return image[tuple(region[axis] if axis in space else at for axis, at in enumerate(taken))]


def _void(picture: Picture, no_data: float, flags: Any, factor: int, region: Region) -> Array:
    """What the user has marked as missing is filled, even where the file had no data."""
    source = _in_source(picture, region, factor)
    void = is_no_data(picture.data[source], no_data)
    if flags is not None:
        void &= ~flags[source]
    kept = [axis for axis, part in enumerate(region) if isinstance(part, slice)]
    for axis in spatial_axes(picture):
        void = void.repeat(factor, kept.index(axis))
    return void


def _windows(picture: Picture, plane: Plane, no_data: float | None, flags: Any) -> Windows:
    sides = np.broadcast_to(0, picture.data.shape)[plane.index].shape
    channels = 1 if plane.channel_axis is None else sides[plane.channel_axis]
    read = partial(_read_window, picture.data, no_data, flags, plane)
    return Windows((channels, *spatial_shape(picture)), working_type(picture.data.dtype), read)


def _read_window(
    source: Any, no_data: float | None, flags: Any, plane: Plane, window: list[slice]
) -> Array:
    spans = iter(window)
    region = tuple(next(spans) if part == slice(None) else part for part in plane.index)
    stored = source[region]
    values = stored.astype(working_type(source.dtype))
    if no_data is not None:
        values[is_no_data(stored, no_data)] = np.nan
    if flags is not None:
        values[flags[region]] = np.nan
    axis = plane.channel_axis
    return values[None] if axis is None else np.moveaxis(values, axis, 0)


def _planes(
    windows: Windows,
    measurement: Measurement,
    options: RestoreOptions,
    tiled: bool,
    progress: Progress | None,
) -> tuple[Any, Any]:
    if tiled:
        return restore_lazily(windows, measurement, options)
    return restore_planes(windows[:,], measurement, options, progress)


def _restore(
    windows: Windows,
    plane: Plane,
    measurement: Measurement,
    options: RestoreOptions,
    tiled: bool,
    progress: Progress | None,
) -> tuple[Any, Any]:
    planes, findings = _planes(windows, measurement, options, tiled, progress)
    axis = plane.channel_axis
    return planes[0] if axis is None else np.moveaxis(planes, 0, axis), findings


def _at_time(plane: Plane, picture: Picture, frames: int | slice) -> Plane:
    index = tuple(
        frames if a == "T" else at for a, at in zip(picture.axes, plane.index, strict=True)
    )
    return replace(plane, index=index)


def _places_in(region: Region, picture: Picture, plane: Plane) -> list[int]:
    """Where the colours, if any, and the frames lie among the axes that a region keeps."""
    kept = [
        letter for letter, at in zip(picture.axes, region, strict=True) if isinstance(at, slice)
    ]
    return [kept.index(letter) for letter in ("T" if plane.channel_axis is None else "ST")]


def _folded(frames: list[Windows]) -> Windows:
    channels, *sides = frames[0].shape
    return Windows((channels * len(frames), *sides), frames[0].dtype, partial(_read_frames, frames))


def _read_frames(frames: list[Windows], window: list[slice]) -> Array:
    return folded(np.stack([frame.read(window) for frame in frames], 1))


def _restore_run(
    windows: Windows,
    run: OverlappingRun,
    places: list[int],
    measurement: Measurement,
    options: RestoreOptions,
    tiled: bool,
    progress: Progress | None,
) -> tuple[Any, Any]:
    planes, findings = _planes(windows, measurement, options, tiled, progress)
    series = kept_frames(planes, run)
    return np.moveaxis(
        series[0] if len(places) == 1 else series, range(len(places)), places
    ), findings


def _copy(source: Any, plane: Plane, factor: int, progress: Progress | None) -> tuple[Any, None]:
    values = source[plane.index]
    if plane.is_coordinates:
        return values if factor == 1 else enlarged_coordinates(values, factor), None
    if isinstance(values, np.ndarray):
        return _repeated(values, factor), None
    chunks = [[length * factor for length in axis] for axis in values.chunks]
    return values.map_blocks(_repeated, factor, chunks=chunks, meta=values._meta), None


def _repeated(values: Array, factor: int) -> Array:
    for axis in range(values.ndim):
        values = values.repeat(factor, axis)
    return values
