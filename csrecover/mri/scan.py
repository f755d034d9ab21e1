"""What was measured of one slice or volume, checked and converted once."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.mri.transform import sampled_in
from csrecover.mri.units import LEAST_SIDE, shape_for

_MOST_COILS = 128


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


@dataclass(frozen=True, eq=False)
class CheckedScan:
    """A scan whose arrays fit together, without any spatial axis of length 1 but in `shape`.

    Attributes:
        samples: those that were measured, as (coil, sample).
        sampled: where they lie on the grid, or None if they lie off it.
        points: where they lie, as (sample, axis), in cycles per field of view.
        maps: as (set, coil, *space), with a largest value of 1.
    """

    samples: Vector
    sampled: Vector | None
    points: Vector
    shape: tuple[int, ...]
    maps: Vector | None
    noise_scan: Vector | None
    reference: Vector | None

    @property
    def sides(self) -> tuple[int, ...]:
        return _wide(self.shape)

    def doubt_unless_echo(self) -> None:
        """Along every axis, k-space has far more power at its centre than further out."""
        power = np.linalg.norm(self.samples / np.abs(self.samples).max(), axis=0) ** 2
        for offsets in np.abs(self.points / self.sides).T:
            inner, outer = power[offsets < 0.1], power[offsets > 0.25]
            if not inner.size or (outer.size and inner.mean() < 3 * outer.mean()):
                doubt(
                    "the samples do not peak at the centre of every axis, so they may be noise, "
                    "slices, off the grid or not centred; check the axes, and give any trajectory"
                )
                return
        if not self.samples.imag.any():
            doubt("the samples are real, so they may be an image; give raw, complex k-space")


def checked(scan: Scan) -> CheckedScan:
    """Raises `InputError` for arrays that cannot be a scan."""
    kspace = _numbers(scan.kspace, "k-space")
    if not kspace.any():
        raise InputError("k-space is zero everywhere; check that this is the array of samples")
    maps = None if scan.maps is None else _numbers(scan.maps, "the maps")
    shape = None if scan.shape is None else _sides(scan.shape)
    sampled = noise_scan = reference = None
    if scan.trajectory is None:
        kspace = _on_grid(kspace, shape)
        shape, kspace = kspace.shape[1:], kspace.reshape(len(kspace), *_wide(kspace.shape[1:]))
        sampled = sampled_in(kspace)
        samples, points = kspace[:, sampled], np.argwhere(sampled) - np.array(sampled.shape) // 2
    else:
        samples, points = _off_grid(kspace, _numbers(scan.trajectory, "the trajectory"))
        if shape is None and maps is not None:
            shape = _wide(maps.shape)[-points.shape[1] :]
        shape = shape_for(points, shape and _wide(shape))
        samples, points = samples[:, sampled_in(samples)], points[sampled_in(samples)]
    coils, sides = len(samples), _wide(shape)
    if maps is not None:
        maps = _sets_of_maps(maps, coils, shape).reshape(-1, coils, *sides)
    if scan.noise_scan is not None:
        noise_scan = _noise_samples(_numbers(scan.noise_scan, "the noise scan"), coils)
    if scan.reference is not None:
        reference = _numbers(scan.reference, "the calibration scan").reshape(coils, *sides)
    return CheckedScan(samples, sampled, points, shape, maps, noise_scan, reference)


def _numbers(values: ArrayLike, name: str) -> Vector:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if array.dtype.kind not in "iufc" or array.size == 0:
        raise InputError(f"{name} must be an array of numbers, and not an empty one")
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN or infinity in {name}; put 0 where nothing was measured")
    return array


def _on_grid(kspace: Vector, shape: tuple[int, ...] | None) -> Vector:
    """Cartesian k-space with axes (coil, *space)."""
    kspace = kspace[None] if kspace.ndim == 2 else kspace
    coils, *sides = kspace.shape or (1,)
    wide = _wide(kspace.shape[1:])
    if len(sides) > 3 or len(wide) < 2:
        raise InputError(
            f"k-space has shape {kspace.shape}; give it as (coil, row, column) or "
            "(coil, depth, row, column), or give its trajectory"
        )
    if coils > _MOST_COILS or min(wide) < LEAST_SIDE or (len(sides) == 2 and coils > 2 * sides[1]):
        raise InputError(
            f"k-space of shape {kspace.shape} would be {coils} coils of {shape_text(sides)}; "
            "put the coil axis first, or name the axes"
        )
    if shape is not None and shape != tuple(sides):
        raise InputError(
            f"shape is {shape_text(shape)} but k-space is {shape_text(sides)}; "
            "only a trajectory needs a shape, so leave it out"
        )
    return kspace


def _off_grid(kspace: Vector, trajectory: Vector) -> tuple[Vector, Vector]:
    """The samples as (coil, sample), and their points as (sample, axis)."""
    if np.iscomplexobj(trajectory) and trajectory.imag.any():
        trajectory = np.stack([trajectory.real, trajectory.imag], -1)
    layouts = _wide(kspace.shape), _wide(kspace.shape[1:])
    if trajectory.shape[-1:] not in ((2,), (3,)) or _wide(trajectory.shape[:-1]) not in layouts:
        raise InputError(
            f"the trajectory has shape {trajectory.shape} and k-space {kspace.shape}; "
            "give them as (*samples, 2 or 3) and (coil, *samples)"
        )
    points = trajectory.real.reshape(-1, trajectory.shape[-1]).astype(float)
    # BART gives a flat trajectory a third axis of zeros.
    return kspace.reshape(-1, len(points)), points if points[:, 2:].any() else points[:, :2]


def _sets_of_maps(maps: Vector, coils: int, shape: tuple[int, ...]) -> Vector:
    """With axes (set, coil, *space), and a largest value of 1."""
    wanted = (coils, *shape)
    if _wide(wanted) not in (_wide(maps.shape), _wide(maps.shape[1:])):
        raise InputError(
            f"the maps have shape {maps.shape}; give {wanted}, one for each coil, "
            "with any sets on an axis before"
        )
    if not maps.any():
        raise InputError("the maps are zero everywhere; leave them out to have them estimated")
    return (maps / np.abs(maps).max()).astype(np.complex64).reshape(-1, *wanted)


def _noise_samples(noise_scan: Vector, coils: int) -> Vector:
    if noise_scan.shape[:1] != (coils,) or noise_scan.size < 4 * coils**2 or not noise_scan.any():
        raise InputError(
            f"the noise scan has shape {noise_scan.shape}; give (coil, sample), with {coils} coils "
            f"and at least {4 * coils} samples that are not zero"
        )
    return noise_scan.reshape(coils, -1)


def _wide(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(side for side in shape if side > 1)


def _sides(shape: object) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else ()
    if not sides or not all(isinstance(side, Integral) and int(side) > 0 for side in sides):
        raise InputError(f"shape must be the image's sides, such as (256, 256), not {shape!r}")
    return tuple(map(int, sides))
