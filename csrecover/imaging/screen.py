"""Takes out, before restoring, the pixels that are no measurement of the scene."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.imaging import extremes
from csrecover.imaging.measurement import Measurement
from csrecover.recovery.images.continuation import Solution
from csrecover.recovery.images.impulses import MEDIAN_SIDE, without_impulses

# Where more pixels than this are too sharp, they are the noise or the kernel is wrong.
_MOST_TOO_SHARP = 0.02
_LONE_NOTE = (
    "lone pixels that stand far out were kept, as they may be stars; --outliers removes them"
)


@dataclass(frozen=True, eq=False)
class Screened:
    """Attributes:
    planes: with outliers replaced or made NaN.
    removed: where that was done.
    put_back: where the result is to have the input's own value.
    work: the runs of the engine that it took.
    """

    planes: Vector
    removed: Vector
    put_back: Vector
    work: tuple[Solution, ...] = ()


@dataclass(frozen=True, eq=False)
class Screen:
    """What samples showed of an image's extreme pixels, so that all its tiles agree.

    Attributes:
        mark: a value that stands for no data, though nothing says so.
        ends: the values of salt and pepper.
        jumps: for each channel, the least that a pixel which is too sharp stands out.
        ranges: for each channel, the median and the range, if impulses are to be removed.
    """

    measurement: Measurement
    mark: float | None = None
    ends: tuple[float, ...] = ()
    jumps: tuple[float, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()

    def apply(self, planes: Vector, method: Method) -> Screened:
        removed, put_back = np.zeros((2, *planes.shape), bool)
        if self.mark is None and not (self.ends or self.jumps or self.ranges):
            return Screened(planes, removed, put_back)
        planes, work = planes.copy(), []
        if self.mark is not None:
            put_back |= planes == self.mark
            planes[put_back] = np.nan
        for channel, plane in enumerate(planes):
            if self.ends:
                removed[channel] = extremes.struck(plane, self.ends)
                plane[removed[channel]] = np.nan
            if self.jumps:
                assert self.measurement.kernel is not None
                at, values = extremes.too_sharp(plane, self.measurement.kernel, self.jumps[channel])
                plane.flat[at], removed[channel].flat[at] = values, True
            if self.ranges and not np.isnan(plane).all():
                middle, scale = self.ranges[channel]
                scaled = (plane - middle) / scale
                solution, trust = without_impulses(scaled, method)
                removed[channel] |= (trust < 0.5) & ~np.isnan(plane)
                # Adding only the change keeps the digits that single precision would drop.
                changed = plane + (1 - trust > 1e-3) * (solution.x - scaled) * scale
                plane[:] = np.where(trust < 0.5, solution.x * scale + middle, changed)
                work.append(solution)
        if self.measurement.outliers is False:
            return Screened(planes, np.zeros_like(removed), put_back | removed)
        return Screened(planes, removed, put_back, tuple(work))


def screen_for(samples: list[Vector], measurement: Measurement) -> Screen:
    """From samples of shape (channels, *space)."""
    screen = Screen(measurement)
    values = np.concatenate([sample[~np.isnan(sample)] for sample in samples])
    if np.iscomplexobj(values) or not values.size or min(samples[0].shape[1:]) < 3:
        if measurement.outliers:
            doubt("outliers are looked for in real images at least 3 pixels wide, so none was")
        return screen
    if (mark := extremes.no_data_mark(values)) is not None:
        doubt(
            f"the value {mark:.6g} lies far from all others, so it was taken for no data and left "
            "as it is; mark those pixels as missing to have them filled"
        )
        screen = replace(screen, mark=mark)
        samples = [np.where(sample == mark, np.nan, sample) for sample in samples]
    channels = [list(planes) for planes in zip(*samples, strict=True)]
    if measurement.outliers is not False:
        ends = extremes.salt_and_pepper([plane for planes in channels for plane in planes])
        screen = replace(screen, ends=ends)
    if measurement.outliers:
        return replace(screen, ranges=tuple(map(_middle_and_range, channels)))
    if measurement.kernel is not None:
        jumps = _jumps_under_blur(channels, measurement.kernel) if measurement.upscale == 1 else ()
        return replace(screen, jumps=jumps)
    if measurement.outliers is None and not screen.ends and any(map(_has_lone_pixels, channels)):
        return replace(screen, notes=(_LONE_NOTE,))
    return screen


def _middle_and_range(planes: list[Vector]) -> tuple[float, float]:
    """The range is the scene's, which a median leaves, plus what noise adds to it."""
    known = np.concatenate([plane[~np.isnan(plane)] for plane in planes])
    middle = float(np.median(known)) if known.size else 0.0
    filled = (np.nan_to_num(plane, nan=middle) for plane in planes)
    smooth = [ndimage.median_filter(plane, MEDIAN_SIDE[plane.ndim]).ravel() for plane in filled]
    scene = float(np.ptp(np.quantile(np.concatenate(smooth), [0.0005, 0.9995])))
    return middle, max(scene, 2 * extremes.least_jump(planes)) or float(np.ptp(known)) or 1.0


def _jumps_under_blur(channels: list[list[Vector]], kernel: Vector) -> tuple[float, ...]:
    """None if the samples hold too many pixels that are too sharp."""
    jumps = tuple(map(extremes.least_jump, channels))
    for planes, jump in zip(channels, jumps, strict=True):
        count = sum(len(extremes.too_sharp(plane, kernel, jump)[0]) for plane in planes)
        if count > max(_MOST_TOO_SHARP * sum(plane.size for plane in planes), 1):
            return ()
    return jumps


def _has_lone_pixels(planes: list[Vector]) -> bool:
    """A photograph has a glint or two; these are many, or beyond all else in the picture."""
    step = 1 + sum(plane.size for plane in planes) // 20_000
    values = np.concatenate([plane.ravel()[::step] for plane in planes])
    if np.isnan(values).all():
        return False
    low, high = np.nanquantile(values, [0.005, 0.995])
    jump, count = max(extremes.least_jump(planes), 0.25 * (high - low)), 0
    for plane in planes:
        at, typical = extremes.lone_pixels(plane, jump, sharpness=2)
        if (np.abs(plane.flat[at] - typical) > max(high - low, jump)).any():
            return True
        count += len(at)
    return count > 0.001 * sum(plane.size for plane in planes)
