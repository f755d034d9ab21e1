"""Scores a result against a clean reference."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.companions import is_reversed, open_companion
from csrecover.files.guards import shape_text
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, box_in_picture, split_planes
from csrecover.files.raw import Region
from csrecover.imaging.quality import peak_value, psnr, ssim
from csrecover.instrument import Recording

# Values that are scored at a time. SSIM makes some twenty copies in double precision: 0.7 GB.
_BAND_VALUES = 2**22


def read_reference(spec: str, layout: Picture, size_limit: float | None) -> np.ndarray:
    """The clean values, arranged so that the planes of `layout` index them."""
    reference = loaded(open_companion(spec, size_limit)).without_alpha()
    if is_reversed(spec, reference, layout):
        reference = replace(reference, data=reference.data.T, axes=reference.axes[::-1])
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
