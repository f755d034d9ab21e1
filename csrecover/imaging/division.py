"""Divides an image into runs of frames, channels and tiles, restores each and joins them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.arguments import is_lazy
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.statistics import samples_of
from csrecover.imaging.tiles import join_lazily, needs_tiles, restore_lazily
from csrecover.imaging.time_lapse import TimeLapse, fold, kept_frames, uses_time
from csrecover.instrument import Findings
from csrecover.machine import keep_freed_memory
from csrecover.progress import Progress, portion
from csrecover.recovery.runs import runs_of_frames, split_into_runs
from csrecover.recovery.threads import compute_tiles, one_blas_thread


@one_blas_thread
def restore_planes(
    planes: Array, measurement: Measurement, options: RestoreOptions, progress: Progress | None
) -> tuple[Array, Findings]:
    """Floats of shape (channels, *space), with NaN where data are missing."""
    keep_freed_memory()
    groups, parts = _groups(planes, measurement, options), []
    for index, (group, own) in enumerate(groups):
        report = portion(progress, index, len(groups))
        if needs_tiles(group.shape[1:], own, options.tile, len(group)):
            parts.append(_in_tiles(group, own, options, report))
        else:
            calibration, effort = own.calibrate(samples_of(group), options)
            image, found = own.restore(group, calibration, options, progress=report)
            parts.append((image, replace(found, effort=effort + found.effort)))
    images, findings = zip(*parts, strict=True)
    return _stacked(images), Findings.joined(findings)


def restore_planes_lazily(
    planes: Any, measurement: Measurement, options: RestoreOptions
) -> tuple[Any, Any]:
    """The same for a Dask array. The findings are the one item of a Dask array."""
    parts = [
        restore_lazily(group, own, options, warns=True)
        for group, own in _groups(planes, measurement, options)
    ]
    images, findings = zip(*parts, strict=True)
    return _stacked(images), join_lazily(findings)


def restore_series(
    series: Any,
    measure: Callable[[Any], Measurement],
    options: RestoreOptions,
    progress: Progress | None,
) -> tuple[Any, Any, Measurement]:
    """Floats of shape (channels, frames, *space), or a Dask array of them, run by run.

    `measure` gives the measurement of a frame. The first frame's is returned as well.
    """
    count, first = series.shape[1], measure(series[:, 0])
    is_joined = not options.finds_kernel and uses_time(options, first, series.ndim - 2)
    runs = runs_of_frames(count) if is_joined else split_into_runs(count, 1, 0)
    images, findings = [], []
    for index, run in enumerate(runs):
        planes = fold(series[:, run.whole])
        own = measure(planes) if index and options.finds_kernel else first
        own = TimeLapse.of(own, run) if is_joined else own
        if is_lazy(planes):
            image, found = restore_planes_lazily(planes, own, options)
        else:
            image, found = restore_planes(planes, own, options, portion(progress, index, len(runs)))
        images.append(kept_frames(image, run))
        findings.append(found)
    joined = join_lazily(findings) if is_lazy(series) else Findings.joined(findings)
    return np.concatenate(images, 1), joined, first


def _groups(
    planes: Any, measurement: Measurement, options: RestoreOptions
) -> list[tuple[Any, Measurement]]:
    frames = measurement.frames
    is_colour = len(planes) == 3 * frames and measurement.joins_colours and planes.dtype.kind != "c"
    are_bands = measurement.may_join_bands(len(planes), planes.dtype, options)
    if (is_colour or are_bands or measurement.joins_channels) and not measurement.kernels:
        return [(planes, measurement)]
    others = measurement.for_another_channel()
    return [
        (planes[i * frames : (i + 1) * frames], (others if i else measurement).of_channel(i))
        for i in range(len(planes) // frames)
    ]


def _stacked(images: tuple[Any, ...]) -> Any:
    return images[0] if len(images) == 1 else np.concatenate(images)


def _in_tiles(
    planes: Array, measurement: Measurement, options: RestoreOptions, progress: Progress | None
) -> tuple[Array, Findings]:
    import dask.array as da

    lazy, found = restore_lazily(da.from_array(planes, "4MiB", name=False), measurement, options)
    image, findings = compute_tiles((lazy, join_lazily([found])), progress)
    return image, findings.item()
