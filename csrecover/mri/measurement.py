"""A scan made ready for the systems: its transform, and its samples in virtual coils."""

from dataclasses import dataclass

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.mri.coils import VirtualCoils, mix, virtual_coils
from csrecover.mri.maps import estimate_maps, orthonormal
from csrecover.mri.scan import Scan, check_noise_scan, numbers, off_grid, on_grid, sets_of_maps
from csrecover.mri.trajectory import Trajectory
from csrecover.mri.transform import Grid, Transform, sampled_in


@dataclass(frozen=True, eq=False)
class Measurement:
    """Everything is in single precision, and has lost any spatial axis of length 1.

    Attributes:
        samples: (virtual coil, sample), in multiples of `unit`, as is the coils' noise.
        shape: the image's, as the caller expects it.
        maps: in the real coils, if they were given.
        reference: likewise, the k-space of a separate scan for the maps.
    """

    transform: Transform
    samples: Vector
    coils: VirtualCoils
    unit: float
    shape: tuple[int, ...]
    maps: Vector | None
    reference: Vector | None

    def first_maps(self) -> tuple[Vector, tuple[int, ...] | None]:
        """The maps of the kept coils, and the sides of the centre, if they came from the scan's."""
        mixing, shape = self.coils.mixing[: self.coils.kept], self.transform.shape
        if self.maps is not None:
            return orthonormal(np.stack([mix(mixing, members) for members in self.maps])), None
        if len(mixing) == 1:
            return np.ones((1, 1, *shape), np.complex64), None
        if self.reference is not None:
            grid = Grid(sampled_in(self.reference))
            centre = grid.centre(mix(mixing, self.reference[:, grid.sampled]))
            return estimate_maps(centre, shape, self.coils.noise), None
        centre = self.transform.centre(self.samples[: len(mixing)])
        noise = self.coils.noise * self.transform.noise_gain
        return estimate_maps(centre, shape, noise), centre.shape[1:]


def measure(scan: Scan, noise: float | None) -> Measurement:
    """Check a scan, and whiten and compress its coils."""
    maps = None if scan.maps is None else numbers(scan.maps, "the maps")
    transform, samples, shape = _sampled(scan, maps)
    # The data may lie outside the range of single precision.
    unit = float(np.abs(samples).max(initial=0)) or 1.0
    samples = (samples / unit).astype(np.complex64)
    radii = transform.radii()
    _check_is_kspace(samples, radii)

    noise_scan = reference = None
    if scan.noise_scan is not None:
        noise_scan = numbers(scan.noise_scan, "the noise scan")
        check_noise_scan(noise_scan, len(samples))
        noise_scan = noise_scan.reshape(len(samples), -1) / unit
    if scan.reference is not None:
        reference = numbers(scan.reference, "the calibration scan") / unit
        reference = reference.reshape(len(samples), *transform.shape)
    if maps is not None:
        maps = sets_of_maps(maps, len(samples), shape).reshape(-1, len(samples), *transform.shape)
    coils = virtual_coils(samples, radii, noise_scan, None if noise is None else noise / unit)
    return Measurement(transform, mix(coils.mixing, samples), coils, unit, shape, maps, reference)


def _sampled(scan: Scan, maps: Vector | None) -> tuple[Transform, Vector, tuple[int, ...]]:
    kspace = numbers(scan.kspace, "k-space")
    if not kspace.any():
        raise InputError("k-space is zero everywhere; check that this is the array of samples")
    if scan.trajectory is None:
        kspace = on_grid(kspace, scan.shape)
        sampled = sampled_in(kspace)
        return Grid(sampled.squeeze()), kspace[:, sampled], sampled.shape
    trajectory, shape = numbers(scan.trajectory, "the trajectory"), scan.shape
    if shape is None and maps is not None:
        shape = maps.shape[
            -3 if trajectory.shape[-1:] == (3,) and trajectory[..., 2].any() else -2 :
        ]
    samples, points, shape = off_grid(kspace, trajectory, shape)
    measured = samples.any(0)
    return Trajectory(points[measured], shape), samples[:, measured], shape


def _check_is_kspace(samples: Vector, radii: Vector) -> None:
    """An echo peaks at the centre, at many times the power of the samples further out."""
    power = (np.abs(samples) ** 2).sum(0)
    if radii[power.argmax()] > 0.15 or not samples.imag.any():
        doubt(
            "the samples are real, or do not peak near the centre, so this may be an image, noise "
            "or k-space that is not centred; check the array, its axes and any trajectory"
        )
