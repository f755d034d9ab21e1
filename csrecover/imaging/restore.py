"""`csrecover.restore`: sends each channel, or the three of a colour image, to be restored."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.imaging.kernels import as_kernel, check_kernel_fits
from csrecover.imaging.piece import check_kspace_fits, restore_kspace, restore_pixels
from csrecover.imaging.settings import Settings, as_image, check_numbers, is_lazy
from csrecover.imaging.survey import samples_of, survey
from csrecover.imaging.tiles import lazy_history, needs_tiles, restore_lazily
from csrecover.imaging.windows import Windows
from csrecover.methods.registry import get_method
from csrecover.progress import Progress, portion
from csrecover.recovery.images.continuation import Solution
from csrecover.recovery.linear import floating
from csrecover.recovery.priors.registry import DEFAULT_PRIOR, get_prior


@dataclass(frozen=True, eq=False)
class Restoration:
    """The outcome of `restore`. For a Dask array, all but `method` and `prior` are lazy.

    Attributes:
        image: floats in the units of the input, never clipped.
        success: whether the residual of every stage passed, in every channel and tile.
        noise: the standard deviation of the noise, as given or found, over all channels.
        nit: iterations, over all stages, channels and tiles.
        nfev: evaluations of F, likewise.
        history: rows of evaluations so far and residual, for the first channel's middle tile.
    """

    image: Any = field(repr=False)
    success: bool
    noise: float
    nit: int
    nfev: int
    method: str
    prior: str
    history: Vector = field(repr=False)


def restore(
    image: ArrayLike,
    blur: ArrayLike | str | None = None,
    missing: ArrayLike | None = None,
    upscale: int = 1,
    kspace: bool = False,
    channel_axis: int | None = None,
    noise: float | None = None,
    strength: float = 1.0,
    prior: str | None = None,
    nonnegative: bool = False,
    tile: int | None = None,
    method: str | Method | None = None,
    *,
    progress: Progress | None = None,
) -> Restoration:
    """Remove noise from a signal, an image or a stack, and undo the damage that is named.

    Args:
        image: an array with one to three spatial axes. A Dask array gives a lazy result.
        blur: the kernel, centred at `size // 2` and in pixels of the result, or a name such as
            "gaussian:1.5", "disk:3", "box:9" or "motion:15,30".
        missing: true or non-zero where a value is unknown. NaN is missing too.
        upscale: enlarge by this factor, undoing a mean over blocks.
        kspace: the array is centred, orthonormal k-space, zero where it was not sampled.
        channel_axis: the axis that is not spatial. Three channels are taken for RGB; any other
            number are restored one by one.
        noise: the standard deviation of white noise, in the image's units. If None, its level,
            correlation and dependence on intensity are estimated.
        strength: a factor on the noise level; more is smoother.
        prior: "patches" (the default), "nonlocal" (slower and better), "tv" or "wavelet".
        nonnegative: keep the result at or above zero.
        tile: the side of a tile in pixels. By default only large images are split.
        method: a registered name or a `Method`; None is the fastest.
        progress: called now and then with the share done, from 0 to 1.

    >>> rng = np.random.default_rng(0)
    >>> round(restore(100 + 5 * rng.standard_normal((64, 64))).noise)
    5
    """
    on_disk = isinstance(image, Windows)
    planes: Any
    planes, mask = (image, None) if on_disk else as_image(image, missing, channel_axis)
    sides = planes.shape[1:]
    check_numbers(upscale, noise, strength, tile)
    prior = DEFAULT_PRIOR if prior is None else prior
    settings = Settings(
        kernel=None if blur is None else as_kernel(blur, len(sides)),
        upscale=int(upscale),
        noise=None if noise is None else float(noise),
        strength=float(strength),
        nonnegative=bool(nonnegative),
        prior=get_prior(prior, len(sides)),
        method=get_method(method),
    )
    check_kernel_fits(settings.kernel, sides, settings.upscale)
    lazy = on_disk or is_lazy(planes) or is_lazy(mask)
    if kspace:
        if tile is not None:
            raise InputError(
                "k-space cannot be tiled, as each sample bears on every pixel; drop tile"
            )
        check_kspace_fits(sides, settings.upscale)
    tiled = not kspace and needs_tiles(sides, settings.upscale, tile)
    planes = planes if on_disk else _marked(planes, mask, as_dask=lazy or tiled)

    is_colour = len(planes) == 3 and not kspace and planes.dtype.kind != "c"
    groups = [planes] if is_colour or on_disk else [planes[i : i + 1] for i in range(len(planes))]
    parts = []
    for index, group in enumerate(groups):
        report = portion(progress, index, len(groups))
        if kspace:
            part = (
                _kspace_lazily(group, settings) if lazy else restore_kspace(group, settings, report)
            )
        elif lazy or tiled:
            part = restore_lazily(group, settings, tile)
            part = part if lazy else _computed(part, report)
        else:
            part = restore_pixels(
                group, settings, survey(samples_of(group), settings), progress=report
            )
        parts.append(part)

    result = _joined(parts, channel_axis, settings.method.name, prior)
    if not lazy and not result.success:
        warnings.warn(
            f"{result.method} did not converge in every stage, so the image may fall short; "
            "try another method, or mark wild pixels as missing",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result


def _marked(planes: Any, mask: Any, as_dask: bool) -> Any:
    """As floats, with NaN where the mask is set."""
    if as_dask:
        import dask.array as da

        planes, mask = (
            array if array is None or is_lazy(array) else da.from_array(array, "4MiB", name=False)
            for array in (planes, mask)
        )
    planes = planes.astype(floating(planes.dtype))
    return planes if mask is None else np.where(mask, planes.dtype.type(np.nan), planes)


def _kspace_lazily(kspace: Any, settings: Settings) -> Solution:
    import dask
    import dask.array as da

    solution = dask.delayed(restore_kspace)(kspace, dask.delayed(settings, traverse=False), None)
    shape = (1, *(side * settings.upscale for side in kspace.shape[1:]))
    scalars = {
        name: da.from_delayed(dask.delayed(kind)(getattr(solution, name)), (), kind)
        for name, kind in (
            ("success", np.bool_),
            ("nit", np.int64),
            ("nfev", np.int64),
            ("noise", np.float64),
        )
    }
    image = da.from_delayed(solution.x, shape, np.result_type(kspace.dtype, 1j))
    return Solution(x=image, history=lazy_history(solution.history), **scalars)


def _computed(lazy: Solution, progress: Progress | None) -> Solution:
    import dask
    from dask.callbacks import Callback
    from threadpoolctl import threadpool_limits

    def count(key: object, value: object, graph: object, state: dict, worker: object) -> None:
        if progress:
            progress(len(state["finished"]) / len(state["dependencies"]))

    with threadpool_limits(1), Callback(posttask=count):
        x, success, nit, nfev, noise, history = dask.compute(
            lazy.x, lazy.success, lazy.nit, lazy.nfev, lazy.noise, lazy.history
        )
    return Solution(x, bool(success), int(nit), int(nfev), history, float(noise))


def _joined(
    parts: list[Solution], channel_axis: int | None, method: str, prior: str
) -> Restoration:
    """Written with operators that work on lazy values too."""
    planes = parts[0].x if len(parts) == 1 else np.concatenate([part.x for part in parts])
    noise = parts[0].noise
    if len(parts) > 1:
        noise = (sum(part.noise**2 for part in parts) / len(parts)) ** 0.5
    return Restoration(
        image=planes[0] if channel_axis is None else np.moveaxis(planes, 0, channel_axis),
        success=sum(part.success for part in parts) == len(parts),
        noise=noise,
        nit=sum(part.nit for part in parts),
        nfev=sum(part.nfev for part in parts),
        method=method,
        prior=prior,
        history=parts[0].history,
    )
