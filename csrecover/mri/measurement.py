"""A scan made ready for the systems: its transform, and its samples in virtual coils."""

from dataclasses import dataclass

import numpy as np

from csrecover.engine.step import Vector
from csrecover.mri.coils import VirtualCoils, mix, virtual_coils
from csrecover.mri.maps import estimate_maps, orthonormal
from csrecover.mri.scan import CheckedScan
from csrecover.mri.trajectory import Trajectory
from csrecover.mri.transform import Grid, Transform, sampled_in


@dataclass(frozen=True, eq=False)
class Measurement:
    """Everything is in single precision.

    Attributes:
        samples: (virtual coil, sample), in multiples of `unit`, as is the coils' noise.
        maps: in the real coils, if they were given.
        reference: likewise, the k-space of a separate scan for the maps.
    """

    transform: Transform
    samples: Vector
    coils: VirtualCoils
    unit: float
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


def measure(scan: CheckedScan, noise: float | None) -> Measurement:
    """Whiten and compress a scan's coils."""
    transform = Trajectory(scan.points, scan.sides) if scan.sampled is None else Grid(scan.sampled)
    # The data may lie outside the range of single precision.
    unit = float(np.abs(scan.samples).max())
    samples = (scan.samples / unit).astype(np.complex64)
    coils = virtual_coils(
        samples,
        np.linalg.norm(scan.points / scan.sides, axis=1),
        None if scan.noise_scan is None else scan.noise_scan / unit,
        None if noise is None else noise / unit,
    )
    reference = None if scan.reference is None else (scan.reference / unit).astype(np.complex64)
    return Measurement(transform, mix(coils.mixing, samples), coils, unit, scan.maps, reference)
