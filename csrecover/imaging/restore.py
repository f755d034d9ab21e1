"""`csrecover.restore`: from an array and its options to a `Restoration`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.imaging.arguments import as_noise_sample, as_planes, as_series, full_scale, is_lazy
from csrecover.imaging.division import restore_planes, restore_planes_lazily, restore_series
from csrecover.imaging.options import RestoreOptions
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice


@dataclass(frozen=True, eq=False)
class Restoration:
    """The outcome of `restore`. For a Dask array, `image` and the figures are lazy.

    Attributes:
        image: floats in the units of the input, never clipped.
        success: whether every iteration converged, in every channel and tile.
        noise: the standard deviation of the noise, as given or found, over all channels.
        nit: iterations, over all the work. A step that has a closed form takes none.
        nfev: evaluations of F, likewise.
        history: rows of evaluations so far and residual, for the first channel's middle tile.
        kernel: the blur that was undone, or None.
        noise_kind: such as "white", "correlated", "camera", "photon" or "none".
        outliers: how many values were set aside as no measurement of the scene.
        saturated: how many values were taken as clipped.
        details: how many small features were given back after the prior.
        message: what the method solved, or why it fell short; and then any notes.
        misfit: the root mean square of the residual, over the noise. Near 1 is right.
        predicted: held-out data over the error of their prediction, in dB; NaN if none were.
    """

    image: Any = field(repr=False)
    success: bool
    noise: float
    nit: int
    nfev: int
    method: str
    prior: str
    history: Array = field(repr=False)
    kernel: Array | None = field(default=None, repr=False)
    noise_kind: str = "white"
    outliers: int = 0
    saturated: int = 0
    details: int = 0
    message: str = ""
    misfit: float = math.nan
    predicted: float = math.nan


def restore(
    image: ArrayLike,
    blur: ArrayLike | str | None = None,
    missing: ArrayLike | None = None,
    upscale: int = 1,
    kspace: bool = False,
    channel_axis: int | None = None,
    noise: float | None = None,
    strength: float = 1.0,
    prior: PriorChoice = None,
    nonnegative: bool = False,
    tile: int | None = None,
    method: str | Method | None = None,
    *,
    time_axis: int | None = None,
    outliers: bool | None = None,
    saturation: float | tuple[float, float] | None = None,
    times: ArrayLike | None = None,
    spacing: Sequence[float] | float | None = None,
    keep_details: bool = True,
    noise_sample: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Restoration:
    """Remove noise from a signal, an image or a stack, and undo the damage that is named.

    Args:
        image: an array with one to three spatial axes. A Dask array gives a lazy result.
        blur: the kernel, centred at `size // 2` and in pixels of the result, or a name such as
            "gaussian:1.5", "disk:3", "box:9", "motion:15,30" or "widefield:1.4,520" (numerical
            aperture and nanometres). "auto" finds the kernel. Each channel may have its own: in an
            array with the same `channel_axis`, in a list, or as in "widefield:1.4,460/520".
        missing: true or non-zero where a value is unknown. NaN is missing too.
        upscale: enlarge by this factor, undoing a mean over blocks.
        kspace: the array is centred, orthonormal k-space, zero where it was not sampled.
        channel_axis: the axis that is not spatial. An image's colours are restored together,
            and so are six or more spectral bands. The channels of a signal help each other.
        noise: the standard deviation of white noise, in the image's units. If None, its level,
            correlation and dependence on intensity are estimated.
        strength: a factor on the noise level; more is smoother.
        prior: "patches" (the default), "nonlocal" (slower), "tv", "wavelet", a plugin's name, or a
            function(image, sigma) that denoises.
        nonnegative: keep the result at or above zero.
        tile: the side of a tile in pixels. By default only large images are split.
        method: a registered name or a `Method`; None is the fastest.
        time_axis: the axis that counts frames, which are then restored together.
        outliers: True removes hot pixels, spikes and impulses of any value, and False none. By
            default only unmistakable salt and pepper goes.
        saturation: where the sensor clips, or for a signal (low, high). By default, the ends of
            the integer type. A signal's peaks are restored; an image's matter only under blur.
        times: when each sample of a signal was taken, in any order, if the steps are uneven.
        spacing: the size of a pixel in micrometres, along each spatial axis.
        keep_details: give back the small features that the data show and the prior removed.
        noise_sample: for a signal, a stretch of the noise alone, in the same units and at the same
            rate. Noise of that spectrum is removed.
        progress: called now and then with the share done, from 0 to 1.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> round(restore(100 + 5 * rng.standard_normal((64, 64))).noise)
        5
    """
    if time_axis is None:
        (planes, dtype), channels_in_frame = as_planes(image, missing, channel_axis), channel_axis
    else:
        planes, dtype, channels_in_frame = as_series(image, missing, channel_axis, time_axis)
    is_signal = planes.ndim == (2 if time_axis is None else 3)
    if noise_sample is not None and is_signal:
        noise_sample = as_noise_sample(noise_sample, len(planes), channels_in_frame)
    options = RestoreOptions(
        noise=noise,
        strength=strength,
        prior=prior,
        method=method,
        nonnegative=nonnegative,
        blur=blur,
        upscale=upscale,
        kspace=kspace,
        tile=tile,
        outliers=outliers,
        saturation=saturation,
        spacing=spacing,
        times=times,
        keep_details=keep_details,
        noise_sample=None if noise_sample is None else np.asarray(noise_sample),
    )
    measure = partial(
        options.calibrated, full_scale=full_scale(dtype), channel_axis=channels_in_frame
    )
    method_name = options.get_method().name
    if time_axis is not None:
        planes, findings, measurement = restore_series(planes, measure, options, progress)
    elif is_lazy(planes):
        planes, findings = restore_planes_lazily(planes, measurement := measure(planes), options)
    else:
        planes, findings = restore_planes(planes, measurement := measure(planes), options, progress)
    if is_lazy(planes):
        figures = _lazy_figures(findings)
    else:
        figures = {name: read(findings) for name, (read, _) in _FIGURES.items()}
        for warning in findings.doubts:
            doubt(warning)
        findings.effort.doubt_if_failed()
    named = [axis for axis in (channel_axis, time_axis) if axis is not None]
    planes = planes[0] if channel_axis is None else planes
    return Restoration(
        image=np.moveaxis(planes, range(len(named)), named) if named else planes,
        method=method_name,
        prior=options.prior_name,
        kernel=measurement.by_products.get("kernel"),
        **figures,
    )


# The fields of a `Restoration` that come from the findings: how, and as what type.
_FIGURES: dict[str, tuple[Any, type]] = {
    "success": (attrgetter("effort.success"), bool),
    "noise": (attrgetter("noise"), float),
    "nit": (attrgetter("effort.nit"), int),
    "nfev": (attrgetter("effort.nfev"), int),
    "history": (attrgetter("effort.history"), float),
    "message": (lambda findings: "; ".join([findings.effort.message, *findings.notes]), object),
    "misfit": (attrgetter("check.misfit"), float),
    "predicted": (attrgetter("check.predicted"), float),
    "noise_kind": (lambda findings: findings.facts.get("noise_kind", "white"), object),
    "outliers": (lambda findings: findings.counts.get("outliers", 0), int),
    "details": (lambda findings: findings.counts.get("details", 0), int),
    "saturated": (lambda findings: findings.counts.get("saturated", 0), int),
}


def _lazy_figures(findings: Any) -> dict[str, Any]:
    """As arrays, since `dask.compute` can reorder a mixture of arrays and delayed values."""
    import dask
    import dask.array as da

    whole = findings.to_delayed(optimize_graph=False).item()
    return {
        name: da.from_delayed(
            dask.delayed(_figure)(whole, name), (np.nan, 2) if name == "history" else (), kind
        )
        for name, (_, kind) in _FIGURES.items()
    }


def _figure(findings: Array, name: str) -> Array:
    read, kind = _FIGURES[name]
    return np.asarray(read(findings.item()), kind)[()]
