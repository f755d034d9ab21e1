"""What was measured of one slice or volume, checked and converted once."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError

_MOST_COILS = 128
_LEAST_SIDE = 4
# Gradient delays and rounding carry a trajectory a little past the edge of k-space.
_OVERSHOOT = 1.05
_MOST_PIXELS_PER_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays as `reconstruct_mri` takes them, not yet checked.

    Attributes:
        reference: k-space of a separate scan on the grid, which serves only to find the maps.
    """

    kspace: ArrayLike
    trajectory: ArrayLike | None = None
    shape: tuple[int, ...] | None = None
    maps: ArrayLike | None = None
    noise_scan: ArrayLike | None = None
    reference: ArrayLike | None = None


def numbers(values: ArrayLike, name: str) -> Vector:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if array.dtype.kind not in "iufc" or array.size == 0:
        raise InputError(f"{name} must be an array of numbers, and not an empty one")
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN or infinity in {name}; put 0 where nothing was measured")
    return array


def on_grid(kspace: Vector, shape: tuple[int, ...] | None) -> Vector:
    """Cartesian k-space with axes (coil, *space)."""
    kspace = kspace[None] if kspace.ndim == 2 else kspace
    coils, *sides = kspace.shape or (1,)
    wide = [side for side in sides if side > 1]
    if len(sides) > 3 or len(wide) < 2:
        raise InputError(
            f"k-space has shape {kspace.shape}; give it as (coil, row, column) or "
            "(coil, depth, row, column), or give its trajectory"
        )
    if coils > _MOST_COILS or min(wide) < _LEAST_SIDE or (len(sides) == 2 and coils > 2 * sides[1]):
        raise InputError(
            f"k-space of shape {kspace.shape} would be {coils} coils of {_text(sides)} samples; "
            "put the coil axis first, or name the axes"
        )
    if shape is not None and _sides(shape) != tuple(sides):
        raise InputError(
            f"shape is {_text(shape)} but k-space is {_text(sides)}; "
            "only a trajectory needs a shape, so leave it out"
        )
    return kspace


def off_grid(
    kspace: Vector, trajectory: Vector, shape: tuple[int, ...] | None
) -> tuple[Vector, Vector, tuple[int, ...]]:
    """The samples as (coil, sample), their points as (sample, axis), and the image's shape."""
    if np.iscomplexobj(trajectory) and trajectory.imag.any():
        trajectory = np.stack([trajectory.real, trajectory.imag], -1)
    layout = trajectory.shape[:-1]
    if trajectory.shape[-1:] not in ((2,), (3,)) or layout not in (kspace.shape, kspace.shape[1:]):
        raise InputError(
            f"the trajectory has shape {trajectory.shape} and k-space {kspace.shape}; "
            "give them as (*samples, 2 or 3) and (coil, *samples)"
        )
    points = trajectory.real.reshape(-1, trajectory.shape[-1]).astype(float)
    shape = None if shape is None else _sides(shape)
    if points.shape[1] == 3 and not points[:, 2].any():
        points = points[:, :2]
        shape = shape[:2] if shape and shape[2:] == (1,) else shape
    return kspace.reshape(-1, len(points)), points, _shape_for(points, shape)


def sets_of_maps(maps: Vector, coils: int, shape: tuple[int, ...]) -> Vector:
    """With axes (set, coil, *space), and a largest value of 1."""
    wanted = (coils, *shape)
    if wanted not in (maps.shape, maps.shape[1:], (1, *maps.shape)):
        raise InputError(
            f"the maps have shape {maps.shape}; give {wanted}, one for each coil, "
            "with any sets on an axis before"
        )
    if not maps.any():
        raise InputError("the maps are zero everywhere; leave them out to have them estimated")
    return (maps / np.abs(maps).max()).astype(np.complex64).reshape(-1, *wanted)


def check_noise_scan(noise_scan: Vector, coils: int) -> None:
    if noise_scan.shape[:1] != (coils,) or noise_scan.size < 4 * coils**2 or not noise_scan.any():
        raise InputError(
            f"the noise scan has shape {noise_scan.shape}; give (coil, sample), with {coils} coils "
            f"and at least {4 * coils} samples that are not zero"
        )


def _shape_for(points: Vector, shape: tuple[int, ...] | None) -> tuple[int, ...]:
    """The shape as given, or as the trajectory reaches, if its units can be right."""
    reach = np.abs(points).max(0)
    units = "give it in cycles per field of view, from −n/2 to n/2 for n pixels"
    if reach.max() <= _OVERSHOOT * math.pi:
        factor = "n" if reach.max() <= _OVERSHOOT / 2 else "n/2" if reach.max() < 2 else "n/2π"
        raise InputError(
            f"the trajectory reaches only {reach.max():.3g}; {units}: multiply it by {factor}"
        )
    if shape is None:
        # Few spokes may miss an axis, and so fall short along it.
        reach[reach * _OVERSHOOT > reach.max()] = reach.max()
        shape = tuple(max(2 * math.ceil(side - 1e-3), _LEAST_SIDE) for side in reach)
        if math.prod(shape) > _MOST_PIXELS_PER_SAMPLE * len(points):
            raise InputError(
                f"the trajectory implies {_text(shape)} pixels from {len(points)} samples; {units}"
            )
    if len(shape) != len(reach) or min(shape) < _LEAST_SIDE:
        raise InputError(
            f"shape is {_text(shape)}, but the trajectory has {len(reach)} axes; "
            f"give a side of at least {_LEAST_SIDE} for each"
        )
    covered = 2 * reach / shape
    extent = f"the trajectory reaches {_text(np.round(reach, 1))} for {_text(shape)} pixels"
    if (2 * reach > _OVERSHOOT * np.array(shape) + 1).any():
        raise InputError(f"{extent}; {units}, and halve it if the readout is oversampled")
    if covered.max() < 0.6:
        doubt(f"{extent}, so the image is blurred or out of scale; {units}")
    return shape


def _sides(shape: object) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else ()
    if not sides or not all(isinstance(side, Integral) and int(side) > 0 for side in sides):
        raise InputError(f"shape must be the image's sides, such as (256, 256), not {shape!r}")
    return tuple(map(int, sides))


def _text(sides: ArrayLike) -> str:
    return "×".join(f"{side:g}" for side in np.ravel(sides))
