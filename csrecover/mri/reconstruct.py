"""`csrecover.reconstruct_mri`: calibrates the coils, solves the stages and combines the coils."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.mri.coils import mix
from csrecover.mri.edge import without_mistaken_noise
from csrecover.mri.measurement import measure
from csrecover.mri.scan import CheckedScan, Scan, checked
from csrecover.mri.solve import solve_measurement
from csrecover.progress import Progress
from csrecover.recovery.linear import floating
from csrecover.recovery.options import Options
from csrecover.recovery.priors.registry import PriorChoice
from csrecover.recovery.reconstruct import Solution
from csrecover.recovery.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class MriReconstruction:
    """The outcome of `reconstruct_mri`.

    Attributes:
        image: complex, with a magnitude on the scale of the coils' root sum of squares.
        maps: the coils' sensitivities, of norm 1 over the coils, or 0 outside the body. Their axes
            are (coil, *space), after an axis of sets if there is more than one.
        success: whether the residual of every stage passed.
        noise: the standard deviation of a complex sample, as given or found.
        nit: iterations, over all stages.
        nfev: evaluations of F, likewise.
        history: rows of evaluations so far and residual.
        message: what the method solved, or why it fell short.
    """

    image: Array = field(repr=False)
    maps: Array = field(repr=False)
    success: bool
    noise: float
    nit: int
    nfev: int
    method: str
    prior: str
    history: Array = field(repr=False)
    message: str = ""


def reconstruct_mri(
    kspace: ArrayLike,
    trajectory: ArrayLike | None = None,
    shape: tuple[int, ...] | None = None,
    maps: ArrayLike | None = None,
    noise: float | None = None,
    strength: float = 1.0,
    prior: PriorChoice = None,
    method: str | Method | None = None,
    *,
    noise_scan: ArrayLike | None = None,
    progress: Progress | None = None,
) -> MriReconstruction:
    """The image of one slice or volume, from the k-space of any number of coils.

    Args:
        kspace: `fftshift(fftn(ifftshift(x), norm="ortho"))` with axes (coil, *space), and zero
            where nothing was sampled. With a trajectory, its axes are (coil, *samples).
        trajectory: where each sample lies, as (*samples, axes), in cycles per field of view.
        shape: the image's sides, for a trajectory. By default, as far as the trajectory reaches.
        maps: the coils' sensitivities, as (coil, *space) or (set, coil, *space). If None, they are
            estimated from the centre of k-space.
        noise: the standard deviation of a complex sample. If None, it is found from the noise
            scan, or else from the edge of k-space.
        strength: a factor on the noise level; more is smoother.
        prior: as for `restore`.
        method: a registered name or a `Method`; None is the fastest.
        noise_scan: samples of noise alone, as (coil, sample), by which the coils are whitened.
        progress: called now and then with the share done, from 0 to 1.
    """
    options = Options(noise, strength, prior, method)
    scan = checked(Scan(kspace, trajectory, shape, maps, noise_scan))
    scan.doubt_unless_echo()
    solution, found_maps = reconstruct_scan(scan, options, progress)
    solution.effort.doubt_if_failed()
    return MriReconstruction(
        image=solution.x,
        maps=found_maps[0] if len(found_maps) == 1 else found_maps,
        noise=solution.noise,
        method=options.get_method().name,
        prior=options.prior_name,
        **solution.effort.figures,
    )


@one_blas_thread
def reconstruct_scan(
    scan: CheckedScan, options: Options, progress: Progress | None = None
) -> tuple[Solution, Array]:
    """The image in the scan's units, and the maps as (set, coil, *space)."""
    solved = solve_measurement(measure(scan, options.noise), options, progress)
    if options.noise is None:
        solved = without_mistaken_noise(solved, options)
    measurement, solution, maps = solved.measurement, solved.solution, solved.maps
    precision = np.result_type(floating(scan.samples.dtype), 1j)
    maps = maps.reshape(*maps.shape[:2], *scan.shape).astype(precision)
    found = measurement.coils.noise * measurement.unit
    image = solution.x.reshape(scan.shape).astype(precision) * measurement.unit
    return replace(solution, x=image, noise=found if options.noise is None else options.noise), maps


def zero_filled(scan: CheckedScan) -> Array:
    """The coils' root sum of squares with no prior: what was not sampled is taken for zero."""
    measurement = measure(scan, 0.0)
    transform = measurement.transform
    data = transform.data(mix(measurement.coils.unmixing, measurement.samples))
    power = sum(np.abs(transform.invert(coil)) ** 2 for coil in data)
    return np.sqrt(power).reshape(scan.shape) * measurement.unit
