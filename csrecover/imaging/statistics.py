"""One intensity scale and one model of the noise for a whole image, from a sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.errors import InputError
from csrecover.imaging.bands import MANY_BANDS, Bands
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.noise.banding import Banding, find_banding
from csrecover.imaging.noise.blank import find_points, is_drawing
from csrecover.imaging.noise.channels import are_colours
from csrecover.imaging.noise.estimate import estimate_noise, noise_between_frames
from csrecover.imaging.noise.photograph import byte_step, sampled_values
from csrecover.imaging.noise.photons import Photons, find_photons
from csrecover.imaging.noise.speckle import find_speckle, logarithm
from csrecover.imaging.noise.spectrum import quiet_spectrum
from csrecover.imaging.noise.white import finest_level
from csrecover.imaging.photons import LEAST_VARIANCE
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.noise import Noise, NoiseKind, patch_shape
from csrecover.recovery.options import Options
from csrecover.recovery.units import Units

# A ninth of the largest double, which leaves room for a range and for a deblurred peak.
_LARGEST = 2e307
# A share of the range. Single precision holds no fainter noise.
_LEAST_NOISE = 1e-6
# The limits below were chosen by hand.
# Pixels. A larger image is judged by samples.
_WHOLE_UP_TO = 600_000
# The side of a sample in pixels, and how many to take along each axis, by number of dimensions.
_SAMPLES = {1: (16384, 16), 2: (128, 5), 3: (32, 3)}
# A share of the range: the noise that stands for the error of a measured kernel.
KERNEL_ERROR = 0.008
# A share of the range: the grain that is a part of a clean picture.
_GRAIN = 0.01
# A share of the range: what rounding may leave on a blank background.
_BLANK = 1e-4
# With gaps in more than this share of the patches, noise cannot be told from the scene's grain.
_MOST_BROKEN = 0.9
# The variance that a model of photons claims, over the power at the finest frequencies. It is 1 or
# less in real frames.
_MOST_EXCESS = 1.5
# Under blur, restoring against noise this many times too low starts to show as grain.
_OVERLOOKED = 1.5


@dataclass(frozen=True, eq=False)
class Statistics:
    """`noise` is what to restore against, in the inner `units`; `sigma` is the level found.

    Attributes:
        photons: for photon noise, its model in the image's units. `sigma` is then its mean level.
        least: a value below which the scene is known not to go.
        overlooked: the level of the noise, if it is far above the one to restore against.
        channels: for channels that are restored one by one, those of each.
        bands: those of the channels that are restored together after all.
        banding: what to take from the data before all else.
        speckle: if set, `units` and `noise` are those of the data's logarithm, and this
            is the factor on the exponential of the result.
        changes_in_time: the noise was seen in the differences between frames.
    """

    units: Units
    noise: Noise
    sigma: float
    photons: Photons | None = None
    least: float | None = None
    overlooked: float | None = None
    channels: tuple["Statistics", ...] = ()
    bands: Bands | None = None
    banding: Banding | None = None
    speckle: float | None = None
    changes_in_time: bool = False

    @property
    def has_banding(self) -> bool:
        return any(one.banding for one in (self, *self.channels))

    @property
    def noise_kind(self) -> str:
        """The words that a result reports, such as "photon, white" or "white and banding"."""
        kinds = dict.fromkeys(one.noise.kind for one in self.channels or (self,))
        named = ", ".join(kind.value for kind in kinds if kind is not NoiseKind.NONE)
        if self.has_banding:
            return f"{named} and banding" if named else "banding"
        return named or NoiseKind.NONE.value

    @property
    def offset(self) -> float:
        return self.units.offset.real

    @property
    def scale(self) -> float:
        return self.units.scale

    def noiseless(self) -> "Statistics":
        return Statistics(self.units, Noise(_LEAST_NOISE, kind=NoiseKind.NONE), 0.0)

    def normalised(self, planes: Array) -> Array:
        precise = planes.astype(np.promote_types(planes.dtype, float), copy=False)
        return np.ascontiguousarray(self.units.inward(precise))


def samples_of(planes: Any) -> list[Any]:
    """The image itself if it is small, else equal pieces spread over it."""
    sides = planes.shape[1:]
    if prod(sides) <= _WHOLE_UP_TO:
        return [planes[:, :]]
    extent, count = _SAMPLES[len(sides)]
    spans = []
    for side in sides:
        taken = min(count, -(-side // extent))
        starts = [max(side - extent, 0) * (2 * index + 1) // (2 * taken) for index in range(taken)]
        # JPEG's blocks then lie alike in all samples.
        starts = [start - start % 16 for start in starts] if len(sides) == 2 else starts
        spans.append([slice(start, start + extent) for start in starts])
    return [planes[:, *window] for window in product(*spans)]


def statistics_of(
    samples: Sequence[Array],
    measurement: Measurement,
    options: Options,
    following: Sequence[Array] = (),
) -> Statistics:
    """From samples of shape (channels, *space), with NaN for missing pixels.

    In a time-lapse, `following` has a neighbouring frame for each sample.
    """
    values = np.concatenate([sample.ravel() for sample in samples])
    refuse_infinity(values)
    known = values[~np.isnan(values)]
    if not known.size:
        raise InputError(
            "every pixel is missing; make the mask non-zero only where a value is unknown"
        )
    is_complex = np.iscomplexobj(known)
    middle = known.size // 2
    offset = 0.0 if is_complex else float(np.partition(known, middle)[middle])
    scale = intensity_range(known.astype(complex if is_complex else float))
    plain = Statistics(Units(scale, is_complex, offset), Noise(0.0), 0.0)
    if _are_unlike(samples, measurement):
        return _by_channel(plain, samples, measurement, options, following)

    if options.noise is None:
        if measurement.compression is None and (banding := _banding(plain, samples)):
            plain, samples = replace(plain, banding=banding), list(map(banding.removed, samples))
            following = list(map(banding.removed, following))
        found = _with_noise(_Evidence(plain, samples, measurement), following)
        used = replace(found, noise=_to_restore_against(found, samples, measurement))
    else:
        noise = Noise(float(np.float32(plain.units.sigma(options.noise))))
        found = used = replace(plain, noise=noise, sigma=options.noise)
        if measurement.kernel is not None:
            found = _with_noise(_Evidence(plain, samples, measurement))
    level = max(used.noise.sigma, _LEAST_NOISE)
    is_low = found.sigma > _OVERLOOKED * options.strength * plain.units.noise(level)
    return replace(
        used,
        noise=replace(used.noise, sigma=level),
        overlooked=found.sigma if is_low and measurement.kernel is not None else None,
    )


def _are_unlike(samples: Sequence[Array], measurement: Measurement) -> bool:
    if len(samples[0]) >= MANY_BANDS:
        return True
    if len(samples[0]) != 3 or measurement.compression is not None:
        return False
    has_values = np.any([~np.isnan(sample).reshape(3, -1).all(1) for sample in samples], 0)
    return bool(has_values.all()) and not are_colours(samples)


def _by_channel(
    plain: Statistics,
    samples: Sequence[Array],
    measurement: Measurement,
    options: Options,
    following: Sequence[Array],
) -> Statistics:
    def of_channel(index: int) -> Statistics:
        own, later = ([one[index : index + 1] for one in each] for each in (samples, following))
        return statistics_of(own, measurement, options, later)

    channels = tuple(map(of_channel, range(len(samples[0]))))
    sigma = options.noise or float(np.sqrt(np.mean([channel.sigma**2 for channel in channels])))
    loudest = max(channels, key=lambda channel: channel.sigma)
    noise = Noise(sigma / plain.scale, kind=loudest.noise.kind)
    white = {
        number: (own.offset, own.units.noise(own.noise.sigma))
        for number, own in enumerate(channels)
        if own.noise.kind is NoiseKind.WHITE and own.sigma and not own.banding
    }
    bands = Bands(list(white), *np.reshape(list(white.values()), (-1, 2)).T)
    shared = bands if bands.share_a_subspace(samples) else None
    return replace(plain, noise=noise, sigma=sigma, channels=channels, bands=shared)


def _banding(plain: Statistics, samples: Sequence[Array]) -> Banding | None:
    """Unless it is a drawing's ruling, or too faint to survive rounding to bytes."""
    banding = None if np.iscomplexobj(samples[0]) else find_banding(samples, plain.scale)
    if banding is None or is_drawing(samples, plain.offset):
        return None
    step = byte_step(sampled_values(samples)) or 0
    return banding if max(banding.rows, banding.columns) > step / 2 else None


