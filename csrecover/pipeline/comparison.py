"""A result beside its reference, in figures, and beside its input, in a picture."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.companions import open_companion
from csrecover.files.guards import shape_text
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, box_in_picture, spatial_axes, split_planes
from csrecover.files.raw import Region
from csrecover.imaging.quality import peak_value, psnr, ssim
from csrecover.instrument import Findings, Recording
from csrecover.pipeline.figures import draw_comparison

# SSIM needs some twenty copies of what it compares, in double precision.
_BAND_VALUES = 2**22
_PLOT_VALUES = 2**24


def read_reference(spec: str, layout: Picture, size_limit: float | None) -> np.ndarray:
    """The clean values, arranged so that the planes of `layout` index them."""
    reference = loaded(open_companion(spec, size_limit)).without_alpha()
    truth, shape, axis = reference.data, list(layout.data.shape), layout.sample_axis
    if axis is not None:
        shape[axis] -= len(layout.metadata.alpha)
        if "S" in reference.axes and truth.ndim == len(shape):
            truth = np.moveaxis(truth, reference.axes.index("S"), axis)
    if [n for n in truth.shape if n > 1] != [n for n in shape if n > 1]:
        raise InputError(
            f"the reference {spec} is {shape_text(truth.shape)} but the result is "
            f"{shape_text(shape)}; give a clean image of the result's size"
        )
    if {truth.dtype.name, layout.data.dtype.name} == {"uint8", "uint16"}:
        raise InputError(
            f"the reference {spec} is {truth.dtype} but the result is {layout.data.dtype}, "
            "so their units differ; save both with the same bit depth"
        )
    return truth.reshape(shape)


def quality(
    recording: Recording, result: Any, truth: np.ndarray, layout: Picture
) -> dict[str, float]:
    """PSNR and SSIM of the values as they are written, and the input's PSNR where it has one."""
    dtype = layout.data.dtype
    has_range = dtype.kind in "biu" and dtype.itemsize <= 2
    peak = peak_value(truth, dtype if has_range else truth.dtype, layout.metadata.bits)
    sizes, errors, input_errors, similarities = [], [], [], []
    for plane in split_planes(layout):
        if plane.is_copied:
            continue
        for band in _bands(plane, truth[plane.index].shape):
            clean, restored = truth[band], result[band]
            sizes.append(clean.size)
            errors.append(_relative_error(restored, clean, peak))
            similarities.append(ssim(restored, clean, peak, plane.channel_axis))
            before = recording.before(band) if dtype.kind != "c" else None
            if before is not None and before.shape == clean.shape:
                input_errors.append(_relative_error(before, clean, peak))
    figures = {
        "psnr": _decibels(errors, sizes),
        "ssim": float(np.average(similarities, None, sizes)),
    }
    comparable = len(input_errors) == len(sizes)
    return figures | ({"input_psnr": _decibels(input_errors, sizes)} if comparable else {})


def _relative_error(values: np.ndarray, clean: np.ndarray, peak: float) -> float:
    return 10 ** (-psnr(values, clean, peak) / 10)


def _decibels(errors: list[float], sizes: list[int]) -> float:
    error = float(np.average(errors, weights=sizes))
    return -10 * math.log10(error) if error else math.inf


def _bands(plane: Plane, shape: tuple[int, ...]) -> Iterator[Region]:
    axis = int(np.argmax(shape))
    count = min(shape[axis], math.ceil(math.prod(shape) / _BAND_VALUES))
    for rows in np.array_split(np.arange(shape[axis]), count):
        corner = tuple(int(rows[0]) if i == axis else 0 for i in range(len(shape)))
        yield box_in_picture(plane.index, corner, (*shape[:axis], len(rows), *shape[axis + 1 :]))


def draw(
    path: Path, recording: Recording, title: str, result: Any, layout: Picture, findings: Findings
) -> None:
    """The first plane before and after; of a huge one, its middle."""
    plane = next(one for one in split_planes(layout) if not one.is_copied)
    region, channel_axis = _middle(plane, layout), plane.channel_axis
    spatial = spatial_axes(layout)
    if len(spatial) == 3:
        # A figure shows one slice, and the others may be costly to make.
        depth = spatial[0]
        region = (*region[:depth], layout.data.shape[depth] // 2, *region[depth + 1 :])
        if channel_axis is not None and depth < (layout.sample_axis or 0):
            channel_axis -= 1
    pictures = [(title, recording.before(region)), ("after", result[region])]
    draw_comparison(path, pictures, [("", findings.history)], channel_axis, findings.arrays)


def _middle(plane: Plane, layout: Picture) -> Region:
    spatial, shape = spatial_axes(layout), layout.data.shape
    share = min(1.0, _PLOT_VALUES / layout.data[plane.index].size) ** (1 / len(spatial))
    margins = [int(length * (1 - share) / 2) for length in shape]
    return tuple(
        slice(margins[axis], shape[axis] - margins[axis]) if axis in spatial else part
        for axis, part in enumerate(plane.index)
    )
