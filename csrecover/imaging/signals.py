"""Data of one axis. They go to csrecover.signals, but for channels that need a model of images."""

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import NOTHING_NOTE, Pixels
from csrecover.imaging.statistics import refuse_infinity, samples_of
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import NoiseKind
from csrecover.recovery.options import Options
from csrecover.recovery.waveforms.noise import is_tonal
from csrecover.signals.channel import FilledChannel
from csrecover.signals.error_bars import ErrorBars
from csrecover.signals.grids import grid_places
from csrecover.signals.interpolation import (
    ALIAS_WARNING,
    GUESS_WARNING,
    IN_STEP_WARNING,
    LINES_NOTE,
    is_lattice,
    through_lattice,
)
from csrecover.signals.limits import Limits
from csrecover.signals.noise import FOOLED
from csrecover.signals.options import RestoredSignal, SignalOptions
from csrecover.signals.restore import SignalRecord
from csrecover.signals.uneven import restore_uneven

# Every so many samples are enough for a typical value.
_THINNED = 7
_MARK_NOTE = (
    "the least value of the type, {:.10g}, lies far from all others and was filled as a gap"
)


@dataclass(frozen=True, eq=False)
class Signals(Measurement):
    """Channels of one axis. Each tile of a long record finds its own noise and windows.

    Attributes:
        times: of each sample, if they were given.
        errors: the error bars of the whole record, of shape (channels, samples).
        rate: samples a second.
    """

    can_tile = True
    joins_colours = False
    joins_channels = True
    # Samples: half of the longest window that sound calls for.
    reach = 2**12

    limits: Limits = field(default_factory=Limits)
    times: Array | None = None
    errors: Array | None = None
    rate: float | None = None

    def calibrate(self, samples: list[Array], options: Options) -> tuple[Array, Effort]:
        """Each channel's typical value, for a tile that has no sample of it; NaN if none has."""
        lines = [
            line[~np.isnan(line)] for line in np.concatenate([s[:, ::_THINNED] for s in samples], 1)
        ]
        return np.array(
            [np.median(line.real) if len(line) else np.nan for line in lines]
        ), self.effort

    def restore(
        self,
        planes: Array,
        calibration: Array,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        refuse_infinity(planes)
        own = self._options(options, slice(origin[0], origin[0] + planes.shape[1]))
        pixels = self.for_another_channel().as_kind(Pixels)
        router = _Router(_AsImage(pixels, options), calibration if kept else None, *kept)
        marks, times = (
            self.limits.marked_gaps(planes),
            self.times,
        )
        values = np.where(marks, np.nan, planes) if marks.any() else planes
        if times is None:
            x, findings = router.restored(values, own, progress)
        elif (places := grid_places(times)) is not None:
            x, findings = router.on_grid(values, places, own, progress)
        else:
            x, findings = restore_uneven(values, times, own, progress)
        counted = range(planes.shape[1])[router.kept]
        spots = [at for (at,) in findings.spots if at // self.upscale in counted]
        is_idle = options.noise is None and np.array_equal(x, planes)
        marked = _MARK_NOTE.format(self.limits.low)
        notes = [*findings.notes, *[marked] * bool(marks.any()), *[NOTHING_NOTE] * is_idle]
        return x, replace(
            findings,
            arrays=self.by_products,
            counts={**findings.counts, "details": len(spots)},
            spots=tuple((at + origin[0] * self.upscale,) for at in spots),
            notes=tuple(dict.fromkeys(notes)),
        )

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


@dataclass(frozen=True, eq=False)
class _Router:
    """Sends each evenly sampled channel the way that it needs.

    Attributes:
        typical: in a tile, each channel's typical value in the whole record.
        kept: the samples that are counted, which leaves out a tile's margin.
    """

    as_image: "_AsImage"
    typical: Array | None = None
    kept: slice = field(default_factory=lambda: slice(None))

    def restored(
        self, values: Array, options: SignalOptions, progress: Progress | None = None
    ) -> RestoredSignal:
        record, outcomes = SignalRecord(values, options), {}
        for row in range(len(values)):
            if outcome := self._alone(record, row, options.of_rows([row])):
                outcomes[row] = outcome
        rest = [row for row in range(len(values)) if row not in outcomes]
        for group in record.filled_groups(rest, progress):
            outcomes |= group.restored([self.as_image.if_needed(one) for one in group.channels])
        return record.joined(outcomes, self.kept)

    def on_grid(
        self, values: Array, places: Array, options: SignalOptions, progress: Progress | None
    ) -> RestoredSignal:
        """Samples at these places of an even grid are an even signal with gaps."""

        def spread(samples: Array) -> Array:
            wide = np.full((len(samples), places.max() + 1), np.nan, samples.dtype)
            wide[:, places] = samples
            return wide

        if options.errors is not None:
            options = replace(options, errors=spread(options.errors.astype(float)))
        with collecting() as doubts:
            x, findings = self.restored(spread(values), options, progress)
        missing = int(np.isnan(values).sum())
        # What is said of filled gaps does not concern places that are not returned.
        for warning in doubts:
            if missing or str(warning) not in (GUESS_WARNING, ALIAS_WARNING, IN_STEP_WARNING):
                doubt(warning)
        notes = tuple(note for note in findings.notes if missing or note != LINES_NOTE)
        findings = replace(findings, size=values.size, missing=missing, notes=notes)
        return RestoredSignal(x[:, places], findings)

    def _alone(
        self, record: SignalRecord, row: int, options: SignalOptions
    ) -> RestoredSignal | None:
        """None for an ordinary channel, which is filled and denoised with the others."""
        line = record.values[row]
        known = ~np.isnan(line)
        if self.typical is not None and not known.any() and not np.isnan(self.typical[row]):
            doubt(GUESS_WARNING)
            level = np.full(len(line) * self.as_image.pixels.upscale, self.typical[row])
            return RestoredSignal(level, Findings(Effort(), options.noise or 0.0))
        if row in record.featureless:
            return self.as_image.restore(line, options.noise, is_clipped=True)
        only_denoises = options.kernel is None and not self.as_image.is_asked_for
        if options.errors is not None and (bars := ErrorBars.of(options.errors[0])):
            options = replace(options, errors=None)
            if not only_denoises or record.is_clipped(row):
                return self._line(bars.without_worst(line), options, options.noise)
            options = replace(options, limits=Limits(are_stated=True), nonnegative=False)
            return bars.restored(
                line, options.noise, lambda x, noise: self._line(x, options, noise)
            )
        if is_lattice(known):
            shorter = replace(options, kernel=None, noise_sample=None, rate=None, errors=None)
            # A sample's spectrum is not that of every second value, but its level is.
            sample = options.noise_sample
            noise = options.noise if sample is None else float(np.std(sample))
            plain = _Router(self.as_image.plain)._line(line[known], shorter, noise)
            whole = through_lattice(plain, line)
            if only_denoises:
                return whole
            filled = self._line(np.where(known, line, whole.x), options, whole.findings.noise)
            return RestoredSignal(filled.x, replace(filled.findings, notes=whole.findings.notes))
        return None

    def _line(self, line: Array, options: SignalOptions, noise: float | None) -> RestoredSignal:
        as_image = self.as_image
        as_image = replace(
            as_image,
            options=replace(as_image.options, noise=noise, nonnegative=options.nonnegative),
        )
        x, findings = _Router(as_image).restored(line[None], replace(options, noise=noise))
        return RestoredSignal(x[0], findings)


@dataclass(frozen=True, eq=False)
class _AsImage:
    """Restores one channel as an image of one axis, with the priors and noise models of images."""

    pixels: Pixels
    options: Options

    @property
    def is_asked_for(self) -> bool:
        return self.options.prior is not None or self.pixels.upscale > 1

    @property
    def plain(self) -> "_AsImage":
        """With no blur, no enlargement and the default prior."""
        return _AsImage(
            replace(self.pixels, kernel=None, upscale=1), replace(self.options, prior=None)
        )

    def if_needed(self, channel: FilledChannel) -> RestoredSignal | None:
        """None if the channel needs nothing that only images have a model for."""
        if self.pixels.outliers and not channel.options.outliers:
            # Its spikes are gaps already, and the model of impulses would cut its narrow lines.
            return replace(self, pixels=replace(self.pixels, outliers=None)).if_needed(channel)
        if self.is_asked_for:
            return self._with_prior(channel)
        if channel.suits_windows:
            return None
        if self.pixels.kernel is not None:
            return self._with_prior(channel)
        if channel.noise.spectrum is not None and not self.pixels.outliers:
            return None
        return self._with_counts_or_impulses(channel)

    def restore(self, line: Array, noise: float | None, is_clipped: bool = False) -> RestoredSignal:
        """Under blur, `is_clipped` makes a lower bound of what reaches the upper limit."""
        pixels = self.pixels if is_clipped else replace(self.pixels, saturation=math.inf)
        options = replace(self.options, noise=noise)
        calibration, effort = pixels.calibrate(samples_of(line[None]), options)
        x, findings = pixels.restore(line[None], calibration, options)
        return RestoredSignal(x[0], replace(findings, effort=effort + findings.effort))

    def _with_prior(self, channel: FilledChannel) -> RestoredSignal:
        """An image's model fills gaps itself, and under blur it knows an upper limit."""
        below, above = channel.clipped_sides
        if below or (above and self.pixels.kernel is None):
            return self.restore(channel.values, channel.users_noise)
        noise = self.options.noise
        if channel.options.noise_sample is not None:
            return self.restore(channel.values, channel.noise.sigma * channel.units.scale)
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
        # What swings as far below zero as above it is no count, even if it is louder at times.
        is_white |= not np.iscomplexobj(line) and -np.nanmin(line) > np.nanmax(line) / 2 > 0
        return found.statistics.sigma, is_white and not has_marks


def _unclipped(channel: FilledChannel) -> Array:
    return channel.values if any(channel.clipped_sides) else channel.recorded
