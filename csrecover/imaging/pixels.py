"""Data that are pixels: from their values to a data term, and back to their units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.imaging.blur.ringing import doubt_if_ringing
from csrecover.imaging.blur.sharpness import BLUR_NOTE, is_plainly_blurred
from csrecover.imaging.check import CheckedSolution, checked, misfit_of
from csrecover.imaging.jpeg.passes import for_jpeg
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.noise.photons import Photons
from csrecover.imaging.noise.speckle import logarithm
from csrecover.imaging.outliers.detection import Cleaned, OutlierModel, outlier_model
from csrecover.imaging.photons import (
    LEAST_VARIANCE,
    Counts,
    denoise_counts,
    local_mean,
    with_counted_details,
    with_light_kept,
)
from csrecover.imaging.statistics import KERNEL_ERROR, Statistics, refuse_infinity, statistics_of
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.check.figures import Agreement, misfit
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.data.clipped import Clipped
from csrecover.recovery.data.frames import over_frames
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import Noise, NoiseKind
from csrecover.recovery.operators.sampling import enlarge
from csrecover.recovery.operators.weighted import Weighted
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import BLURRED_VOLUME, Schedule
from csrecover.recovery.units import Units

# A share of the range: half a grey level of 255.
_INVISIBLE = 0.002
NOTHING_NOTE = (
    "next to no noise was found, so there was nothing to remove; to smooth it all the same, give "
    "a level with --noise"
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """`whole` is the image without its outliers, if the samples were all of it."""

    outliers: OutlierModel
    statistics: Statistics
    whole: Cleaned | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Pixels(Measurement):
    can_tile = True
    joins_colours = True
    joins_bands = True

    def calibrate(
        self, samples: list[Array], options: Options, following: Sequence[Array] = ()
    ) -> tuple[Calibration, Effort]:
        """In a time-lapse, `following` has a neighbouring frame for each sample."""
        for sample in samples:
            refuse_infinity(sample)
        outliers = outlier_model(samples, self)
        cleaned = [outliers.apply(sample, options.get_method()) for sample in samples]
        statistics = statistics_of([one.planes for one in cleaned], self, options, following)
        whole = replace(cleaned[0], effort=Effort()) if len(cleaned) == 1 else None
        effort = sum((one.effort.without_history() for one in cleaned), self.effort)
        notes = (BLUR_NOTE,) * self._has_untold_blur([one.planes for one in cleaned])
        return Calibration(outliers, statistics, whole, notes), effort

    def _has_untold_blur(self, samples: list[Array]) -> bool:
        is_picture = samples[0].ndim == 3 and not np.iscomplexobj(samples[0])
        return is_picture and self.is_direct and self.found is None and is_plainly_blurred(samples)

    def restore(
        self,
        planes: Array,
        calibration: Calibration,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        cleaned = self.cleaned(planes, calibration, options)
        solution = self.solve(cleaned.planes, calibration, options, origin, progress)
        return self.finished(planes, cleaned, solution, calibration, options, origin, kept)

    def cleaned(self, planes: Array, calibration: Calibration, options: Options) -> Cleaned:
        if calibration.whole is not None and calibration.whole.planes.shape == planes.shape:
            return calibration.whole
        refuse_infinity(planes)
        return calibration.outliers.apply(planes, options.get_method())

    def solve(
        self,
        cleaned: Array,
        calibration: Calibration,
        options: Options,
        origin: tuple[int, ...],
        progress: Progress | None,
    ) -> CheckedSolution:
        options = replace(options, nonnegative=self._is_nonnegative(cleaned, options))
        statistics = calibration.statistics
        solution = restore_pixels(cleaned, self, options, statistics, origin, progress)
        if not self.is_direct:
            return CheckedSolution(**vars(solution))

        def restorer(
            planes: Array, options: Options, statistics: Statistics, schedule: Schedule
        ) -> Solution:
            return restore_pixels(
                planes, replace(self, schedule=schedule), options, statistics, origin
            )

        return checked(solution, cleaned, self.frames, restorer, options, statistics)

    def _is_nonnegative(self, cleaned: Array, options: Options) -> bool:
        # What saturates is light, and that bound is what prevents ringing around a lamp.
        is_light = self.clipped(cleaned) is not None and not (cleaned < 0).any()
        return options.nonnegative or is_light

    def finished(
        self,
        planes: Array,
        cleaned: Cleaned,
        solution: CheckedSolution,
        calibration: Calibration,
        options: Options,
        origin: tuple[int, ...],
        kept: tuple[slice, ...],
    ) -> tuple[Array, Findings]:
        """The image with the pixels put back that were only set aside, and what it came to."""
        statistics, clipped = calibration.statistics, self.clipped(cleaned.planes)
        if self.kernel is not None and not np.iscomplexobj(planes):
            is_nonnegative = self._is_nonnegative(cleaned.planes, options)
            doubt_if_ringing(cleaned.planes, solution.x, is_nonnegative)
        if cleaned.put_back.any():
            block = np.ones((1, *[self.upscale] * (planes.ndim - 1)), bool)
            back, values = (np.kron(one, block) for one in (cleaned.put_back, planes))
            solution.x[back] = values[back]
        masks = {"outliers": cleaned.removed, "saturated": clipped}
        counts = {k: 0 if v is None else int(v[:, *kept].sum()) for k, v in masks.items()}
        spots = _spots_within(solution, kept, origin, self.upscale)
        missing, kind = int(np.isnan(planes[:, *kept]).sum()), statistics.noise.kind
        is_faint = options.noise is None and solution.noise < _INVISIBLE * statistics.scale
        is_quiet = kind is NoiseKind.NONE or (kind is NoiseKind.WHITE and is_faint)
        is_idle = (
            self.is_direct
            and is_quiet
            and not statistics.has_banding
            and not (missing or counts["outliers"])
        )
        findings = Findings(
            effort=cleaned.effort.without_history() + solution.effort,
            noise=solution.noise,
            size=planes[:, *kept].size,
            missing=missing,
            counts={**counts, "details": len(spots)},
            spots=spots,
            facts={
                "noise_kind": (
                    statistics if solution.is_denoised else statistics.noiseless()
                ).noise_kind,
                **_sensor(statistics),
            },
            arrays=self.by_products,
            notes=(*cleaned.notes, *solution.notes, *[NOTHING_NOTE] * is_idle, *calibration.notes),
            check=solution.check,
        )
        return solution.x, findings


def _spots_within(
    solution: Solution, kept: tuple[slice, ...], origin: tuple[int, ...], upscale: int
) -> tuple[tuple[int, ...], ...]:
    """The details outside a tile's margin, in pixels of the whole result."""
    return tuple(
        tuple(at + start * upscale for at, start in zip(spot, origin, strict=False))
        for spot in solution.spots.tolist()
        if all(s.start <= at // upscale < s.stop for at, s in zip(spot, kept, strict=False))
    )


def _sensor(statistics: Statistics) -> dict[str, float]:
    photons = statistics.photons
    return {"gain": float(photons.gain), "dark_level": float(photons.dark)} if photons else {}


# The limits below were chosen by hand.
# Ranges above the median, from which an object is far brighter than the scene.
_BRIGHT = 4.0
# Ranges below its darkest datum, which the scene is then taken not to pass.
_UNDERSHOOT = 0.15
# No datum's variance is taken for less than this share of the typical one.
_LEAST_SHARE = 0.05
# A result with this many times the steps between pixels that the data have is all grain.
_AMPLIFIED = 1.5


def restore_pixels(
    planes: Array,
    measurement: Measurement,
    options: Options,
    statistics: Statistics,
    origin: tuple[int, ...] = (0, 0, 0),
    progress: Progress | None = None,
) -> Solution:
    """`planes` holds NaN where pixels are missing, and starts at `origin` in the whole image."""
    refuse_infinity(planes)
    if statistics.banding:
        planes = statistics.banding.removed(planes)
    is_plain = measurement.is_direct
    is_clean = is_plain and statistics.noise.kind is NoiseKind.NONE
    if statistics.channels:
        solution = _by_channel(planes, measurement, options, statistics, origin, progress)
    elif is_clean and not np.isnan(planes).any():
        solution = Solution(planes, Effort())
    elif statistics.speckle:
        unbounded = replace(options, nonnegative=False)
        solution = _fit(logarithm(planes), measurement, unbounded, statistics, origin, progress)
        solution = replace(solution, x=statistics.speckle * np.exp(solution.x))
    elif statistics.photons and is_plain:
        solution = _denoise_photons(
            planes, statistics.photons, options, statistics, origin, measurement.frames, progress
        )
    else:
        solution = _fit(planes, measurement, options, statistics, origin, progress)
    image = _in_type(solution.x, planes.dtype)
    if is_clean:
        np.copyto(image, planes, where=~np.isnan(planes))
    if options.nonnegative:
        image[:] = np.maximum(image.real, 0)
    if statistics.overlooked and _roughness(image) > _AMPLIFIED * _roughness(planes):
        doubt(
            f"the image's noise is about {statistics.overlooked:.3g}, more than was allowed for, "
            "so deblurring has amplified it; raise noise or strength, or leave both out"
        )
    check = Agreement(misfit_of(planes, image, statistics)) if is_plain else solution.check
    return replace(solution, x=image, noise=statistics.sigma, check=check)


def _in_type(x: Array, dtype: np.dtype) -> Array:
    """A value beyond the type's range becomes its largest, with a warning."""
    with np.errstate(over="ignore"):
        image = x.astype(dtype)
    if not np.isinf(image).any():
        return image
    doubt(f"some restored values are too large for {dtype}, and were clipped; give float64 data")
    return np.nan_to_num(image)


def _by_channel(
    planes: Array,
    measurement: Measurement,
    options: Options,
    statistics: Statistics,
    origin: tuple[int, ...],
    progress: Progress | None,
) -> Solution:
    """Any spectral bands together, and every other channel by itself."""
    bands, channels = statistics.bands, np.split(planes, len(statistics.channels))
    together = bands.numbers if bands else []
    alone = [number for number in range(len(channels)) if number not in together]
    count, parts = len(alone) + bool(bands), []
    for index, number in enumerate(alone):
        own, report = statistics.channels[number], portion(progress, index, count)
        parts.append(restore_pixels(channels[number], measurement, options, own, origin, report))
    if not bands:
        return Solution.joined(parts)
    scale = max(
        statistics.channels[n].scale / s for n, s in zip(together, bands.sigmas, strict=True)
    )
    shared = Statistics(Units(float(scale)), Noise(float(1 / scale)), 1.0)
    # Each band has its own zero, so a bound is left to the caller.
    unbounded, report = replace(options, nonnegative=False), portion(progress, len(alone), count)
    found = _fit(bands.whitened(planes), measurement, unbounded, shared, origin, report, True)
    solution = Solution.joined([replace(found, x=bands.unwhitened(found.x)), *parts])
    return replace(solution, x=solution.x[np.argsort([*together, *alone])])


def _denoise_photons(
    planes: Array,
    photons: Photons,
    options: Options,
    statistics: Statistics,
    origin: tuple[int, ...],
    frames: int,
    progress: Progress | None,
) -> Solution:
    counts = photons.counts(planes.astype(float)).astype(np.float32)
    typical, bright = photons.counts(statistics.offset + np.array([0, statistics.scale])).tolist()
    solution = denoise_counts(Counts(counts, typical, bright, origin, frames), options, progress)
    if options.keep_details:
        solution = with_counted_details(solution, counts, options, frames)
    means = np.maximum(solution.x, 0) if photons.counted else solution.x
    means = with_light_kept(means, np.nan_to_num(counts - means))
    return replace(solution, x=photons.dark + photons.gain * means.astype(float))


def _fit(
    planes: Array,
    measurement: Measurement,
    options: Options,
    statistics: Statistics,
    origin: tuple[int, ...],
    progress: Progress | None,
    is_spectral: bool = False,
) -> Solution:
    data = statistics.normalised(planes)
    unknown = np.isnan(data)
    lower = _lower_bound(data, measurement, options, statistics)
    weights = _weights(data, statistics)
    data[unknown] = 0
    operator = measurement.operator(data, ~unknown if unknown.any() else None)
    corner = tuple(start * measurement.upscale for start in origin)
    is_colour = len(planes) == 3 * measurement.frames
    domain = Domain.in_space(operator.shape, corner, is_colour=is_colour, is_spectral=is_spectral)
    gaussian = Gaussian(
        operator if weights is None else Weighted(operator, weights),
        data if weights is None else weights * data,
        statistics.noise,
        options.strength,
        lower,
        domain,
        statistics.photons.gain / statistics.scale if statistics.photons else 0.0,
    )
    gaussian = over_frames(gaussian, measurement.frames)
    term, prior = for_jpeg(gaussian, options.prior_on(gaussian.domain))
    if (clipped := measurement.clipped(planes)) is not None:
        term = Clipped(gaussian, clipped)
    is_blurred_volume = measurement.kernel is not None and domain.dimensions == 3
    schedule = BLURRED_VOLUME if is_blurred_volume else measurement.schedule
    start = operator.guess(data).reshape(gaussian.domain.shape)
    # JPEG's blocks and ringing would pass for small features.
    keep_details = options.keep_details and not statistics.noise.kind.has_artefacts
    method = options.get_method()
    solution = reconstruct(term, prior, schedule, method, start, None, progress, keep_details)
    solution = solution.folded(gaussian.domain)
    x, base = operator.crop(solution.x), np.array(statistics.offset)
    residual = data - operator.forward(solution.x)
    # A clipped pixel is only a bound, which the scene may pass.
    is_exact = ~unknown if clipped is None else ~(unknown | clipped)
    check = Agreement(misfit(residual[is_exact], statistics.sigma / statistics.scale))
    if light := _light(statistics):
        lost = enlarge(residual * is_exact / light.gain, measurement.upscale)
        x = light.dark + light.gain * with_light_kept(light.counts(x), lost)
    if measurement.upscale == 1:
        # Adding only the change keeps the digits that single precision would drop.
        x, base = x - data, np.where(unknown, statistics.offset, planes)
    return replace(
        solution.cropped(operator), x=base + x * np.float64(statistics.scale), check=check
    )


def _light(statistics: Statistics) -> Photons | None:
    """For an image whose light is to be kept, the zero and a unit of it in the normalised data."""
    if statistics.photons:
        return statistics.photons.in_units(statistics.offset, statistics.scale)
    if statistics.least is not None:
        return Photons(
            statistics.noise.sigma, (statistics.least - statistics.offset) / statistics.scale
        )
    return None


def _weights(data: Array, statistics: Statistics) -> Array | None:
    """The typical deviation of the noise over that of each datum, where they differ."""
    if statistics.photons is None:
        return None
    photons = statistics.photons.in_units(statistics.offset, statistics.scale)
    typical = statistics.noise.sigma**2
    least = max(LEAST_VARIANCE * photons.gain**2, _LEAST_SHARE * typical, KERNEL_ERROR**2)
    return np.sqrt(typical / (photons.variance(local_mean(data)) + least), dtype=np.float32)


def _lower_bound(
    data: Array, measurement: Measurement, options: Options, statistics: Statistics
) -> float | None:
    """In the units of the normalised data."""
    values = [0.0 if options.nonnegative else None, statistics.least]
    bounds = [
        (value - statistics.offset) / statistics.scale for value in values if value is not None
    ]
    if measurement.kernel is not None and not np.iscomplexobj(data) and (data > _BRIGHT).any():
        # Without this, the ringing around a bright object is deeper than the scene's whole range.
        bounds.append(float(np.nanmin(data)) - _UNDERSHOOT)
    return max(bounds, default=None)


def _roughness(planes: Array) -> float:
    steps = np.abs(np.diff(planes, axis=int(np.argmax(planes.shape[1:])) + 1))
    steps = steps[~np.isnan(steps)]
    return float(np.median(steps)) if steps.size else np.nan
