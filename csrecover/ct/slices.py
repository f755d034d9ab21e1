"""One slice: from its sinogram to an operator, a noise level and a scale, and on to the engine."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.backprojection import filtered_back_projection
from csrecover.ct.faults import filled, find_faults, stripe_level
from csrecover.ct.field import cropped, grid_size, is_cut_off
from csrecover.ct.noise import ray_noise
from csrecover.ct.projector import Projector, disc
from csrecover.ct.rays import Rays
from csrecover.doubts import doubt
from csrecover.progress import Progress
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.effort import Effort
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.noise import Noise
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import USUAL
from csrecover.recovery.threads import one_blas_thread

# tuning/ct.py checks these two: a factor on the prior's weight against the rays, and the level of
# its last stage over the root of a ray's noise per pixel.
PRIOR_WEIGHT = 1.3
LEVEL = 0.11
_LEAST_LEVEL = 0.008
# In pixels. It clears the first estimate of the streaks and noise that would pass for detail.
_START_BLUR = 2.0


@one_blas_thread
def reconstruct_slice(
    sinogram: Array,
    angles: Array,
    centre: float,
    options: Options,
    progress: Progress | None = None,
) -> Solution:
    """From views × columns, with NaN where nothing was measured. The result is in double."""
    columns = sinogram.shape[1]
    values, faults, angles = _usable(sinogram, angles, centre)
    peak = float(np.abs(values).max(initial=0))
    if not peak:
        return Solution(np.zeros((columns, columns)), Effort(), 0.0)
    # Two steps, since the data may lie outside the range of single precision.
    values /= peak
    if is_cut_off(values, angles):
        doubt(
            "the detector's ends do not see air: if the object is wider than the detector, the "
            "values have an unknown offset; if the data are transmission, give −log of them"
        )
    size = grid_size(values, centre)
    start = filtered_back_projection(values, angles, centre, size)
    start = ndimage.gaussian_filter(start, _START_BLUR)
    # Air counts, even where the object fills the field.
    spread = intensity_range(np.append(start, np.zeros(start.size // 100 + 1)))
    values, scale = values / spread, peak * spread

    given = None if options.noise is None else options.noise / scale
    noise = ray_noise(values, faults, angles, centre, given)
    typical = np.exp(np.log(noise.variances).mean() / 2)
    level = max(LEVEL * float(typical / size**0.5) ** 0.5, _LEAST_LEVEL)
    # As for any operator, fewer data carry less noise into the image.
    unit = min(PRIOR_WEIGHT * (len(angles) / columns) ** 0.5, 1.1) / level**2
    rays = Rays(
        Projector(size, angles, columns, centre),
        np.where(faults, np.inf, unit * noise.variances),
        unit * stripe_level(values) ** 2,
    )
    lower = 0.0 if options.nonnegative else None
    gaussian = Gaussian(rays, rays.filtered(values), Noise(level), options.strength, lower)
    data = _FaultyRays(gaussian, rays, values, faults) if faults.any() else gaussian
    x = start[None] / np.float32(spread)
    prior, method = options.get_prior(2), options.get_method()
    solution = reconstruct(data, prior, USUAL, method, x, progress=progress)
    image = cropped(solution.x[0], columns) * disc(columns) * np.float64(scale)
    return replace(solution, x=image, noise=noise.level * scale)


def back_project_slice(sinogram: Array, angles: Array, centre: float) -> Array:
    """The filtered back-projection of the same data, with only missing rays filled in."""
    values, columns = filled(sinogram, ~np.isfinite(sinogram)), sinogram.shape[1]
    image = filtered_back_projection(values, angles, centre, grid_size(values, centre))
    return cropped(image, columns) * disc(columns)


@dataclass(frozen=True, eq=False)
class _FaultyRays(DataTerm):
    """Each stage after the first takes the faulty rays from the last estimate.

    They have no weight, but the ramp filter spreads an error in them to their neighbours.
    """

    gaussian: Gaussian
    rays: Rays
    values: Array
    faults: Array

    def at(self, x: Array, done: float) -> Gaussian:
        if not done:
            return self.gaussian
        model = self.rays.projector.forward(x[0])
        data = self.rays.filtered(model + filled(self.values - model, self.faults))
        return replace(self.gaussian, data=data)


def _usable(sinogram: Array, angles: Array, centre: float) -> tuple[Array, Array, Array]:
    """The filled sinogram, its faults and its angles: sorted, and without empty views."""
    order = np.argsort(angles, kind="stable")
    order = order[np.isfinite(sinogram[order]).any(1)]
    if not len(order):
        doubt("a slice has no usable ray, and is left at zero; check the flats and darks there")
    sinogram = sinogram[order].astype(float)
    faults = find_faults(sinogram, centre)
    return filled(sinogram, faults), faults, angles[order]
