"""Finds outliers and takes them out before restoring, since they would spoil other pixels."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.noise.photons import Photons, find_photons
from csrecover.imaging.outliers import marks
from csrecover.imaging.outliers.impulses import MEDIAN_SIDE, without_impulses
from csrecover.imaging.outliers.lone_pixels import bending, least_jump, lone_pixels, thinned
from csrecover.imaging.outliers.too_sharp import Sharpness
from csrecover.recovery.effort import Effort

# Where over this share of the pixels are too sharp, they are the noise or the kernel is wrong.
# Chosen by hand, as is the next.
_MOST_TOO_SHARP = 0.05
# A photograph has a glint or two, but not this share of lone pixels.
_MANY_LONE = 0.001
_LONE_NOTE = (
    "lone pixels that stand far out were kept, as they may be stars; --outliers removes them"
)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Planes whose extreme pixels have been replaced, or made NaN.

    Attributes:
        removed: where that is for good.
        put_back: where the result is to have the input's own value.
    """

    planes: Array
    removed: Array
    put_back: Array
    effort: Effort = field(default_factory=Effort)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Impulses:
    """Removes impulses of any value, in units where the scene's range is 1."""

    middle: float
    scale: float
    photons: Photons | None

    @classmethod
    def of(cls, planes: list[Array]) -> "_Impulses":
        stars, calm = _Stars.of(planes), [plane.copy() for plane in planes]
        for plane in calm:
            stars.remove(plane)
        photons = find_photons([plane[None] for plane in calm])
        plain = cls._ranged(planes, None)
        # Impulses can pass for photons, but the gain then exceeds the whole range of the scene.
        if photons is None or 2 * least_jump(planes) < plain.scale < photons.gain:
            return plain
        return cls._ranged([cls(0, 1, photons)._scaled(plane) for plane in planes], photons)

    @classmethod
    def _ranged(cls, planes: list[Array], photons: Photons | None) -> "_Impulses":
        known = thinned(planes)
        if not known.size:
            return cls(0, 1, None)
        middle = float(np.median(known))
        filled = (np.nan_to_num(plane, nan=middle) for plane in planes)
        smooth = thinned([ndimage.median_filter(one, MEDIAN_SIDE[one.ndim]) for one in filled])
        scene = float(np.ptp(np.quantile(smooth, [0.0005, 0.9995])))
        # A blank scene takes the range of its noise. Impulses inflate that, so the data's caps it.
        whole = float(np.ptp(np.quantile(known, [0.001, 0.999])))
        noise = min(2 * least_jump(planes), 1.05 * whole) if photons is None else 16
        return cls(middle, max(scene, noise) or float(np.ptp(known)) or 1.0, photons)

    def remove(self, plane: Array, method: Method) -> tuple[Array, Effort]:
        scaled = self._scaled(plane)
        least_noise = 0 if self.photons is None else 1 / self.scale
        solution, trust = without_impulses(scaled, method, least_noise)
        wild, doubtful = (trust < 0.5) & ~np.isnan(plane), trust < 0.95
        if self.photons is None:
            plane[doubtful] = solution.x[doubtful] * np.float64(self.scale) + self.middle
        else:
            # Mark outliers as missing. Filling them in would put fractions among whole counts.
            plane[wild] = np.nan
        return wild, solution.effort

    def _scaled(self, plane: Array) -> Array:
        if self.photons is not None:
            # Anscombe's transform, after which the noise is at most 1.
            plane = 2 * np.sqrt(np.maximum(self.photons.counts(plane) + 3 / 8, 0))
        return (plane - np.float64(self.middle)) / self.scale


