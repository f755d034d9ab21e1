"""The files that describe an image's damage: masks and blur kernels."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.arrays import ARRAY_FORMATS
from csrecover.files.guards import format_of_file, shape_text
from csrecover.files.images import loaded, only_image, open_unnamed
from csrecover.files.naming import split_spec
from csrecover.files.picture import Picture

# A mask that marks more than this share was probably drawn the other way round.
_NEARLY_ALL = 0.98


def open_companion(spec: str | Path, size_limit: float | None = None) -> Picture:
    """The one image of a file whose axes will be matched to another's, so need no names."""
    return only_image(spec, open_unnamed(spec, size_limit))


def read_kernel(spec: str | Path, size_limit: float | None = None) -> np.ndarray:
    """A kernel from an image, an array or text. Colours are averaged, and alpha is ignored."""
    picture = loaded(open_companion(spec, size_limit))
    if dialect := picture.metadata.dialect:
        return picture.data.reshape(1 if dialect.one_row else len(picture.data), -1)
    if format_of_file(split_spec(spec)[0]) in ARRAY_FORMATS:
        return picture.data
    details = picture.metadata.tiff
    if details and details.shaped is not None and picture.data.dtype.kind == "f":
        return picture.data  # tifffile labels any three or four slices as colours.
    picture = picture.without_alpha()
    kernel = picture.data.astype(float)
    return kernel.mean(picture.axes.index("S")) if "S" in picture.axes else kernel


def fit_kernel(
    spec: str, kernel: np.ndarray, spatial_shape: tuple[int, ...], axes: str = ""
) -> np.ndarray:
    """Give a kernel the image's number of axes. A flat kernel blurs each slice of a stack.

    `axes` are the image's spatial ones, where depth may not be the first.
    """
    fitted = kernel.squeeze() if kernel.ndim > len(spatial_shape) else kernel
    if fitted.ndim > len(spatial_shape):
        raise InputError(
            f"the kernel {spec} is {shape_text(kernel.shape)} but the image is "
            f"{shape_text(spatial_shape)}; give a kernel with as many axes, or check --axes"
        )
    if fitted.ndim == 2 and len(axes) == 3:
        return np.expand_dims(fitted, axes.index("Z"))
    return fitted.reshape((1,) * (len(spatial_shape) - fitted.ndim) + fitted.shape)


def marked(spec: str | None, mask: Picture, values: Any, image: Picture) -> Any:
    """True where a mask, whose `values` are a NumPy or Dask array, marks a value of the image.

    `spec` is None for a mask that comes from no file.
    """
    kind = format_of_file(split_spec(spec)[0]) if spec else "NumPy"
    per_colour = kind in ARRAY_FORMATS and values.shape == image.data.shape
    # Compression scatters small values around what was painted.
    flags = values > values.max() // 2 if kind == "JPEG" else values != 0
    if "S" in mask.axes and not per_colour and not _is_stack(mask, image):
        flags = _painted(flags, mask.axes.index("S"), mask.metadata.alpha)
    if kind not in ARRAY_FORMATS and isinstance(values, np.ndarray) and flags.mean() > _NEARLY_ALL:
        doubt(f"{spec} marks nearly everything as missing; known pixels should be black (zero)")
    flags = flags.T if is_reversed(spec, mask, image) else flags
    return _spread(f"the mask {spec}" if spec else "the mask", flags, image)


def is_reversed(spec: str | None, companion: Picture, image: Picture) -> bool:
    """NIfTI starts with X, and image formats end with it. A bare array follows the image."""
    if spec is None or companion.metadata.x_first == image.metadata.x_first:
        return False
    return format_of_file(split_spec(spec)[0]) not in ARRAY_FORMATS


def _is_stack(mask: Picture, image: Picture) -> bool:
    """Three slices pass for colour in a file that names no axes; the image's own axes settle it."""
    return "S" not in image.axes and mask.data.shape == image.data.shape


def _painted(flags: Any, axis: int, alpha: tuple[int, ...]) -> Any:
    samples = np.moveaxis(flags, axis, 0)
    coloured = samples[[i for i in range(len(samples)) if i not in alpha]].any(axis=0)
    if not alpha or samples[alpha[0]].all():
        return coloured
    # Strokes on a transparent layer count even when they are black.
    opaque = samples[alpha[0]]
    return coloured & opaque if (coloured & opaque).any() else opaque


def _spread(name: str, flags: Any, image: Picture) -> Any:
    """Repeat a mask along the channels, time points or slices that it leaves out."""
    shape, axes = image.data.shape, image.axes
    long_sides = [length for length in flags.shape if length > 1]
    for letters in (axes, axes.replace("S", ""), "ZYX", "TZYX", "YX"):
        fitted = [n if axis in letters else 1 for axis, n in zip(axes, shape, strict=True)]
        if [length for length in fitted if length > 1] == long_sides:
            placed = tuple(slice(None) if length > 1 else None for length in fitted)
            return np.broadcast_to(flags.squeeze()[placed], shape)
    raise InputError(
        f"{name} is {shape_text(flags.shape)} but the image is {shape_text(shape)} "
        f"(axes {axes}); give a mask of the image's size"
    )
