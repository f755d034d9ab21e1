"""Divides an image into channels and tiles, restores each and joins them."""

from typing import Any

import numpy as np

from csrecover.engine.step import Vector
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.survey import samples_of
from csrecover.imaging.tiles import join_lazily, needs_tiles, restore_lazily
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.threads import one_blas_thread


@one_blas_thread
def restore_planes(
    planes: Vector, measurement: Measurement, options: RestoreOptions, progress: Progress | None
) -> tuple[Vector, Findings]:
    """Floats of shape (channels, *space), with NaN where data are missing."""
    groups, parts = _groups(planes, measurement), []
    for index, group in enumerate(groups):
        report = portion(progress, index, len(groups))
        if needs_tiles(group.shape[1:], measurement, options.tile):
            parts.append(_in_tiles(group, measurement, options, report))
        else:
            study = measurement.study(samples_of(group), options)
            parts.append(measurement.restore(group, study, options, progress=report))
    images, findings = zip(*parts, strict=True)
    return _stacked(images), Findings.joined(findings)


def restore_planes_lazily(
    planes: Any, measurement: Measurement, options: RestoreOptions
) -> tuple[Any, Any]:
    """The same for a Dask array. See `restore_lazily` for what comes back."""
    parts = [
        restore_lazily(group, measurement, options, warns=True)
        for group in _groups(planes, measurement)
    ]
    images, findings = zip(*parts, strict=True)
    return _stacked(images), join_lazily(findings)


def _groups(planes: Any, measurement: Measurement) -> list[Any]:
    if len(planes) == 3 and measurement.joins_colours and planes.dtype.kind != "c":
        return [planes]
    return [planes[index : index + 1] for index in range(len(planes))]


def _stacked(images: tuple[Any, ...]) -> Any:
    return images[0] if len(images) == 1 else np.concatenate(images)


def _in_tiles(
    planes: Vector, measurement: Measurement, options: RestoreOptions, progress: Progress | None
) -> tuple[Vector, Findings]:
    import dask
    import dask.array as da
    from dask.callbacks import Callback

    def count(key: object, value: object, graph: object, state: dict, worker: object) -> None:
        if progress:
            progress(len(state["finished"]) / len(state["dependencies"]))

    lazy = restore_lazily(da.from_array(planes, "4MiB", name=False), measurement, options)
    with Callback(posttask=count):
        image, findings = dask.compute(*lazy)
    return image, findings.item()
