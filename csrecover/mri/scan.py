"""What was measured of one slice or volume, checked and converted once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.guards import shape_text
from csrecover.mri.encoding.transform import middle, sampled_in, to_images, to_kspace

ALL_ZERO = "k-space is zero everywhere; check that this is the array of samples"
# The limits below were chosen by hand.
# Pixels. A shorter axis is taken for a mistake in the order of the axes.
_LEAST_SIDE = 4
# No coil array has more, so a longer first axis is not the coils'.
_MOST_COILS = 128
# The factor by which gradient delays and rounding may carry a trajectory past the edge of k-space.
OVERSHOOT = 1.05
# No scan is undersampled further, so beyond this a size or a unit is wrong.
MOST_PIXELS_PER_SAMPLE = 200
# The least share of k-space's width that a trajectory should cover. Half would be a wrong unit.
_LEAST_COVERED = 0.6
# Cycles a pixel. Lower frequencies are the centre of k-space.
_INNER = 0.1
# Cycles a pixel. Higher frequencies are its periphery.
_OUTER = 0.25
# The centre of k-space has at least this many times the power of the periphery.
_LEAST_PEAK = 3.0
# A noise scan needs this many samples for each coil to give their covariance.
NOISE_SAMPLES_PER_COIL = 4
# How far the steps along a spoke may differ, as a share of one.
_UNEVEN = 0.01
# Dividing by a smaller value could overflow in single precision.
_SMALLEST_SINGLE = 1e-30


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
        spokes: the indices of the samples on each straight, even readout, if there are such.
    """

    samples: Array
    sampled: Array | None
    points: Array
    shape: tuple[int, ...]
    maps: Array | None
    noise_scan: Array | None
    reference: Array | None
    spokes: Array | None = None

    @property
    def sides(self) -> tuple[int, ...]:
        return _wide(self.shape)

    @property
    def radii(self) -> Array:
        """How far each sample lies from the centre, in cycles per pixel."""
        return np.linalg.norm(self.points / self.sides, axis=1)

    def kspace(self) -> Array:
        """On the grid, as (coil, *space), with zeros where nothing was sampled."""
        kspace = np.zeros((len(self.samples), *self.sides), np.result_type(self.samples, 1j))
        kspace[:, self.sampled] = self.samples
        return kspace

    def cropped(self, sides: tuple[int, ...]) -> "CheckedScan":
        """The middle of k-space, which shows the same view in larger pixels. It has no maps."""
        if sides == self.sides:
            return self
        lowest, block = -(np.array(sides) // 2), middle(self.sides, sides)
        is_kept = ((self.points >= lowest) & (self.points < lowest + sides)).all(1)
        sampled = None if self.sampled is None else self.sampled[block]
        reference = None if self.reference is None else self.reference[:, *block]
        samples, points = self.samples[:, is_kept], self.points[is_kept]
        return CheckedScan(samples, sampled, points, sides, None, self.noise_scan, reference)

    def readout_axis(self) -> int | None:
        """The longest axis of the grid along which every line is sampled in full, if any is."""
        if self.sampled is None:
            return None
        axes = range(self.sampled.ndim)
        full = [a for a in axes if (self.sampled.any(a) == self.sampled.all(a)).all()]
        return max(full[::-1], key=self.sides.__getitem__, default=None)

    def slab(self, axis: int, span: slice) -> "CheckedScan":
        """The scan that a span of the image along the readout would have given by itself."""
        assert self.sampled is not None
        window = (*[slice(None)] * axis, span)
        sampled = np.broadcast_to(self.sampled.any(axis, keepdims=True), self.sides)[window]
        samples = []
        for coil in self.samples:
            kspace = replace(self, samples=coil[None]).kspace()[0]
            samples.append(to_kspace(to_images(kspace, [axis])[window], [axis])[sampled])
        maps = None if self.maps is None else self.maps[:, :, *window]
        points, shape = _points_on_grid(sampled), sampled.shape
        return CheckedScan(np.stack(samples), sampled, points, shape, maps, self.noise_scan, None)

    def unlike_kspace(self) -> str | None:
        """Why these samples may not be k-space, which peaks at the centre of every axis."""
        power = np.linalg.norm(self.samples / np.abs(self.samples).max(), axis=0) ** 2
        for offsets in np.abs(self.points / self.sides).T:
            inner, outer = power[offsets < _INNER], power[offsets > _OUTER]
            if not inner.size or (outer.size and inner.mean() < _LEAST_PEAK * outer.mean()):
                return (
                    "the samples do not peak at the centre of every axis, so they may be noise, "
                    "slices, off the grid or not centred; check the axes, and give any trajectory"
                )
        if not self.samples.imag.any():
            return "the samples are real, so they may be an image; give raw, complex k-space"
        return None


def doubt_unless_kspace(scans: Iterable[CheckedScan]) -> None:
    """One scan that looks right vouches for all, since some slices or frames hold only noise."""
    reasons = []
    for scan in scans:
        if (reason := scan.unlike_kspace()) is None:
            return
        reasons.append(reason)
    if reasons:
        doubt(reasons[0])


def checked(scan: Scan) -> CheckedScan:
    """Raises `InputError` for arrays that cannot be a scan."""
    kspace = as_numbers(scan.kspace, "k-space")
    if not kspace.any():
        raise InputError(ALL_ZERO)
    if np.abs(kspace).max() < _SMALLEST_SINGLE:
        kspace = kspace.astype(np.result_type(kspace, float))
    maps = None if scan.maps is None else as_numbers(scan.maps, "the maps")
    shape = None if scan.shape is None else _sides(scan.shape)
    sampled = noise_scan = reference = spokes = None
    if scan.trajectory is None:
        kspace = _on_grid(kspace, shape)
        shape, kspace = kspace.shape[1:], kspace.reshape(len(kspace), *_wide(kspace.shape[1:]))
        sampled = sampled_in(kspace)
        samples, points = kspace[:, sampled], _points_on_grid(sampled)
    else:
        trajectory = coordinates(scan.trajectory)
        samples, points = _off_grid(kspace, trajectory)
        if shape is None and maps is not None:
            shape = _wide(maps.shape)[-points.shape[1] :]
        shape = shape_for(points, shape and _wide(shape))
        measured = sampled_in(samples)
        spokes = _spokes(points, trajectory.shape[:-1], measured)
        samples, points = samples[:, measured], points[measured]
    coils, sides = len(samples), _wide(shape)
    if maps is not None:
        maps = _sets_of_maps(maps, coils, shape).reshape(-1, coils, *sides)
    if scan.noise_scan is not None:
        noise_scan = _noise_samples(as_numbers(scan.noise_scan, "the noise scan"), coils)
    if scan.reference is not None:
        reference = as_numbers(scan.reference, "the calibration scan").reshape(coils, *sides)
    return CheckedScan(samples, sampled, points, shape, maps, noise_scan, reference, spokes)


def as_numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if array.dtype.kind not in "iufc" or array.size == 0:
        raise InputError(f"{name} must be an array of numbers, and not an empty one")
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN or infinity in {name}; put 0 where nothing was measured")
    return array


def _points_on_grid(sampled: Array) -> Array:
    return np.argwhere(sampled) - np.array(sampled.shape) // 2


def _on_grid(kspace: Array, shape: tuple[int, ...] | None) -> Array:
    """Cartesian k-space with axes (coil, *space)."""
    kspace = kspace[None] if kspace.ndim == 2 else kspace
    coils, *sides = kspace.shape or (1,)
    wide = _wide(kspace.shape[1:])
    if len(sides) > 3 or len(wide) < 2:
        raise InputError(
            f"k-space has shape {kspace.shape}; give it as (coil, row, column) or "
            "(coil, depth, row, column), or give its trajectory"
        )
    if coils > _MOST_COILS or min(wide) < _LEAST_SIDE or (len(sides) == 2 and coils > 2 * sides[1]):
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


def coordinates(trajectory: ArrayLike) -> Array:
    """A trajectory as real numbers, with its axes last. MATLAB's are often kx + i·ky."""
    points = as_numbers(trajectory, "the trajectory")
    if np.iscomplexobj(points) and points.imag.any():
        return np.stack([points.real, points.imag], -1)
    return points.real


def trajectories_of(frames: Array, trajectory: ArrayLike) -> Array:
    """One for each frame, whether each has its own or they share one."""
    points = coordinates(trajectory)
    if points.shape[:1] == frames.shape[:1] and _fits(frames.shape[1:], points.shape[1:]):
        return points
    if not _fits(frames.shape[1:], points.shape):
        raise InputError(
            f"the trajectory has shape {points.shape} and the frames {frames.shape}; give them as "
            "(frame, *samples, 2 or 3), or one for all frames, and (frame, coil, *samples)"
        )
    return np.broadcast_to(points, (len(frames), *points.shape))


def reach_of_all(trajectories: Sequence[ArrayLike]) -> tuple[int, ...] | None:
    """The shape that frames imply together. A few spokes alone may miss every axis."""
    points = [coordinates(one) for one in trajectories]
    if {one.shape[-1:] for one in points} not in ({(2,)}, {(3,)}):
        return None
    return shape_for(
        _flat(np.concatenate([one.reshape(-1, one.shape[-1]) for one in points])), None
    )


def _fits(kspace: tuple[int, ...], trajectory: tuple[int, ...]) -> bool:
    layouts = _wide(kspace), _wide(kspace[1:])
    return trajectory[-1:] in ((2,), (3,)) and _wide(trajectory[:-1]) in layouts


def _flat(points: Array) -> Array:
    """BART gives a flat trajectory a third axis of zeros."""
    return points if points[:, 2:].any() else points[:, :2]


def _spokes(points: Array, layout: tuple[int, ...], measured: Array) -> Array | None:
    """Readouts may lie along any axis of the samples, or follow one another along the only one."""
    indices = np.arange(len(points)).reshape(_wide(layout) or -1)
    if indices.ndim == 1 and len(points) > 2:
        steps = np.diff(points, axis=0)
        is_jump = np.abs(steps - steps[0]).max(1) > _UNEVEN * np.abs(steps[0]).max()
        length = int(is_jump.argmax()) + 1
        indices = indices.reshape(-1, 1 if len(points) % length else length)
    for axis in np.argsort(indices.shape)[::-1]:
        readouts = np.moveaxis(indices, axis, -1).reshape(-1, indices.shape[axis])
        steps = np.diff(points[readouts], axis=1)
        if readouts.shape[1] < 2 * _LEAST_SIDE or not steps.any():
            continue
        if np.abs(steps - steps[:, :1]).max() <= _UNEVEN * np.abs(steps).max():
            return (np.cumsum(measured) - 1)[readouts[measured[readouts].all(1)]]
    return None


def _off_grid(kspace: Array, trajectory: Array) -> tuple[Array, Array]:
    """The samples as (coil, sample), and their points as (sample, axis)."""
    if not _fits(kspace.shape, trajectory.shape):
        raise InputError(
            f"the trajectory has shape {trajectory.shape} and k-space {kspace.shape}; "
            "give them as (*samples, 2 or 3) and (coil, *samples)"
        )
    points = trajectory.reshape(-1, trajectory.shape[-1]).astype(float)
    return kspace.reshape(-1, len(points)), _flat(points)


def shape_for(points: Array, shape: tuple[int, ...] | None) -> tuple[int, ...]:
    """The shape as given, or as far as the points reach. Their unit is never guessed."""
    reach = np.abs(points).max(0)
    units = "give it in cycles per field of view, from −n/2 to n/2 for n pixels"
    if reach.max() <= OVERSHOOT * math.pi:
        factor = "n" if reach.max() <= OVERSHOOT / 2 else "n/2" if reach.max() < 2 else "n/2π"
        raise InputError(
            f"the trajectory reaches only {reach.max():.3g}; {units}: multiply it by {factor}"
        )
    if shape is None:
        # Few spokes may miss an axis, and so fall short along it.
        reach[reach * OVERSHOOT > reach.max()] = reach.max()
        shape = tuple(max(2 * math.ceil(side - 1e-3), _LEAST_SIDE) for side in reach)
        if math.prod(shape) > MOST_PIXELS_PER_SAMPLE * len(points):
            raise InputError(
                f"the trajectory implies {max(shape):.3g} pixels a side from {len(points)} "
                f"samples; {units}"
            )
    if len(shape) != len(reach) or min(shape) < _LEAST_SIDE:
        raise InputError(
            f"shape is {shape_text(shape)}, but the trajectory has {len(reach)} axes; "
            f"give a side of at least {_LEAST_SIDE} for each"
        )
    limits = " and ".join(f"{side:.4g}" for side in reach)
    covered = 2 * reach / shape
    extent = f"the trajectory reaches {limits} for {shape_text(shape)} pixels"
    if (2 * reach > OVERSHOOT * np.array(shape) + 1).any():
        raise InputError(f"{extent}; {units}, and halve it if the readout is oversampled")
    if covered.max() < _LEAST_COVERED:
        doubt(f"{extent}, so the image is blurred or out of scale; {units}")
    return shape


def _sets_of_maps(maps: Array, coils: int, shape: tuple[int, ...]) -> Array:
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


def _noise_samples(noise_scan: Array, coils: int) -> Array:
    fewest = NOISE_SAMPLES_PER_COIL * coils
    if noise_scan.shape[:1] != (coils,) or noise_scan.size < fewest * coils or not noise_scan.any():
        raise InputError(
            f"the noise scan has shape {noise_scan.shape}; give (coil, sample), with {coils} coils "
            f"and at least {fewest} samples that are not zero"
        )
    return noise_scan.reshape(coils, -1)


def _wide(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(side for side in shape if side > 1)


def _sides(shape: object) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else ()
    if not sides or not all(isinstance(side, Integral) and int(side) > 0 for side in sides):
        raise InputError(f"shape must be the image's sides, such as (256, 256), not {shape!r}")
    return tuple(map(int, sides))
