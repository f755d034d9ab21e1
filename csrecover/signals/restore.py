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
from csrecover.recovery.runs import split_into_runs
from csrecover.recovery.waveforms.coupling import MOST_COUPLED
from csrecover.recovery.waveforms.denoising import coupled_if_better
from csrecover.signals.channel import FilledChannel
from csrecover.signals.clicks import without_clicks
from csrecover.signals.filling import Filled, fill
from csrecover.signals.options import RestoredSignal, SignalOptions

# Samples. A shorter signal has no spectrum to speak of.
_SHORTEST = 24
# Nor has one with fewer known samples.
_FEWEST_KNOWN = 8
# Channels are taken in groups of at most so many samples, which bounds the memory.
_SAMPLES_AT_ONCE = 2**22

restore_signals = None  # Until uneven.py stops importing it.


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
        if filled.is_doubtful(np.array([min(one.noise.sigma, 1) ** 2 for one in self.channels])):
            doubt(
                "too much is lost in a row for this signal to be predicted, so what was filled in "
                "is little better than a guess; do not rely on it"
            )
        # The work that the channels shared is told with the first.
        facts = {"dictionary": filled.blend.names} if filled.blend else {}
        counts, own = {"outliers": self.clicks}, first.findings
        shared = Findings(filled.effort, own.noise, counts=counts, facts=facts)
        findings = replace(Findings.joined([shared, own]), effort=filled.effort + own.effort)
        return dict(zip(self.rows, [RestoredSignal(first.x, findings), *others], strict=True))

    def _denoised_together(self) -> list[RestoredSignal] | None:
        """If there is only noise to remove, and the channels have enough in common."""
        channels = self.channels
        are_noisy = all(one.has_noise and one.options.kernel is None for one in channels)
        if not (1 < len(channels) <= MOST_COUPLED and are_noisy):
            return None
        apart = float(np.mean([one.denoiser.risk for one in channels]))
        coupled = coupled_if_better(np.concatenate([one.denoiser.x for one in channels]), apart)
        if coupled is None:
            return None
        pairs = zip(channels, coupled.denoised(), strict=True)
        return [one.denoised_with(x, coupled) for one, x in pairs]


class SignalRecord:
    """Floats of shape (channels, samples), with NaN where missing.

    Attributes:
        featureless: the rows that are too short or too flat to have a spectrum. No group has them.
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

    def filled_groups(self, progress: Progress | None) -> Iterator[ChannelGroup]:
        usable = np.flatnonzero(self._is_usable)
        at_once = max(_SAMPLES_AT_ONCE // self.values.shape[1], 1)
        runs = split_into_runs(len(usable), at_once, 0) if len(usable) else []
        for turn, run in enumerate(runs):
            yield self._filled(usable[run.kept].tolist(), portion(progress, turn, len(runs)))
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
        filled = fill(values, self._below[rows], self._above[rows], options.get_method(), progress)
        if options.outliers:
            filled, clicks = without_clicks(filled, options.get_method())
        channels = [FilledChannel(filled, i, line, options) for i, line in enumerate(values)]
        return ChannelGroup(rows, channels, filled, clicks)


def _has_spectrum(line: Array, known: Array) -> bool:
    samples = line[known]
    is_enough = len(line) >= _SHORTEST and len(samples) >= _FEWEST_KNOWN
    return is_enough and bool((samples != samples[0]).any())
