"""One frame or a series made ready for the systems: its transform, and its virtual coils."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.calibration.coils import VirtualCoils, mix, virtual_coils
from csrecover.mri.calibration.maps import estimate_maps, holds_maps, orthonormal
from csrecover.mri.encoding.frames import Frames
from csrecover.mri.encoding.trajectory import Trajectory
from csrecover.mri.encoding.transform import Grid, Transform, sampled_in
from csrecover.mri.folds import held_samples
from csrecover.mri.scan import CheckedScan
from csrecover.recovery.units import Units

# Noise this many times the largest sample already hides everything. More could overflow.
_LOUDEST = 1e6


@dataclass(frozen=True, eq=False)
class PreparedScan:
    """Everything is in single precision.

    Attributes:
        samples: (virtual coil, sample), in the inner `units`, as is the coils' noise.
        maps: in the real coils, if they were given.
        reference: likewise, the k-space of a separate scan for the maps.
        held: the samples that the first stages do not see, if any.
    """

    transform: Transform
    samples: Array
    coils: VirtualCoils
    units: Units
    maps: Array | None
    reference: Array | None
    held: Array | None

    @property
    def noise(self) -> float:
        """The standard deviation of a complex sample, in the scan's units."""
        return self.coils.noise * self.units.scale

    def first_maps(self) -> tuple[Array, tuple[int, ...] | None]:
        """The maps of the kept coils, and the sides of the calibration region, if one gave them."""
        transform, mixing = self.transform, self.coils.mixing[: self.coils.kept]
        space, samples = transform.space, self.samples[: len(mixing)]
        if self.maps is not None:
            return orthonormal(np.stack([mix(mixing, members) for members in self.maps])), None
        if len(mixing) == 1:
            return np.ones((1, 1, *space), np.complex64), None
        if self.reference is not None:
            grid = Grid(sampled_in(self.reference))
            centre = grid.centre(mix(mixing, self.reference[:, grid.sampled]))
            return estimate_maps(centre[None], space, self.coils.noise), None
        noise = self.coils.noise * transform.noise_gain
        if isinstance(transform, Frames):
            centres = transform.own_centres(samples)
            if centres is None or not holds_maps(centres.shape[2:], space):
                # Motion and changes of phase disturb the mean, so these maps are to be renewed.
                return estimate_maps(transform.centre(samples)[None], space, noise), (0,)
        else:
            centres = transform.centre(samples)[None]
        return estimate_maps(centres, space, noise), centres.shape[2:]


def prepare(frames: Sequence[CheckedScan], noise: float | None) -> PreparedScan:
    """Whiten and compress the coils. Given maps and the noise scan are the first frame's."""
    first = frames[0]
    samples, units, coils = _with_virtual_coils(frames, noise)
    references = (frame.reference for frame in frames if frame.reference is not None)
    reference = next((units.inward(one) for one in references), None)
    mixed = mix(coils.mixing, samples)
    return PreparedScan(
        _transform(frames), mixed, coils, units, first.maps, reference, held_samples(frames)
    )


def noise_of(frames: Sequence[CheckedScan]) -> float:
    """The standard deviation of a sample, in the scan's units."""
    _, units, coils = _with_virtual_coils(frames, None)
    return coils.noise * units.scale


def _with_virtual_coils(
    frames: Sequence[CheckedScan], noise: float | None
) -> tuple[Array, Units, VirtualCoils]:
    """The real coils' samples in inner units, those units, and their virtual coils."""
    units = Units.of(np.array([np.abs(frame.samples).max() for frame in frames], complex))
    samples = np.hstack([units.inward(frame.samples) for frame in frames], dtype=np.complex64)
    noise_scan = frames[0].noise_scan
    coils = virtual_coils(
        samples,
        [frame.radii for frame in frames],
        None if noise_scan is None else noise_scan / units.scale,
        None if noise is None else min(noise / units.scale, _LOUDEST),
    )
    return samples, units, coils


def _transform(frames: Sequence[CheckedScan]) -> Transform:
    transforms: list[Transform] = []
    for index, frame in enumerate(frames):
        if index and np.array_equal(frame.points, frames[index - 1].points):
            transforms.append(transforms[-1])
        elif frame.sampled is None:
            transforms.append(Trajectory(frame.points, frame.sides))
        else:
            transforms.append(Grid(frame.sampled))
    counts = [len(frame.points) for frame in frames]
    return transforms[0] if len(frames) == 1 else Frames(transforms, counts)
