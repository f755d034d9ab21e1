"""Divides an image into channels and tiles, restores each and joins them."""

from dataclasses import replace
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.statistics import samples_of
from csrecover.imaging.tiles import join_lazily, needs_tiles, restore_lazily
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.threads import compute_tiles, one_blas_thread


@one_blas_thread
def restore_planes(
    planes: Array, measurement: Measurement, options: RestoreOptions, progress: Progress | None
) -> tuple[Array, Findings]:
    """Floats of shape (channels, *space), with NaN where data are missing."""
    groups, parts = _groups(planes, measurement), []
    for index, (group, own) in enumerate(groups):
        report = portion(progress, index, len(groups))
        if needs_tiles(group.shape[1:], own, options.tile):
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
        for group, own in _groups(planes, measurement)
    ]
    images, findings = zip(*parts, strict=True)
    return _stacked(images), join_lazily(findings)


def _groups(planes: Any, measurement: Measurement) -> list[tuple[Any, Measurement]]:
    is_colour = len(planes) == 3 and measurement.joins_colours and planes.dtype.kind != "c"
    if (is_colour or measurement.joins_channels) and not measurement.kernels:
        return [(planes, measurement)]
    others = measurement.for_another_channel()
    return [
        (planes[i : i + 1], (others if i else measurement).of_channel(i))
        for i in range(len(planes))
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
