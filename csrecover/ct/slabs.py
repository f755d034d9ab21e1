"""One slab: from its rows to an operator, a noise level and a scale, and on to the engine.

A slab is one slice unless the beam is a cone.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Condition

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import MendedRow, filled
from csrecover.ct.calibration.field import framed, grid_size, is_cut_off, measured_width
from csrecover.ct.calibration.gains import stripe_spectrum
from csrecover.ct.calibration.noise import ray_noise
from csrecover.ct.calibration.stripes import mended
from csrecover.ct.geometry.base import Geometry, Projector, Slab, disc
from csrecover.ct.rays import Rays, Views
from csrecover.ct.sinograms import Sinograms, largest
from csrecover.ct.validation import (
    INCONSISTENT,
    held_views,
    holding_out,
    is_inconsistent,
    residual_of,
)
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.machine import memory_size
from csrecover.progress import Progress
from csrecover.recovery.check.figures import Agreement, misfit
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.effort import Effort
from csrecover.recovery.held_out import HeldOut, falls_back
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.noise import Noise
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import USUAL, Schedule
from csrecover.recovery.threads import one_blas_thread
from csrecover.recovery.units import Units

# Fewer patches and rough early stages save half of the time, and momentum makes up for them. In a
# fan or a cone they would save less, and cost 0.2 to 1 dB. tuning/ct.py varies each constant.
PARALLEL_SCHEDULE = Schedule(tolerance=0.014, loosening=-0.25, momentum=0.35, thins_patches=True)
_PLAIN = "filtered back-projection"
# A factor on the prior's weight against the rays. tuning/ct.py halves and doubles it.
PRIOR_WEIGHT = 1.3
# The level of the last stage, over the root of a ray's noise per pixel. Checked likewise.
LEVEL = 0.11
# The largest factor on that weight, which is reached near 0.7 views a column. Chosen by hand.
_MOST_WEIGHT = 1.1
# A share of the intensity range. The pixel grid's own errors are about this large. Chosen by hand.
_LEAST_LEVEL = 0.008
# Pixels. This blur clears the first estimate of streaks and noise. Chosen by hand.
_START_BLUR = 2.0
# A row joins the sampled ones if its line integrals are this many times as large. Chosen by hand.
_UNSAMPLED_RATIO = 2
# Noise this many times the intensity range already hides everything. More could overflow.
_LOUDEST = 1e6
# Bytes that a slab takes for each voxel, as `performance/ct_peers.py --volume` measures them.
_BYTES_PER_VOXEL = 100
# Bytes for each ray, likewise.
_BYTES_PER_RAY = 50
# The share of the memory that slabs may take at once. The rest is for objects wider than foreseen.
_MEMORY_SHARE = 0.6


def slabs_of(geometry: Geometry, slices: range | list[int], size: int) -> list[Slab]:
    """The pieces of work that give these slices of a result `size` pixels wide."""
    return geometry.slabs(slices, measured_width(geometry, size))


@one_blas_thread
def reconstruct_slab(
    sinograms: Sinograms, slab: Slab, size: int, options: Options, progress: Progress | None = None
) -> Solution:
    """Its x is (1, slice, size, size), in double precision."""
    geometry = sinograms.geometry.of_rows(slab.rows)
    width = measured_width(geometry, size)
    voxels = len(geometry.slices(width)) * width**2
    with _MEMORY.held(_BYTES_PER_VOXEL * voxels + _BYTES_PER_RAY * math.prod(geometry.data_shape)):
        return _solve(sinograms, slab, size, options, progress)


def _solve(
    sinograms: Sinograms, slab: Slab, size: int, options: Options, progress: Progress | None
) -> Solution:
    sinograms, rows, sample, units = _read(sinograms, slab)
    if not any(rows[index].values.any() for index in sample):
        return Solution(np.zeros((1, len(slab.slices), size, size)), Effort(), 0.0)
    scan, geometry = sinograms.geometry, sinograms.geometry.of_rows(slab.rows)
    grid = _grid(np.mean([rows[index].values for index in sample], 0), geometry, size)
    images = np.array([_first_estimate(rows[k].values, scan.of_row(k), grid) for k in sample])
    # Zeros are added so that the range starts at air, even where the object fills the field.
    spread = intensity_range(np.append(images, np.zeros(images.size // 100 + 1)))
    for row in rows.values():
        row.values[:] /= spread
    units, typical_rows = units.times(spread), [rows[index] for index in sample]

    given = None if options.noise is None else min(units.sigma(options.noise), _LOUDEST)
    noise = ray_noise(typical_rows, scan.of_row(sample[0]), given)
    stripes = np.median([stripe_spectrum(row.values, geometry.centre) for row in typical_rows], 0)
    values, variances = np.empty((2, len(slab.rows), *geometry.data_shape[-2:]), np.float32)
    for place, index in enumerate(slab.rows):
        row = _upright(rows.pop(index), scan.of_row(index).centre - geometry.centre)
        values[place] = row.values
        variances[place] = np.where(row.faults, np.inf, noise.variances(row))
    values, variances = (one.reshape(geometry.data_shape) for one in (values, variances))
    views = _data_term(geometry.projector(grid), values, variances, stripes, noise.typical, options)
    solution, validation = _fit(views, geometry, options, progress)

    residual = residual_of(views, solution.x)
    # The excess over the fine noise was itself read from how far the views disagree.
    fine = variances[~views.faults].mean() / (noise.excess if given is None else 1)
    allowed = max(options.strength, 1) * math.sqrt(fine)
    if is_inconsistent(residual, views, allowed, sinograms.contrast / units.scale):
        if not sinograms.is_doubted:
            doubt(INCONSISTENT)
    elif (
        validation
        and validation.has_lost
        and solution.effort.success
        and falls_back(validation, options, _PLAIN)
    ):
        x = views.gaussian.confine(geometry.filtered_back_projection(values, grid)[None])
        solution, residual = Solution(x, solution.effort), residual_of(views, x)
    check = Agreement(
        misfit(residual[~views.faults], np.sqrt(variances[~views.faults])),
        validation.predicted if validation else math.nan,
    )
    image = units.outward(_kept(solution.x, geometry, slab, size))[None]
    marks = solution.details
    details = None if marks is None else _kept(marks, geometry, slab, size)[None] > 0
    return replace(solution, x=image, noise=units.noise(noise.level), details=details, check=check)


def _fit(
    views: Views, geometry: Geometry, options: Options, progress: Progress | None
) -> tuple[Solution, HeldOut | None]:
    """The image on the projector's grid, and how it predicted any views that were held out."""
    held, grid = held_views(len(geometry.angles)), views.rays.shape[-1]
    plain = geometry.of_views(~held).filtered_back_projection(views.values[..., ~held, :], grid)
    validation = holding_out(views, held, geometry, plain) if held.any() else None
    solution = reconstruct(
        validation or views,
        options.get_prior(views.values.ndim),
        USUAL if geometry.curvature else PARALLEL_SCHEDULE,
        options.get_method(),
        ndimage.gaussian_filter(plain, _START_BLUR)[None],
        progress=progress,
        keep_details=options.keep_details,
    )
    return solution, validation