class _Evidence(NamedTuple):
    """What the tests for a kind of noise look at. `plain` has the units, and no noise yet."""

    plain: Statistics
    samples: Sequence[Array]
    measurement: Measurement

    @property
    def is_raw(self) -> bool:
        """Whether these are real values as the sensor gave them. JPEG hides their statistics."""
        return self.measurement.compression is None and not np.iscomplexobj(self.samples[0])

    @property
    def is_blurred(self) -> bool:
        return self.measurement.kernel is not None

    @property
    def noiseless(self) -> Statistics:
        return replace(self.plain, noise=Noise(0.0, kind=NoiseKind.NONE))


def _if_constant(seen: _Evidence) -> Statistics | None:
    """The least value is the greatest."""
    return seen.noiseless if np.nanmin(seen.samples) == np.nanmax(seen.samples) else None


def _if_photons(seen: _Evidence) -> Statistics | None:
    """The variance of flat patches rises along a line with their mean (Foi et al., 2008)."""
    plain, samples = seen.plain, seen.samples
    if not (seen.is_raw and (photons := find_photons(samples, seen.is_blurred))):
        return None
    if not (seen.is_blurred or photons.counted) and samples[0].ndim > 2:
        # That model takes the noise for white, so in a resampled frame its gain would be too low.
        quiet = quiet_spectrum(pieces := list(map(plain.normalised, samples)))
        if quiet and quiet.is_even and not quiet.is_white:
            return replace(plain, noise=quiet.noise, sigma=quiet.noise.sigma * plain.scale)
        # Small, bright spots can pass for noise that rises with the light, but they are not white.
        values = np.concatenate(pieces)
        unclipped = photons.in_units(plain.offset, plain.scale).variance(
            values[values < np.nanmax(values)]
        )
        if unclipped.sum() / np.isfinite(values).sum() > _MOST_EXCESS * finest_level(pieces) ** 2:
            return None
    return _with_photons(plain, samples, photons)


