"""One slab: from its rows to an operator, a noise level and a scale, and on to the engine.

A slab is one slice unless the beam is a cone.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import Row, filled
from csrecover.ct.calibration.field import framed, grid_size, is_cut_off, measured_width
from csrecover.ct.calibration.noise import ray_noise
from csrecover.ct.calibration.stripes import mended, stripe_spectrum
from csrecover.ct.geometry.base import Geometry, Slab, disc
from csrecover.ct.rays import Rays
from csrecover.ct.sinograms import Sinograms
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.machine import memory_size
from csrecover.progress import Progress
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.domain import Domain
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
# With views enough, more of them do not call for a heavier prior.
_MOST_WEIGHT = 1.1
# Below this level lie the errors of the pixel grid.
_LEAST_LEVEL = 0.008
# In pixels. It clears the first estimate of the streaks and noise that would pass for detail.
_START_BLUR = 2.0
# What a slab takes, as `performance/ct_peers.py --volume` measures it.
_BYTES_PER_VOXEL, _BYTES_PER_RAY = 100, 50


def slabs_of(geometry: Geometry, slices: range | list[int], size: int) -> list[Slab]:
    """The pieces of work that give these slices of a result `size` pixels wide."""
    return geometry.slabs(slices, measured_width(geometry, size))


@one_blas_thread
def reconstruct_slab(
    sinograms: Sinograms, slab: Slab, size: int, options: Options, progress: Progress | None = None
) -> Solution:
    """Its slices, `size` pixels wide and in double precision."""
    sinograms, sample = _sampled(sinograms, slab)
    peak = max((float(np.abs(row.values).max()) for row in sample.values()), default=0)
    if not peak:
        return Solution(np.zeros((len(slab.slices), size, size)), Effort(), 0.0)
    geometry = sinograms.geometry.of_rows(slab.rows)
    # Two steps, since the data may lie outside the range of single precision.
    outline = np.mean([row.values for row in sample.values()], 0) / peak
    if is_cut_off(outline, geometry):
        doubt(
            "the detector's ends do not see air: if the object is wider than the detector, the "
            "values have an unknown offset; if the data are transmission, give −log of them"
        )
    grid = grid_size(outline, geometry, size)
    _check_memory(geometry, grid)
    images = {
        index: _first_estimate(row.values / peak, sinograms.geometry.of_row(index), grid)
        for index, row in sample.items()
    }
    # Air counts, even where the object fills the field.
    pixels = np.ravel([*images.values()])
    scale = peak * intensity_range(np.append(pixels, np.zeros(pixels.size // 100 + 1)))
    sample = {index: Row(row.values / scale, row.faults) for index, row in sample.items()}

    given = None if options.noise is None else options.noise / scale
    noise = ray_noise([*sample.values()], sinograms.geometry.of_row(slab.sample[0]), given)
    level = max(LEVEL * (noise.typical / grid**0.5) ** 0.5, _LEAST_LEVEL)
    # As for any operator, fewer data carry less noise into the image.
    density = len(geometry.angles) / geometry.columns
    unit = min(PRIOR_WEIGHT * density**0.5, _MOST_WEIGHT) / level**2

    projector = geometry.projector(grid)
    values, variances = np.empty((2, len(slab.rows), *outline.shape), np.float32)
    for place, index in enumerate(slab.rows):
        row = sample.get(index) or _usable(sinograms.row(index) / scale, sinograms, index)
        row = _upright(row, sinograms.geometry.of_row(index).centre - geometry.centre)
        values[place] = row.values
        variances[place] = np.where(row.faults, np.inf, unit * noise.variances(row))
    values, variances = (
        values.reshape(projector.data_shape),
        variances.reshape(projector.data_shape),
    )
    stripes = np.median(
        [stripe_spectrum(row.values, geometry.centre) for row in sample.values()], 0
    )
    rays = Rays(projector, variances, unit * stripes)

    lower, domain = 0.0 if options.nonnegative else None, Domain.in_space(rays.shape)
    gaussian = Gaussian(rays, rays.filtered(values), Noise(level), options.strength, lower, domain)
    faults = np.isinf(variances)
    data = _FaultyRays(gaussian, rays, values, faults) if faults.any() else gaussian
    if slab.sample == (*slab.rows,) and domain.dimensions == 2:
        start = images[slab.sample[0]] / np.float32(scale / peak)
    else:
        start = _first_estimate(values, geometry, grid)
    prior, method = options.get_prior(domain.dimensions), options.get_method()
    solution = reconstruct(
        data, prior, USUAL, method, start[None], None, progress, options.keep_details
    )
    image = _kept(solution.x, geometry, slab, size) * np.float64(scale)
    marks = solution.details
    details = None if marks is None else _kept(marks, geometry, slab, size)[None] > 0
    return replace(solution, x=image, noise=noise.level * scale, details=details)


def back_project_slab(sinograms: Sinograms, slab: Slab, size: int) -> Array:
    """The filtered back-projection of the same data, with only missing rays filled in."""
    scan, geometry = sinograms.geometry, sinograms.geometry.of_rows(slab.rows)

    def row(index: int) -> Array:
        values = sinograms.row(index)
        whole = Row(filled(values, ~np.isfinite(values)), ~np.isfinite(values))
        return _upright(whole, scan.of_row(index).centre - geometry.centre).values

    grid = grid_size(np.mean([row(index) for index in slab.sample], 0), geometry, size)
    views = np.array([row(index) for index in slab.rows], np.float32)
    image = geometry.filtered_back_projection(views.reshape(geometry.data_shape), grid)
    return _kept(image, geometry, slab, size)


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


def _sampled(sinograms: Sinograms, slab: Slab) -> tuple[Sinograms, dict[int, Row]]:
    """Without the views that the sample rows lack altogether; and those rows."""
    rows = np.array([sinograms.row(index) for index in slab.sample])
    seen = np.isfinite(rows).any((0, 2))
    if not seen.any():
        doubt("a slice has no usable ray, and is left at zero; check the flats and darks there")
        return sinograms, {}
    pairs = zip(slab.sample, rows[:, seen], strict=True)
    return sinograms.only(seen), {k: _usable(values, sinograms, k) for k, values in pairs}


def _usable(values: Array, sinograms: Sinograms, index: int) -> Row:
    return mended(values, sinograms.geometry.angles, sinograms.geometry.of_row(index).centre)


def _upright(row: Row, lean: float) -> Row:
    """Moved along the detector by the columns that a tilted axis leans by in this row."""
    if not lean:
        return row
    values = ndimage.shift(row.values, (0, -lean), mode="nearest")
    return Row(values, ndimage.shift(row.faults, (0, -lean), order=0, mode="nearest"))


def _first_estimate(views: Array, geometry: Geometry, grid: int) -> Array:
    return ndimage.gaussian_filter(geometry.filtered_back_projection(views, grid), _START_BLUR)


def _kept(image: Array, geometry: Geometry, slab: Slab, size: int) -> Array:
    """The slab's own slices, and in them the disc that was measured."""
    grid, width = image.shape[-1], measured_width(geometry, size)
    first = slab.slices.start - geometry.slices(grid).start
    slices = image.reshape(-1, grid, grid)[first : first + len(slab.slices)]
    return framed(slices, size) * framed(disc(width), size)


def _check_memory(geometry: Geometry, grid: int) -> None:
    voxels, rays = len(geometry.slices(grid)) * grid**2, np.prod(geometry.data_shape, dtype=float)
    needed = _BYTES_PER_VOXEL * voxels + _BYTES_PER_RAY * rays
    if needed > memory_size():
        raise InputError(
            f"the slices that must be solved together need about {needed / 1e9:.0f} GB, and this "
            f"machine has {memory_size() / 1e9:.0f}; bin the views (--bin), or use fewer (--every)"
        )
