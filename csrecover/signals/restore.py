"""Restores evenly sampled signals: fills gaps and clipped peaks, then removes blur and noise."""

from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.waveforms.denoising import coupled_if_better
from csrecover.recovery.waveforms.models import MOST_COUPLED
from csrecover.signals.channel import FilledChannel
from csrecover.signals.clicks import without_clicks
from csrecover.signals.filling import fill
from csrecover.signals.request import Request, RestoredSignal

# A shorter signal, or one with fewer known samples, has no spectrum to speak of.
_SHORTEST, _FEWEST_KNOWN = 24, 8
# Channels are taken in groups of at most so many samples, which bounds the memory.
_SAMPLES_AT_ONCE = 2**22


def restore_signals(
    values: Array, request: Request, progress: Progress | None = None, kept: slice = slice(None)
) -> RestoredSignal:
    """Floats of shape (channels, samples), with NaN where missing. `kept` is what is counted."""
    below, above = request.limits.reached(values)
    known = ~(np.isnan(values) | below | above)
    is_usable = np.array([_has_spectrum(*pair) for pair in zip(values, known, strict=True)])
    outcomes: dict[int, RestoredSignal] = {}
    for index in np.flatnonzero(~is_usable).tolist():
        outcomes[index] = request.as_image.restore(values[index], request.options.noise, True)
        if request.limits.are_stated and (below[index].any() or above[index].any()):
            doubt("too few samples lie between the limits to restore a peak; check saturation")
    usable, at_once = np.flatnonzero(is_usable), max(_SAMPLES_AT_ONCE // values.shape[1], 1)
    groups = [usable[start : start + at_once] for start in range(0, len(usable), at_once)]
    for turn, group in enumerate(groups):
        report = portion(progress, turn, len(groups))
        found = _restore_group(values[group], below[group], above[group], request, report)
        outcomes.update(zip(group, found, strict=True))
    lines = [outcomes[index] for index in range(len(values))]
    result = np.array([line.x for line in lines], values.dtype)
    if request.options.nonnegative:
        result = np.maximum(result.real, 0).astype(values.dtype)
    findings = Findings.joined([line.findings for line in lines])
    counts = {"outliers": 0, **findings.counts}
    counts["saturated"] = int((below | above)[is_usable, kept].sum())
    size, missing = values[:, kept].size, int(np.isnan(values[:, kept]).sum())
    return RestoredSignal(result, replace(findings, size=size, missing=missing, counts=counts))


def _has_spectrum(line: Array, known: Array) -> bool:
    samples = line[known]
    is_enough = len(line) >= _SHORTEST and len(samples) >= _FEWEST_KNOWN
    return is_enough and bool((samples != samples[0]).any())


def _restore_group(
    values: Array, below: Array, above: Array, request: Request, progress: Progress | None
) -> list[RestoredSignal]:
    method, indices = request.options.get_method(), range(len(values))
    filled = fill(values, below, above, method, progress)
    channels, clicks = [FilledChannel(filled, i, values[i], request) for i in indices], 0
    if request.outliers:
        filled, clicks = without_clicks(filled, method)
        channels = [FilledChannel(filled, i, values[i], request) for i in indices]
    first, *others = _together(channels) or [one.restored() for one in channels]
    if filled.is_doubtful(np.array([min(one.noise, 1) ** 2 for one in channels])):
        doubt(
            "too much is lost in a row for this signal to be predicted, so what was filled in is "
            "little better than a guess; do not rely on it"
        )
    if progress:
        progress(1.0)
    # The work that the channels shared is told with the first.
    facts = {"dictionary": filled.dictionary} if filled.blend else {}
    shared = Findings(filled.effort, first.findings.noise, counts={"outliers": clicks}, facts=facts)
    effort = filled.effort + first.findings.effort
    findings = replace(Findings.joined([shared, first.findings]), effort=effort)
    return [RestoredSignal(first.x, findings), *others]


def _together(channels: list[FilledChannel]) -> list[RestoredSignal] | None:
    """Denoised as one, if the channels have enough in common."""
    if not 1 < len(channels) <= MOST_COUPLED or not all(one.is_plain for one in channels):
        return None
    apart = float(np.mean([one.denoiser.risk for one in channels]))
    coupled = coupled_if_better(np.concatenate([one.denoiser.x for one in channels]), apart)
    if coupled is None:
        return None
    pairs = zip(channels, coupled.denoised(), strict=True)
    return [one.denoised_with(x, coupled) for one, x in pairs]