def _if_blurred_points(seen: _Evidence) -> Statistics | None:
    """Small objects on a blank field. The noise is what their spectrum has beyond the kernel's."""
    plain, samples, kernel = seen.plain, seen.samples, seen.measurement.kernel
    if not seen.is_raw or kernel is None or seen.measurement.upscale > 1:
        return None
    if (points := find_points(samples, kernel)) is None:
        return None
    sigma = (points.variance / points.area) ** 0.5
    on_black = np.nanmin(samples) > points.background - _LEAST_NOISE * plain.scale
    if on_black and sigma > KERNEL_ERROR * plain.scale:
        photons = Photons(points.variance / points.light, points.background, counted=True)
        return _with_photons(plain, samples, photons)
    kind = NoiseKind.WHITE if sigma > _BLANK * plain.scale else NoiseKind.NONE
    noise, least = Noise(sigma / plain.scale, kind=kind), points.background if on_black else None
    return replace(plain, noise=noise, sigma=sigma, least=least)


def _if_drawing(seen: _Evidence) -> Statistics | None:
    """A few values cover the picture, or thin strokes lie on one value."""
    is_drawn = seen.is_raw and not seen.is_blurred and is_drawing(seen.samples, seen.plain.offset)
    return seen.noiseless if is_drawn else None


def _if_speckle(seen: _Evidence) -> Statistics | None:
    """The deviation is in proportion to the mean, and the logarithm has stationary noise."""
    if not seen.is_raw or seen.is_blurred or seen.measurement.upscale > 1:
        return None
    if (speckle := find_speckle(seen.samples)) is None:
        return None
    values = sampled_values([logarithm(sample) for sample in seen.samples])
    offset, scale, noise = float(np.median(values)), intensity_range(values), speckle.noise
    curve = None if noise.curve is None else (noise.curve - [[offset], [0]]) / [[scale], [1]]
    noise = replace(noise, sigma=noise.sigma / scale, curve=curve)
    return replace(
        seen.plain,
        units=Units(scale, offset=offset),
        noise=noise,
        sigma=speckle.sigma,
        speckle=speckle.bias,
    )