def back_project_slab(sinograms: Sinograms, slab: Slab, size: int) -> Array:
    """The filtered back-projection of the same data, with only missing rays filled in."""
    scan, geometry = sinograms.geometry, sinograms.geometry.of_rows(slab.rows)

    def row(index: int) -> Array:
        values = sinograms.row(index)
        whole = MendedRow(filled(values, ~np.isfinite(values)), ~np.isfinite(values))
        return _upright(whole, scan.of_row(index).centre - geometry.centre).values

    grid = grid_size(np.mean([row(index) for index in slab.sample], 0), geometry, size)
    views = np.array([row(index) for index in slab.rows], np.float32)
    image = geometry.filtered_back_projection(views.reshape(geometry.data_shape), grid)
    return _kept(image, geometry, slab, size)


def _data_term(
    projector: Projector,
    values: Array,
    variances: Array,
    stripes: Array,
    typical_error: float,
    options: Options,
) -> Views:
    """The rays, weighed against a prior that ends at a level to suit their typical error."""
    views, columns = values.shape[-2:]
    level = max(LEVEL * (typical_error / projector.shape[-1] ** 0.5) ** 0.5, _LEAST_LEVEL)
    # As for any operator, fewer data carry less noise into the image.
    unit = min(PRIOR_WEIGHT * (views / columns) ** 0.5, _MOST_WEIGHT) / level**2
    rays, faults = (
        Rays(projector, np.float32(unit) * variances, unit * stripes),
        np.isinf(variances),
    )
    lower = 0.0 if options.nonnegative else None
    gaussian = Gaussian(rays, rays.filtered(values), Noise(level), options.strength, lower)
    return Views(gaussian, rays, values, faults)


