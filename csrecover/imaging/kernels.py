"""Blur kernels: named ones, and the checks that any kernel must pass."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.step import Vector
from csrecover.errors import InputError

_EXAMPLES = "gaussian:1.5, disk:3, box:9 or motion:15,30"
_LARGEST_KERNEL = 2**24


def is_named_kernel(text: str) -> bool:
    """Whether text such as "gaussian:1.5" names a kernel, and not a file."""
    return text.partition(":")[0].strip().lower() in _NAMED


def as_kernel(blur: ArrayLike | str, dimensions: int) -> Vector:
    """A kernel with that many axes and sum 1. One with fewer axes blurs along the last ones."""
    kernel = _named(blur, dimensions) if isinstance(blur, str) else np.asarray(blur)
    if kernel.dtype.kind not in "biuf" or kernel.size == 0 or kernel.ndim == 0:
        raise InputError(f"blur must be an array of real numbers, or a name such as {_EXAMPLES}")
    if kernel.ndim > dimensions:
        kernel = kernel.squeeze()
    if kernel.ndim > dimensions:
        raise InputError(
            f"the blur kernel has shape {kernel.shape} but the image has {dimensions} spatial "
            "axes; give a kernel with no more axes than that"
        )
    kernel = kernel.astype(float).reshape((1,) * (dimensions - kernel.ndim) + kernel.shape)
    if not np.isfinite(kernel).all():
        raise InputError("the blur kernel holds NaN or infinity; replace them with 0")
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise InputError(
            "the blur kernel sums to zero, so it is no blur; give the image of a point of light"
        )
    kernel = kernel / kernel.sum()
    _warn_if_in_corner(kernel)
    return _trimmed(kernel)


def check_kernel_fits(kernel: Vector | None, sides: tuple[int, ...], upscale: int) -> None:
    """A blur that dwarfs the image leaves nothing to restore, and is a mistake of units."""
    frame = tuple(side * upscale for side in sides)
    if kernel is not None and max(kernel.shape) > max(4 * max(frame), 64):
        raise InputError(
            f"the blur kernel has shape {kernel.shape}, far larger than the image's {frame}; "
            "give the blur's size in pixels"
        )


def _warn_if_in_corner(kernel: Vector) -> None:
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    long_axes = [(at, side) for at, side in zip(peak, kernel.shape, strict=True) if side > 2]
    centre = kernel[tuple(side // 2 for side in kernel.shape)]
    at_ends = bool(long_axes) and all(at in (0, side - 1) for at, side in long_axes)
    if at_ends and centre < 0.5 * kernel.max():
        warnings.warn(
            "the blur kernel peaks in a corner, but its centre is taken at size // 2; "
            "if it was made for an FFT, apply numpy.fft.fftshift to it",
            stacklevel=4,
        )


def _trimmed(kernel: Vector) -> Vector:
    """Without its border of zeros, which would only cost time. The centre stays the centre."""
    spans = []
    for used, side in zip(np.nonzero(kernel), kernel.shape, strict=True):
        radius = int(np.abs(used - side // 2).max())
        spans.append(slice(side // 2 - radius, side // 2 + radius + 1))
    return kernel[tuple(spans)]


def _named(text: str, dimensions: int) -> Vector:
    name, _, arguments = text.partition(":")
    if not is_named_kernel(text):
        raise InputError(f"no blur is named {text!r}; give an array, or one of {_EXAMPLES}")
    make, most = _NAMED[name.strip().lower()]
    try:
        numbers = [float(number) for number in arguments.split(",")]
    except ValueError:
        numbers = []
    if not (1 <= len(numbers) <= most and np.isfinite(numbers).all() and numbers[0] > 0):
        raise InputError(f"the blur {text!r} needs a positive size in pixels, as in {_EXAMPLES}")
    return make(dimensions, *numbers)


def _offsets(radius: float, dimensions: int) -> Vector:
    side = 2 * math.ceil(radius) + 1
    if side**dimensions > _LARGEST_KERNEL:
        raise InputError(f"that blur would be {side} pixels across; give its size in pixels")
    return np.indices((side,) * dimensions, dtype=float) - side // 2


def _gaussian(dimensions: int, sigma: float) -> Vector:
    return np.exp(-((_offsets(max(int(4 * sigma + 0.5), 1), dimensions) / sigma) ** 2).sum(0) / 2)


def _disk(dimensions: int, radius: float) -> Vector:
    """Pixels on the rim count by about how much of them is inside."""
    distance = np.sqrt((_offsets(radius, dimensions) ** 2).sum(0))
    return np.clip(radius + 0.5 - distance, 0, 1)


def _box(dimensions: int, side: float) -> Vector:
    if side % 1:
        raise InputError(f"a box blur needs a whole number of pixels, not {side:g}")
    return np.ones_like(_offsets(side // 2, dimensions)[0])[(slice(int(side)),) * dimensions]


def _motion(dimensions: int, length: float, degrees: float = 0.0) -> Vector:
    """A straight line in the last two axes, at an angle anticlockwise from the horizontal."""
    row, column = _offsets(length / 2, 2)
    angle = math.radians(degrees if dimensions > 1 else 0)
    along = column * math.cos(angle) - row * math.sin(angle)
    across = column * math.sin(angle) + row * math.cos(angle)
    line = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    line[line < 1e-9] = 0
    return line if dimensions > 1 else line.sum(0)


# Each kind of kernel, and the most numbers that it takes.
_NAMED: dict[str, tuple[Callable[..., Vector], int]] = {
    "gaussian": (_gaussian, 1),
    "disk": (_disk, 1),
    "box": (_box, 1),
    "motion": (_motion, 2),
}