@dataclass(frozen=True)
class _Stars:
    """Sets aside lone pixels that are a whole range away, so that they do not spread."""

    low: float
    high: float
    jump: float

    @classmethod
    def of(cls, planes: list[Array]) -> "_Stars":
        known = thinned(planes)
        low, high = np.quantile(known, [0.005, 0.995]) if known.size else (0, 0)
        return cls(float(low), float(high), least_jump(planes))

    def remove(self, plane: Array) -> Array:
        # In double precision, since a whole range beyond the data may not fit in single.
        jump, held = np.float64(max(self.high - self.low, self.jump)), np.zeros(plane.shape, bool)
        far = np.flatnonzero((plane > self.high + jump) | (plane < self.low - jump))
        places, values = lone_pixels(plane, far, jump, sharpness=2)
        plane.flat[places], held.flat[places] = values, True
        return held

    def are_many(self, plane: Array) -> bool:
        """Counting the fainter ones too, in the middle of a sample."""
        side, jump = round(2 ** (16 / plane.ndim)), max(self.jump, (self.high - self.low) / 4)
        plane = plane[*(slice(max(n - side, 0) // 2, (n + side) // 2) for n in plane.shape)]
        return len(lone_pixels(plane, bending(plane, jump), jump, 2)[0]) > _MANY_LONE * plane.size


@dataclass(frozen=True, eq=False)
class OutlierModel:
    """What samples showed of an image's extreme pixels, so that all its tiles agree.

    Attributes:
        mark: a value that stands for no data, though nothing says so.
        ends: the values of salt and pepper.
        detectors: one for each channel, or none.
    """

    outliers: bool | None = False
    mark: float | None = None
    ends: tuple[float, ...] = ()
    detectors: tuple[_Impulses | Sharpness | _Stars, ...] = ()
    notes: tuple[str, ...] = ()

    def apply(self, planes: Array, method: Method) -> Cleaned:
        removed, put_back = np.zeros((2, *planes.shape), bool)
        if np.iscomplexobj(planes):
            return Cleaned(planes, removed, put_back)
        planes, effort, notes = planes.copy(), Effort(), self.notes
        # The samples may have missed a void, and no arithmetic survives the largest marks.
        if (mark := self.mark or marks.huge_mark(planes)) is not None:
            doubt(
                f"the value {mark:.6g} lies far from all others, so it was taken for no data and "
                "left as it is; mark those pixels as missing to have them filled"
            )
            put_back |= planes == mark
            planes[put_back] = np.nan
        for plane, gone in zip(planes, removed, strict=True):
            gone |= marks.struck(plane, self.ends)
            plane[gone] = np.nan
        for plane, gone, held, detector in zip(
            planes, removed, put_back, self.detectors, strict=False
        ):
            if isinstance(detector, Sharpness):
                gone |= detector.remove(plane)
            elif isinstance(detector, _Stars):
                held |= (stars := detector.remove(plane))
                notes = (_LONE_NOTE,) if stars.any() else notes
            elif not np.isnan(plane).all():
                wild, spent = detector.remove(plane, method)
                gone |= wild
                effort += spent
        if self.outliers is False:
            return Cleaned(planes, np.zeros_like(removed), put_back | removed)
        return Cleaned(planes, removed, put_back, effort, notes)


def outlier_model(samples: list[Array], measurement: Measurement) -> OutlierModel:
    """From samples of shape (channels, *space)."""
    outliers, kernel = measurement.outliers, measurement.kernel
    if np.iscomplexobj(samples[0]) or min(samples[0].shape[1:]) < 3:
        if outliers:
            doubt("outliers are sought only in real images at least 3 pixels wide, so none was")
        return OutlierModel()
    model = OutlierModel(outliers, mark=marks.no_data_mark(samples))
    if model.mark is not None:
        samples = [np.where(sample == model.mark, np.nan, sample) for sample in samples]
    channels = [list(planes) for planes in zip(*samples, strict=True)]
    if outliers is not False:
        ends = marks.salt_and_pepper([plane for planes in channels for plane in planes])
        model = replace(model, ends=ends)
    if model.ends:
        channels = [[np.where(np.isin(p, ends), np.nan, p) for p in planes] for planes in channels]
    if outliers:
        return replace(model, detectors=tuple(map(_Impulses.of, channels)))
    if kernel is not None and measurement.upscale == 1:
        return replace(model, detectors=_for_blur(channels, kernel))
    stars = tuple(map(_Stars.of, channels))
    pairs = zip(stars, channels, strict=True)
    are_many = any(one.are_many(planes[len(planes) // 2]) for one, planes in pairs)
    return replace(model, detectors=stars, notes=(_LONE_NOTE,) * are_many)


def _for_blur(channels: list[list[Array]], kernel: Array) -> tuple[Sharpness, ...]:
    detectors = tuple(Sharpness.of(planes, kernel) for planes in channels)
    share = max(
        one.remove(planes[len(planes) // 2].copy()).mean()
        for one, planes in zip(detectors, channels, strict=True)
    )
    if share > _MOST_TOO_SHARP:
        doubt(
            f"{share:.0%} of the pixels are sharper than this blur allows; check the kernel, or "
            "add --outliers if they are impulses"
        )
        return ()
    return detectors
