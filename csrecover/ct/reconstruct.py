"""`csrecover.reconstruct_ct`: checks a sinogram, finds its axis, and solves slab by slab."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.ct import checks
from csrecover.ct.sinograms import Sinograms, calibrated, geometry_of
from csrecover.ct.slabs import reconstruct_slab, slabs_of
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.progress import Progress, portion
from csrecover.recovery.linear import as_numbers, floating
from csrecover.recovery.options import Options
from csrecover.recovery.priors.registry import PriorChoice
from csrecover.recovery.reconstruct import Solution


@dataclass(frozen=True, eq=False)
class CtReconstruction:
    """The outcome of `reconstruct_ct`.

    Attributes:
        image: attenuation per pixel, with any slices first. It is zero outside the field of view.
        centre: the detector index of the axis, as given or found; in a volume, at its middle.
        success: whether the residual of every stage passed, in every slice.
        noise: the root-mean-square noise of the line integrals, as given or found.
        nit: iterations, over all stages and slices.
        nfev: evaluations of F, likewise.
        history: rows of evaluations so far and residual, for the middle slice.
        details: how many small features were given back after the prior.
        message: what the method solved, or why it fell short.
        misfit: the root mean square of the residual, over the noise. Near 1 is right.
        predicted: held-out data over the error of their prediction, in dB; NaN if none were.
    """

    image: Array = field(repr=False)
    centre: float
    success: bool
    noise: float
    nit: int
    nfev: int
    method: str
    prior: str
    history: Array = field(repr=False)
    details: int = 0
    message: str = ""
    misfit: float = math.nan
    predicted: float = math.nan


def reconstruct_ct(
    sinogram: ArrayLike,
    angles: ArrayLike | None = None,
    centre: float | None = None,
    noise: float | None = None,
    strength: float = 1.0,
    prior: PriorChoice = None,
    method: str | Method | None = None,
    *,
    source_distance: float | None = None,
    central_row: float | None = None,
    size: int | None = None,
    nonnegative: bool = False,
    keep_details: bool = True,
    progress: Progress | None = None,
) -> CtReconstruction:
    """Reconstruct slices from their projections in a parallel, fan or cone beam.

    It seeks the image x whose line integrals Ax fit the data within each ray's own noise, and
    that the prior finds simplest. Lengths are in detector pixels as seen at the axis, which are
    also the result's pixels. With x to the right and y up, the view at angle b sees the point
    (x, y, z) at column `centre` + g·(x cos b + y sin b) and row `central_row` + g·z of a flat
    detector. The magnification is g = D / (D + y cos b − x sin b) for a source at distance D. In
    a parallel beam it is 1, as in `skimage.transform.radon(circle=True)`.

    Args:
        sinogram: line integrals, detector × angle, with any slices first. NaN, infinite and
            masked values are missing.
        angles: in degrees and in any order; by default, spread evenly over 180.
        centre: the detector index of the axis, which the result has at `size // 2`. It may be a
            fraction. If None, it is found.
        noise: the root-mean-square noise of the line integrals. If None, it is estimated.
        strength: a factor on the noise level; more is smoother.
        prior: "patches" (the default), "nonlocal", "tv" or "wavelet", as in `restore`.
        method: a registered name or a `Method`; None is the fastest.
        source_distance: from a point source to the axis, in those pixels: the distance from source
            to detector over the detector's pixel. One sinogram is then a fan, and a stack a cone.
        central_row: in a cone, the detector row that is level with the source; by default,
            `rows // 2`. It may be a fraction.
        size: the result's width; by default the detector's. A full turn about one end of the
            detector measures nearly twice that.
        nonnegative: keep the result at or above zero.
        keep_details: give back the small features that the data show and the prior removed.
        progress: called now and then with the share done, from 0 to 1.

    Examples:
        >>> import numpy as np
        >>> from csrecover import reconstruct_ct
        >>> angles = np.arange(0, 180, 9)
        >>> misses = np.arange(-16, 16)[:, None] - 4 * np.cos(np.radians(angles))
        >>> chords = 2 * np.sqrt(np.maximum(8**2 - misses**2, 0))  # of a disc at x = 4
        >>> result = reconstruct_ct(chords, angles)
        >>> round(result.centre), round(result.image[16, 20]), round(abs(result.image[16, 6]))
        (16, 1, 0)
    """
    options = Options(
        noise=noise,
        strength=strength,
        prior=prior,
        method=method,
        nonnegative=bool(nonnegative),
        keep_details=keep_details,
    )
    values = as_numbers(
        np.ma.getdata(sinogram) if np.ma.isMA(sinogram) else sinogram, "the sinogram"
    )
    checks.check_shape(values.shape, values.dtype)
    *stack, columns, views = values.shape
    degrees = checks.as_angles(angles, views, columns)
    checks.check_centre(centre, columns)
    checks.check_source_distance(source_distance, columns)
    checks.check_central_row(central_row, math.prod(stack), source_distance)
    checks.check_width(size)
    geometry = geometry_of(degrees, (*stack, columns), source_distance, central_row)
    options.get_prior(len(geometry.data_shape))
    missing = np.ma.getmask(sinogram) | ~np.isfinite(values)
    if missing.all():
        raise InputError("the sinogram holds no finite value; check the flats, darks and logarithm")
    rows = np.where(missing, np.nan, values).reshape(-1, columns, views).swapaxes(1, 2)
    middle = rows[len(rows) // 2].astype(float)
    checks.check_not_swapped(middle)
    checks.check_line_integrals(middle, "give line integrals, −log(counts / flat)")
    centre = None if centre is None else float(centre)
    sinograms = calibrated(Sinograms.of(rows.__getitem__, geometry), centre, size)

    width = int(size or columns)
    slabs, parts = slabs_of(sinograms.geometry, geometry.rows, width), []
    for done, slab in enumerate(slabs):
        report = portion(progress, done, len(slabs))
        part = reconstruct_slab(sinograms, slab, width, options, report)
        parts.append(replace(part, x=part.x.astype(floating(values.dtype))))
    solution = Solution.joined(parts, axis=1)
    effort = replace(
        solution.effort, rows=parts[len(parts) // 2].effort.rows or solution.effort.rows
    )
    effort.doubt_if_failed()
    return CtReconstruction(
        image=solution.x.reshape(*stack, width, width),
        centre=sinograms.geometry.centre,
        noise=solution.noise,
        method=options.get_method().name,
        prior=options.prior_name,
        details=len(solution.spots),
        **effort.figures,
        **solution.check.figures,
    )
