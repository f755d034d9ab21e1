"""Restores evenly sampled signals: fills gaps and clipped peaks, then removes blur and noise.

The steps are offered one by one, so that a caller can take over some of the channels.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.runs import split_into_runs
from csrecover.recovery.waveforms.denoising import coupled_if_better
from csrecover.signals.channel import FilledChannel
from csrecover.signals.clicks import find_spikes, without_clicks
from csrecover.signals.filling import Filled, fill
from csrecover.signals.hum import mains_frequency
from csrecover.signals.interpolation import LINES_NOTE
from csrecover.signals.options import RestoredSignal, SignalOptions

# Samples. A shorter signal has no spectrum to speak of.
_SHORTEST = 24
# Nor has one with fewer known samples.
_FEWEST_KNOWN = 8
# Channels are taken in groups of at most so many samples, which bounds the memory.
_SAMPLES_AT_ONCE = 2**22

_HUM_NOTE = (
    "there is a steady hum at {} Hz or its harmonics, which was kept; to remove it, give a stretch "
    "of the noise alone with --noise-sample"
)


@dataclass(frozen=True, eq=False)
class ChannelGroup:
    """Channels whose gaps were filled together. `rows` are their places in the record."""

    rows: list[int]
    channels: list[FilledChannel]
    filled: Filled
    clicks: int

    def restored(self, taken: Sequence[RestoredSignal | None]) -> dict[int, RestoredSignal]:
        """By row. `taken` holds the outcome of each channel that the caller restored itself."""
        filled, together = self.filled, None if any(taken) else self._denoised_together()
        pairs = zip(taken, self.channels, strict=True)
        first, *others = together or [outcome or one.restored() for outcome, one in pairs]
        noise_shares = np.array([min(one.noise.sigma, 1) ** 2 for one in self.channels])
        if warning := filled.warning(noise_shares):
            doubt(warning)
        # The work that the channels shared is told with the first.
        own = first.findings
        shared = Findings(
            filled.effort,
            own.noise,
            counts={"outliers": self.clicks},
            facts={"dictionary": filled.names} if filled.names else {},
            notes=(*[LINES_NOTE] * bool(filled.by_lines.any()), *self._hum_notes()),
            check=Agreement(predicted=filled.predicted),
        )
        findings = replace(Findings.joined([shared, own]), effort=filled.effort + own.effort)
        return dict(zip(self.rows, [RestoredSignal(first.x, findings), *others], strict=True))

    def _hum_notes(self) -> list[str]:
        options = self.channels[0].options
        if options.rate is None or options.noise_sample is not None:
            return []
        found = {mains_frequency(x, options.rate) for x in self.filled.x}
        return [_HUM_NOTE.format(mains) for mains in found if mains]

    def _denoised_together(self) -> list[RestoredSignal] | None:
        """If there is only noise to remove, and the channels have enough in common."""
        channels = self.channels
        are_noisy = all(one.has_noise and one.options.kernel is None for one in channels)
        if len(channels) == 1 or not are_noisy:
            return None
        coupled = coupled_if_better([one.denoiser for one in channels])
        if coupled is None:
            return None
        pairs = zip(channels, coupled.denoised(), strict=True)
        return [one.denoised_with(x, coupled) for one, x in pairs]


class SignalRecord:
    """Floats of shape (channels, samples), with NaN where missing.

    Attributes:
        featureless: the rows that are too short or too flat to have a spectrum.
    """

    def __init__(self, values: Array, options: SignalOptions) -> None:
        self.values, self._options = values, options
        self._below, self._above = options.limits.reached(values)
        self._clipped = self._below | self._above
        known = ~(np.isnan(values) | self._clipped)
        self._is_usable = np.array([_has_spectrum(*row) for row in zip(values, known, strict=True)])
        self.featureless: list[int] = np.flatnonzero(~self._is_usable).tolist()
        if options.limits.are_stated and self._clipped[self.featureless].any():
            doubt("too few samples lie between the limits to restore a peak; check saturation")

    def is_clipped(self, row: int) -> bool:
        return bool(self._clipped[row].any())

    def filled_groups(self, rows: list[int], progress: Progress | None) -> Iterator[ChannelGroup]:
        at_once = max(_SAMPLES_AT_ONCE // self.values.shape[1], 1)
        runs = split_into_runs(len(rows), at_once, 0) if rows else []
        for turn, run in enumerate(runs):
            yield self._filled(rows[run.kept], portion(progress, turn, len(runs)))
            if progress:
                progress((turn + 1) / len(runs))

    def joined(
        self, outcomes: Mapping[int, RestoredSignal], kept: slice = slice(None)
    ) -> RestoredSignal:
        """From the outcome of every row. Only the samples in `kept` are counted."""
        rows, values = [outcomes[row] for row in range(len(self.values))], self.values[:, kept]
        x = np.array([row.x for row in rows], values.dtype)
        if self._options.nonnegative:
            x = np.maximum(x.real, 0).astype(values.dtype)
        findings = Findings.joined([row.findings for row in rows])
        counts = {"outliers": 0, **findings.counts}
        counts["saturated"] = int(self._clipped[self._is_usable, kept].sum())
        missing = int(np.isnan(values).sum())
        return RestoredSignal(
            x, replace(findings, size=values.size, missing=missing, counts=counts)
        )

    def _filled(self, rows: list[int], progress: Progress | None) -> ChannelGroup:
        options, values, clicks = self._options, self.values[rows], 0
        own = [options.of_rows([row]) for row in rows]
        spikes = np.zeros(values.shape, bool)
        if options.outliers and options.kernel is None:
            spikes, are_all = find_spikes(values)
            values = np.where(spikes, np.nan, values)
            own = [replace(o, outliers=None) if a else o for o, a in zip(own, are_all, strict=True)]
        below, above = self._below[rows] & ~spikes, self._above[rows] & ~spikes
        filled = fill(values, below, above, options.get_method(), progress)
        if options.outliers:
            filled, clicks = without_clicks(filled, options.get_method())
        channels = [FilledChannel(filled, i, values[i], own[i]) for i in range(len(rows))]
        return ChannelGroup(rows, channels, filled, clicks + int(spikes.sum()))


def _has_spectrum(line: Array, known: Array) -> bool:
    samples = line[known]
    is_enough = len(line) >= _SHORTEST and len(samples) >= _FEWEST_KNOWN
    return is_enough and bool((samples != samples[0]).any())