def _read(
    sinograms: Sinograms, slab: Slab
) -> tuple[Sinograms, dict[int, MendedRow], list[int], Units]:
    """The scan less any views that are wholly missing, its mended rows, and their units.

    The list names the rows from which the scale and the noise are to be judged.
    """
    stored = {index: sinograms.row(index) for index in {*slab.sample, *slab.rows}}
    seen = np.any([np.isfinite(values).any(1) for values in stored.values()], 0)
    if not any(np.isfinite(stored[index]).any() for index in slab.rows):
        doubt("a slice has no usable ray, and is left at zero; check the flats and darks there")
        return sinograms, {}, [], Units(1.0)
    sinograms, scan = sinograms.only(seen), sinograms.geometry.of_views(seen)
    unit = max(map(largest, stored.values()))
    rows = {
        k: mended(stored.pop(k)[seen] / unit, scan.angles, scan.of_row(k).centre) for k in [*stored]
    }
    # A small object may lie between the sample's rows.
    heights = {index: np.abs(row.values).max() for index, row in rows.items()}
    highest = max(heights, key=heights.__getitem__)
    is_missed = heights[highest] > _UNSAMPLED_RATIO * max(heights[index] for index in slab.sample)
    return sinograms, rows, [*slab.sample, *[highest] * bool(is_missed)], Units(unit)


def _grid(outline: Array, geometry: Geometry, size: int) -> int:
    """The width to solve for. `outline` is the mean of the sample rows."""
    if is_cut_off(outline, geometry):
        doubt(
            "the detector's ends do not see air: if the object is wider than the detector, the "
            "values have an unknown offset; if the data are transmission, give −log of them"
        )
    return grid_size(outline, geometry, size)


def _upright(row: MendedRow, lean: float) -> MendedRow:
    """Moved along the detector by the columns that a tilted axis leans by in this row."""
    if not lean:
        return row
    values = ndimage.shift(row.values, (0, -lean), mode="nearest")
    return MendedRow(values, ndimage.shift(row.faults, (0, -lean), order=0, mode="nearest"))


def _first_estimate(views: Array, geometry: Geometry, grid: int) -> Array:
    return ndimage.gaussian_filter(geometry.filtered_back_projection(views, grid), _START_BLUR)


def _kept(image: Array, geometry: Geometry, slab: Slab, size: int) -> Array:
    """The slab's own slices, and in them the disc that was measured."""
    grid, width = image.shape[-1], measured_width(geometry, size)
    first = slab.slices.start - geometry.slices(grid).start
    slices = image.reshape(-1, grid, grid)[first : first + len(slab.slices)]
    return framed(slices, size) * framed(disc(width), size)


class _Memory:
    """Slabs wait here until those that other threads are solving leave room for them."""

    def __init__(self) -> None:
        self._taken, self._freed = 0, Condition()

    @contextmanager
    def held(self, needed: int) -> Iterator[None]:
        if needed > memory_size():
            raise InputError(
                f"the slices that must be solved together need about {needed / 1e9:.0f} GB, and "
                f"this machine has {memory_size() / 1e9:.0f}; bin the views (--bin)"
            )
        with self._freed:
            room = _MEMORY_SHARE * memory_size() - needed
            self._freed.wait_for(lambda: not self._taken or self._taken <= room)
            self._taken += needed
        try:
            yield
        finally:
            with self._freed:
                self._taken -= needed
                self._freed.notify_all()


_MEMORY = _Memory()