# The first that passes decides. If none does, the noise is additive.
_NOISE_TESTS = (_if_constant, _if_photons, _if_blurred_points, _if_drawing, _if_speckle)
# The kinds that differences between frames can measure.
_SEEN_BETWEEN_FRAMES = (NoiseKind.NONE, NoiseKind.WHITE, NoiseKind.CORRELATED)


def _with_noise(seen: _Evidence, following: Sequence[Array] = ()) -> Statistics:
    """With the noise that is in the samples."""
    passed = (found for test in _NOISE_TESTS if (found := test(seen)))
    return next(passed, None) or _with_additive_noise(seen, following)


def _with_additive_noise(seen: _Evidence, following: Sequence[Array]) -> Statistics:
    plain, compression = seen.plain, seen.measurement.compression
    pieces, is_real = (
        list(map(plain.normalised, seen.samples)),
        not np.iscomplexobj(seen.samples[0]),
    )
    with collecting() as doubts:
        noise = estimate_noise(pieces, seen.is_blurred, compression, 1 / plain.scale)
    if following and is_real and not seen.is_blurred and noise.kind in _SEEN_BETWEEN_FRAMES:
        later = list(map(plain.normalised, following))
        if between := noise_between_frames(pieces, later, noise, not doubts):
            plain, noise, doubts = replace(plain, changes_in_time=True), between, []
    for each in doubts:
        doubt(each)
    noise = noise if noise.sigma or compression else replace(noise, kind=NoiseKind.NONE)
    # Faint marks on black would otherwise fade, if they are taken for noise.
    on_black = is_real and noise.kind is NoiseKind.WHITE and np.nanmin(seen.samples) == plain.offset
    sigma, least = plain.units.noise(noise.sigma), plain.offset if on_black else None
    return replace(plain, noise=noise, sigma=sigma, least=least)


def _with_photons(plain: Statistics, samples: Sequence[Array], photons: Photons) -> Statistics:
    """The noise to restore against is the level where most of the light is."""
    counts = photons.counts(np.concatenate(samples, dtype=float))
    mean = max(float(np.nanmean(counts)), 1e-6)
    # For Poisson counts n of mean λ, n(n − 1) has mean λ². Hot pixels are first cut down.
    counts = np.minimum(counts, photons.counts(np.array(plain.offset + plain.scale)) + 3)
    lit = max(float(np.nanmean(counts * (counts - 1))) / mean, mean)
    noise = Noise(photons.gain * (lit + LEAST_VARIANCE) ** 0.5 / plain.scale, kind=NoiseKind.PHOTON)
    least = photons.dark if photons.counted else None
    return replace(plain, noise=noise, sigma=photons.gain * mean**0.5, photons=photons, least=least)


def _to_restore_against(
    found: Statistics, samples: Sequence[Array], measurement: Measurement
) -> Noise:
    noise = found.noise
    if measurement.kernel is not None:
        return Noise(max(noise.as_white().sigma, KERNEL_ERROR), kind=noise.kind)
    if found.photons is None and (measurement.upscale > 1 or _gaps_hide_grain(noise, samples)):
        sigma = max(noise.as_white().sigma ** 2 - _GRAIN**2, 0) ** 0.5
        return Noise(sigma, kind=noise.kind if sigma else NoiseKind.NONE)
    return noise


def _gaps_hide_grain(noise: Noise, samples: Sequence[Array]) -> bool:
    gaps = np.isnan(samples)
    if not gaps.any():
        return False
    if noise.compression is not None or np.iscomplexobj(samples[0]):
        return True
    broken = ndimage.maximum_filter(gaps, (1, 1, *patch_shape(samples))).mean()
    return bool(broken > _MOST_BROKEN)


def refuse_infinity(values: Array) -> None:
    """And values so near it that their differences would be infinite."""
    if np.isinf(values).any():
        raise InputError("the image holds infinite values; mark them as missing, or make them NaN")
    if values.dtype.char in "dD" and (np.abs(values) > _LARGEST).any():
        raise InputError(
            f"the image holds values beyond {_LARGEST:.0e}, too large to compute with; divide it "
            "by a constant, or mark them as missing"
        )
