"""`csrecover.reconstruct_ct`: checks a sinogram, finds its axis, and solves slice by slice."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.ct.centre import Axis, find_axis
from csrecover.ct.sinograms import as_angles, check_centre, check_line_integrals, check_shape
from csrecover.ct.slices import reconstruct_slice
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import as_numbers, floating
from csrecover.recovery.options import Options
from csrecover.recovery.priors.registry import PriorChoice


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
        message: what the method solved, or why it fell short.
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
    message: str = ""


def reconstruct_ct(
    sinogram: ArrayLike,
    angles: ArrayLike | None = None,
    centre: float | None = None,
    noise: float | None = None,
    strength: float = 1.0,
    prior: PriorChoice = None,
    method: str | Method | None = None,
    *,
    nonnegative: bool = False,
    progress: Progress | None = None,
) -> CtReconstruction:
    """Reconstruct slices from their projections in a parallel beam.

    Geometry and scale are those of `skimage.transform.radon(circle=True)`.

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
        nonnegative: keep the result at or above zero.
        progress: called now and then with the share done, from 0 to 1.
    """
    options = Options(noise, strength, prior, method, bool(nonnegative))
    values = as_numbers(
        np.ma.getdata(sinogram) if np.ma.isMA(sinogram) else sinogram, "the sinogram"
    )
    check_shape(values.shape, values.dtype)
    *stack, columns, views = values.shape
    degrees = as_angles(angles, views, columns)
    check_centre(centre, columns)
    missing = np.ma.getmask(sinogram) | ~np.isfinite(values)
    if missing.all():
        raise InputError("the sinogram holds no finite value; check the flats, darks and logarithm")
    slices = np.where(missing, np.nan, values).reshape(-1, columns, views).swapaxes(1, 2)
    count = len(slices)
    check_line_integrals(
        slices[count // 2].astype(float), "give line integrals, −log(counts / flat)"
    )
    axis = find_axis(slices.__getitem__, count, degrees) if centre is None else Axis(float(centre))

    image, parts = np.empty((count, columns, columns), floating(values.dtype)), []
    for index, one in enumerate(slices):
        report = portion(progress, index, count)
        part = reconstruct_slice(one, degrees, axis.centre_of(index), options, report)
        image[index] = part.x
        parts.append(replace(part, x=image[index]))
    middle_first = [*parts[count // 2 :], *parts[: count // 2]]
    effort = Effort.side_by_side([part.effort for part in middle_first])
    effort.doubt_if_failed()
    return CtReconstruction(
        image=image.reshape(*stack, columns, columns),
        centre=axis.centre,
        noise=math.hypot(*(part.noise for part in parts)) / math.sqrt(count),
        method=options.get_method().name,
        prior=options.prior_name,
        **effort.figures,
    )
