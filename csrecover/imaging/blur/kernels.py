"""Blur kernels: named ones, and the checks that any kernel must pass."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.imaging.blur.measured import doubt_if_in_corner, without_offset
from csrecover.imaging.blur.optics import objective, point_spread

_EXAMPLES = "gaussian:1.5, disk:3, box:9, motion:15,30, widefield:1.4,520 or auto"
MICROSCOPES = ("widefield", "confocal")
# Values. It keeps a mistyped width from filling the memory.
_LARGEST_KERNEL = 2**24
# Pixels that "auto" searches, which holds the real shakes of Levin et al. (2009).
_BLIND_SIDE = 31
# Pixels that may be asked for. Chosen by hand, to bound the time.
LARGEST_BLIND_SIDE = 151


def is_named_kernel(text: str) -> bool:
    """Whether text such as "gaussian:1.5" or "auto" names a kernel, and not a file."""
    return _name(text) in (*_SHAPES, *MICROSCOPES, "auto")


def check_named_kernel(text: str) -> None:
    """Refuse a name or numbers that would suit no image."""
    if blind_side(text) is None:
        name, numbers = _parsed(text)
        if name in MICROSCOPES:
            objective(*numbers)
        else:
            _SHAPES[name][0](len(numbers) if name == "gaussian" else 1, *numbers)


def blind_side(blur: object) -> int | None:
    """The largest side of a kernel to look for, if `blur` is "auto" or such as "auto:45"."""
    if not isinstance(blur, str) or _name(blur) != "auto":
        return None
    _, colon, side = blur.partition(":")
    if not colon:
        return _BLIND_SIDE
    if not (side.strip().isdecimal() and 3 <= int(side) <= LARGEST_BLIND_SIDE):
        raise InputError(
            f"the blur {blur!r} needs the largest side to look for, a whole number of pixels "
            f"from 3 to {LARGEST_BLIND_SIDE}, as in auto:45"
        )
    return int(side)


def as_kernel(
    blur: ArrayLike | str,
    dimensions: int,
    spacing: Sequence[float] | None = None,
    frame: Sequence[int] | None = None,
    depth_axis: int = 0,
) -> Array:
    """A kernel with that many axes and sum 1. One with fewer axes blurs along the last ones.

    A microscope's needs the `spacing` of the result in micrometres, and is cut to suit a result
    whose sides are `frame`. In a stack, `depth_axis` is the one along the objective's axis.
    """
    if isinstance(blur, str):
        kernel = _named(blur, dimensions, spacing, frame, depth_axis)
    else:
        kernel = np.asarray(blur)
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
    if not isinstance(blur, str):
        kernel = without_offset(kernel)
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise InputError(
            "the blur kernel sums to zero, so it is no blur; give the image of a point of light"
        )
    kernel = kernel / kernel.sum()
    doubt_if_in_corner(kernel)
    return trimmed(kernel)


def check_kernel_fits(kernel: Array | None, sides: tuple[int, ...], upscale: int) -> None:
    """A blur that dwarfs the image leaves nothing to restore, and is a mistake of units."""
    frame = tuple(side * upscale for side in sides)
    if kernel is not None and max(kernel.shape) > max(4 * max(frame), 64):
        raise InputError(
            f"the blur kernel has shape {kernel.shape}, far larger than the image's {frame}; "
            "give the blur's size in pixels"
        )


def trimmed(kernel: Array) -> Array:
    """Without its border of zeros, which would only cost time. The centre stays the centre."""
    spans = []
    for used, side in zip(np.nonzero(kernel), kernel.shape, strict=True):
        radius = int(np.abs(used - side // 2).max())
        spans.append(slice(side // 2 - radius, side // 2 + radius + 1))
    return kernel[tuple(spans)]


def _name(text: str) -> str:
    return text.partition(":")[0].strip().lower()


def _parsed(text: str) -> tuple[str, list[float]]:
    name = _name(text)
    if not is_named_kernel(text):
        raise InputError(f"no blur is named {text!r}; give an array, or one of {_EXAMPLES}")
    if name == "auto":
        raise InputError(
            "auto finds the blur in a blurred image, and cannot serve here; "
            "give a kernel, or a name such as gaussian:1.5"
        )
    try:
        numbers = [float(number) for number in text.partition(":")[2].split(",")]
    except ValueError:
        numbers = []
    # A Gaussian may leave some axes alone, and an angle may have any sign.
    sizes = numbers[:1] if name == "motion" else numbers
    usable = bool(sizes) and np.isfinite(numbers).all() and min(sizes) >= 0 and max(sizes) > 0
    if name in MICROSCOPES:
        if not (usable and len(numbers) in (2, 3) and numbers[0] > 0):
            raise InputError(
                f"the blur {text!r} needs a numerical aperture, a wavelength in nanometres and "
                f"perhaps a refractive index, as in {name}:1.4,520 or {name}:1.2,520,1.33"
            )
    elif not (usable and len(numbers) <= _SHAPES[name][1]):
        raise InputError(f"the blur {text!r} needs a positive size in pixels, as in {_EXAMPLES}")
    return name, numbers


def _named(
    text: str,
    dimensions: int,
    spacing: Sequence[float] | None,
    frame: Sequence[int] | None,
    depth_axis: int,
) -> Array:
    name, numbers = _parsed(text)
    if name in _SHAPES:
        return _SHAPES[name][0](dimensions, *numbers)
    lens = objective(*numbers)
    if dimensions == 1:
        raise InputError(f"{name} is for images and stacks; for a signal, try gaussian:WIDTH")
    if spacing is None:
        example = "0.3,0.1,0.1 for z, y and x" if dimensions == 3 else "0.1,0.1"
        raise InputError(
            f"the blur {text!r} needs the size of a pixel, which the image does not give; "
            f"set spacing (--spacing) in micrometres, such as {example}"
        )
    axes = sorted(range(dimensions), key=lambda axis: axis != depth_axis % dimensions)
    sides = None if frame is None else [frame[axis] for axis in axes]
    kernel = point_spread(lens, [spacing[axis] for axis in axes], name == "confocal", sides)
    return kernel.transpose(np.argsort(axes))


def _check_size(sides: Sequence[int]) -> None:
    if math.prod(sides) > _LARGEST_KERNEL:
        raise InputError(f"that blur would be {max(sides)} pixels across; give its size in pixels")


def _offsets(radius: float, dimensions: int) -> Array:
    sides = (2 * math.ceil(radius) + 1,) * dimensions
    _check_size(sides)
    return np.indices(sides, dtype=float) - sides[0] // 2


def _gaussian(dimensions: int, *sigmas: float) -> Array:
    """One standard deviation for all axes, or one for each."""
    if len(sigmas) not in (1, dimensions):
        raise InputError(
            f"the gaussian blur has {len(sigmas)} widths but the image has {dimensions} spatial "
            "axes; give one width, or one for each axis, with 0 where there is no blur"
        )
    sigmas *= dimensions // len(sigmas)
    radii = [max(int(4 * sigma + 0.5), 1) for sigma in sigmas]
    _check_size([2 * radius + 1 for radius in radii])
    lines = [
        np.exp(-((_offsets(radius, 1)[0] / sigma) ** 2) / 2) if sigma else np.ones(1)
        for radius, sigma in zip(radii, sigmas, strict=True)
    ]
    return reduce(np.multiply.outer, lines)


def _disk(dimensions: int, radius: float) -> Array:
    """Pixels on the rim count by about how much of them is inside."""
    distance = np.sqrt((_offsets(radius, dimensions) ** 2).sum(0))
    return np.clip(radius + 0.5 - distance, 0, 1)


def _box(dimensions: int, side: float) -> Array:
    if side % 1:
        raise InputError(f"a box blur needs a whole number of pixels, not {side:g}")
    return np.ones_like(_offsets(side // 2, dimensions)[0])[(slice(int(side)),) * dimensions]


def _motion(dimensions: int, length: float, degrees: float = 0.0) -> Array:
    """A straight line in the last two axes, at an angle anticlockwise from the horizontal."""
    row, column = _offsets(length / 2, 2)
    angle = math.radians(degrees if dimensions > 1 else 0)
    along = column * math.cos(angle) - row * math.sin(angle)
    across = column * math.sin(angle) + row * math.cos(angle)
    line = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    line[line < 1e-9] = 0
    return line if dimensions > 1 else line.sum(0)


# Each kind of kernel, and the most numbers that it takes.
_SHAPES: dict[str, tuple[Callable[..., Array], int]] = {
    "gaussian": (_gaussian, 3),
    "disk": (_disk, 1),
    "box": (_box, 1),
    "motion": (_motion, 2),
}
