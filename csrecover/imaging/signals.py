"""Data of one axis. They go to csrecover.signals, but for channels that need a model of images."""

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import NOTHING_NOTE, Pixels
from csrecover.imaging.statistics import refuse_infinity, samples_of
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.noise import NoiseKind
from csrecover.recovery.options import Options
from csrecover.recovery.waveforms.noise import is_tonal
from csrecover.signals.channel import FilledChannel
from csrecover.signals.limits import Limits
from csrecover.signals.noise import FOOLED
from csrecover.signals.options import RestoredSignal, SignalOptions
from csrecover.signals.request import Request
from csrecover.signals.restore import SignalRecord
from csrecover.signals.uneven import Timing, grid_places, restore_timed


@dataclass(frozen=True, eq=False)
class Signals(Measurement):
    """Channels of one axis. Each tile of a long record finds its own noise and windows.

    Attributes:
        errors: the error bars of the whole record, of shape (channels, samples).
        rate: samples a second.
    """

    can_tile = True
    joins_colours = False
    joins_channels = True
    # Samples: half of the longest window that sound calls for.
    reach = 2**12

    limits: Limits = field(default_factory=Limits)
    timing: Timing | None = None
    errors: Array | None = None
    rate: float | None = None

    def restore(
        self,
        planes: Array,
        calibration: None,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        refuse_infinity(planes)
        own = self._options(options, slice(origin[0], origin[0] + planes.shape[1]))
        as_image = _AsImage(self.for_another_channel().as_kind(Pixels), options, origin)
        if self.timing is None:
            x, findings = _restore_even(planes, own, as_image, progress, *kept)
        elif (places := grid_places(self.timing.times)) is not None:
            x, findings = _restore_on_grid(planes, places, own, as_image, progress)
        else:
            request = Request(
                options, self.kernel, self.limits, self.outliers, as_image.is_asked_for
            )
            x, findings = restore_timed(planes, self.timing, request, progress)
        is_idle = options.noise is None and np.array_equal(x, planes)
        notes = tuple(dict.fromkeys([*findings.notes, *[NOTHING_NOTE] * is_idle]))
        return x, replace(findings, arrays=self.by_products, notes=notes)

    def _options(self, options: Options, span: slice) -> SignalOptions:
        return SignalOptions(
            **{one.name: getattr(options, one.name) for one in fields(Options)},
            kernel=self.kernel,
            limits=self.limits,
            outliers=self.outliers,
            errors=None if self.errors is None else self.errors[:, span],
            noise_sample=getattr(options, "noise_sample", None),
            rate=self.rate or getattr(options, "rate", None),
        )


@dataclass(frozen=True, eq=False)
class TimedSignals(Signals):
    """Any sample may lie next to any other, so they are restored in one piece."""

    can_tile = False


def _restore_even(
    values: Array,
    options: SignalOptions,
    as_image: "_AsImage",
    progress: Progress | None,
    kept: slice = slice(None),
) -> RestoredSignal:
    record = SignalRecord(values, options)
    outcomes = {
        row: as_image.restore(values[row], options.noise, is_clipped=True)
        for row in record.featureless
    }
    for group in record.filled_groups(progress):
        outcomes |= group.restored([as_image.if_needed(one) for one in group.channels])
    return record.joined(outcomes, kept)


def _restore_on_grid(
    values: Array,
    places: Array,
    options: SignalOptions,
    as_image: "_AsImage",
    progress: Progress | None,
) -> RestoredSignal:
    """Samples at these places of an even grid are an even signal with gaps."""

    def spread(samples: Array) -> Array:
        wide = np.full((len(samples), places.max() + 1), np.nan, samples.dtype)
        wide[:, places] = samples
        return wide

    if options.errors is not None:
        options = replace(options, errors=spread(options.errors.astype(float)))
    x, findings = _restore_even(spread(values), options, as_image, progress)
    missing = int(np.isnan(values).sum())
    return RestoredSignal(x[:, places], replace(findings, size=values.size, missing=missing))


@dataclass(frozen=True, eq=False)
class _AsImage:
    """Restores one channel as an image of one axis, with the priors and noise models of images."""

    pixels: Pixels
    options: Options
    origin: tuple[int, ...]

    @property
    def is_asked_for(self) -> bool:
        return self.options.prior is not None or self.pixels.upscale > 1

    def if_needed(self, channel: FilledChannel) -> RestoredSignal | None:
        """None if the channel needs nothing that only images have a model for."""
        if self.is_asked_for:
            return self._with_prior(channel)
        if channel.suits_windows:
            return None
        if self.pixels.kernel is not None:
            return self._with_prior(channel)
        return self._with_counts_or_impulses(channel)

    def restore(self, line: Array, noise: float | None, is_clipped: bool = False) -> RestoredSignal:
        """Under blur, `is_clipped` makes a lower bound of what reaches the upper limit."""
        pixels = self.pixels if is_clipped else replace(self.pixels, saturation=math.inf)
        options = replace(self.options, noise=noise)
        calibration, effort = pixels.calibrate(samples_of(line[None]), options)
        x, findings = pixels.restore(line[None], calibration, options, self.origin)
        return RestoredSignal(x[0], replace(findings, effort=effort + findings.effort))

    def _with_prior(self, channel: FilledChannel) -> RestoredSignal:
        """An image's model fills gaps itself, and under blur it knows an upper limit."""
        below, above = channel.clipped_sides
        if below or (above and self.pixels.kernel is None):
            return self.restore(channel.values, channel.users_noise)
        noise = self.options.noise
        if noise is None:
            # An image's estimate takes tones for noise.
            level, is_white = self._noise_in(_unclipped(channel))
            if (is_white or channel.suits_windows) and level > FOOLED * channel.users_noise:
                noise = channel.users_noise
        if channel.suits_windows and self.options.prior is None:
            return self.restore(channel.values, noise)
        return self.restore(channel.recorded, noise, is_clipped=True)

    def _with_counts_or_impulses(self, channel: FilledChannel) -> RestoredSignal | None:
        """None if the noise is only white, or if what was removed is a tone and so no noise."""
        line, outliers = _unclipped(channel), self.pixels.outliers
        if not outliers and self._noise_in(line)[1]:
            return None
        found = self.restore(line, self.options.noise)
        if not is_tonal(np.nan_to_num(line - found.x) / channel.units.scale):
            return found
        return self.restore(line, channel.users_noise) if outliers else None

    def _noise_in(self, line: Array) -> tuple[float, bool]:
        """The level that it finds, and whether that is all: no photon counts, and no impulses."""
        with collecting():
            found = self.pixels.calibrate(samples_of(line[None]), self.options)[0]
            cleaned = found.whole or found.outliers.apply(line[None], self.options.get_method())
        # The ends of a clean signal's highest and lowest steps can pass for salt and pepper.
        is_lone = (line != np.roll(line, 1)) & (line != np.roll(line, -1))
        has_marks = cleaned.put_back.any() or (cleaned.removed & is_lone).any()
        is_white = found.statistics.noise.kind in (NoiseKind.WHITE, NoiseKind.NONE)
        return found.statistics.sigma, is_white and not has_marks


def _unclipped(channel: FilledChannel) -> Array:
    return channel.values if any(channel.clipped_sides) else channel.recorded
