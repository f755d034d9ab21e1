"""`csrecover.reconstruct_mri`: from arrays of k-space to an image or a series."""

import math
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.mri.calibration.coils import mix
from csrecover.mri.pieces import FrameReader, plan_pieces, share_maps
from csrecover.mri.prepared import prepare
from csrecover.mri.scan import (
    CheckedScan,
    Scan,
    as_numbers,
    checked,
    doubt_unless_kspace,
    reach_of_all,
    trajectories_of,
)
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import pooled_noise
from csrecover.recovery.options import Options
from csrecover.recovery.priors.registry import PriorChoice
from csrecover.recovery.reconstruct import Solution


@dataclass(frozen=True, eq=False)
class MriReconstruction:
    """The outcome of `reconstruct_mri`.

    Attributes:
        image: complex, with a magnitude on the scale of the coils' root sum of squares. A series
            has its frames first.
        maps: the coils' sensitivities, of norm 1 over the coils, or 0 outside the body. Their axes
            are (coil, *space), after an axis of sets if there is more than one.
        success: whether the residual of every stage passed.
        noise: the standard deviation of a complex sample, as given or found.
        nit: iterations, over all stages.
        nfev: evaluations of F, likewise.
        history: rows of evaluations so far and residual.
        details: how many small features were given back after the prior.
        message: what the method solved, or why it fell short.
        misfit: the root mean square of the residual, over the noise. Near 1 is right.
        predicted: held-out data over the error of their prediction, in dB; NaN if none were.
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
    details: int = 0
    message: str = ""
    misfit: float = math.nan
    predicted: float = math.nan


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
    time_axis: int | None = None,
    noise_scan: ArrayLike | None = None,
    keep_details: bool = True,
    progress: Progress | None = None,
) -> MriReconstruction:
    """The image of one slice or volume, or a series of them, from the k-space of any coils.

    It finds the image whose k-space, seen through each coil's sensitivity, agrees with the samples
    to within their noise, and which the prior finds simplest.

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
        time_axis: the axis of `kspace` that counts frames or echoes, which are then reconstructed
            together, with one set of maps. The trajectory is (frame, *samples, axes), or one for
            all frames.
        noise_scan: samples of noise alone, as (coil, sample), by which the coils are whitened.
        keep_details: give back the small features that the data show and the prior removed.
        progress: called now and then with the share done, from 0 to 1.

    Examples:
        A disc that brightens, with every third line of each frame:

        >>> disc = np.hypot(*np.ogrid[-16:16, -16:16]) < 9
        >>> frames = np.multiply.outer([1.0, 1.1, 1.2], disc * np.exp(0.5j))
        >>> shifted = np.fft.fft2(np.fft.ifftshift(frames, (1, 2)), norm="ortho")
        >>> lines = np.arange(32) % 3 == np.arange(3)[:, None, None]
        >>> kspace = np.fft.fftshift(shifted, (1, 2)) * (lines | (abs(np.arange(32) - 16) < 3))
        >>> result = reconstruct_mri(kspace[:, None], time_axis=0)
        >>> abs(result.image[:, disc]).mean(1).round(1).tolist()
        [1.0, 1.1, 1.2]
    """
    options = Options(
        noise=noise, strength=strength, prior=prior, method=method, keep_details=keep_details
    )
    if time_axis is None:
        scan = checked(Scan(kspace, trajectory, shape, maps, noise_scan))
        solution, found_maps = _in_pieces(lambda _: scan, 1, options, progress)
    else:
        whole = Scan(kspace, trajectory, shape, maps, noise_scan)
        solution, found_maps = _in_pieces(*_frames_of(whole, time_axis), options, progress)
    solution.effort.doubt_if_failed()
    return MriReconstruction(
        image=solution.x[0, 0] if time_axis is None else solution.x[0],
        maps=found_maps[0] if len(found_maps) == 1 else found_maps,
        noise=solution.noise,
        method=options.get_method().name,
        prior=options.prior_name,
        details=len(solution.spots),
        **solution.effort.figures,
        **solution.check.figures,
    )


def _frames_of(series: Scan, time_axis: int) -> tuple[FrameReader, int]:
    """What checks each frame when it is needed, and how many there are."""
    kspace = as_numbers(series.kspace, "k-space")
    if not (isinstance(time_axis, Integral) and -kspace.ndim <= time_axis < kspace.ndim):
        raise InputError(f"time_axis is {time_axis!r}, but k-space has {kspace.ndim} axes")
    frames, shape, points = np.moveaxis(kspace, time_axis, 0), series.shape, None
    if series.trajectory is not None:
        points = trajectories_of(frames, series.trajectory)
        shape = reach_of_all([points]) if shape is None and series.maps is None else shape

    def read(number: int) -> CheckedScan | None:
        if not frames[number].any() and frames.any():
            name = f"frame {number + 1} of {len(frames)}"
            doubt(f"{name} holds only zeros, and was left black; check the array")
            return None
        trajectory = None if points is None else points[number]
        return checked(replace(series, kspace=frames[number], trajectory=trajectory, shape=shape))

    return read, len(frames)


def _in_pieces(
    read: FrameReader, count: int, options: Options, progress: Progress | None
) -> tuple[Solution, Array]:
    """The images as (1, frame, *space), and the maps as (set, coil, *space)."""
    first = next(filter(None, map(read, range(count))))
    doubt_unless_kspace(filter(None, map(read, range(count))))
    pieces = plan_pieces(first, count)
    shared = share_maps(read, count, options) if len(pieces) > 1 else None
    runs: dict[int, list[Solution]] = {}
    maps: dict[int | None, Array] = {}
    levels = []
    for index, piece in enumerate(pieces):
        done = piece.reconstruct(read, options, shared, portion(progress, index, len(pieces)))
        runs.setdefault(piece.frames.kept.start, []).append(done.solution)
        if done.maps is not None:
            maps.setdefault(piece.window[piece.axis].start, done.maps)
            levels.append(done.solution.noise)
    slab_axis = 2 + pieces[0].axis
    joined = Solution.joined([Solution.joined(slabs, slab_axis) for slabs in runs.values()], 1)
    solution = replace(
        joined,
        x=joined.x.reshape(1, count, *first.shape),
        effort=(shared.effort if shared else Effort()) + joined.effort,
        # A run of empty frames has no noise, and must not lower the others'.
        noise=pooled_noise(levels),
    )
    whole = np.concatenate(list(maps.values()), slab_axis)
    return solution, whole.reshape(*whole.shape[:2], *first.shape)


def zero_filled(scan: CheckedScan) -> Array:
    """The coils' root sum of squares with no prior: what was not sampled is taken for zero."""
    prepared = prepare([scan], 0.0)
    transform = prepared.transform
    data = transform.data(mix(prepared.coils.unmixing, prepared.samples))
    power = sum(np.abs(transform.invert(coil)) ** 2 for coil in data)
    return prepared.units.outward(np.sqrt(power).reshape(scan.shape))
