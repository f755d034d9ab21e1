"""Signals that were sampled at uneven times."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import from_matrix
from csrecover.recovery.operators.matrix import Matrix
from csrecover.recovery.options import Options
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Measurements
from csrecover.signals.filling import standardising
from csrecover.signals.lines import Lines
from csrecover.signals.options import RestoredSignal, SignalOptions

# Times within this share of a step of their places are on a grid.
_ON_GRID = 0.03
# A grid has at most so many points for each sample.
_SPARSEST = 8
# Lines are sought in at most so many samples, beyond which their fit would take minutes.
_MOST_FOR_LINES = 20_000
_FEWEST = 12
# An estimate of the noise may be low by this factor. Below this share of the signal there is none.
_LEEWAY, _FAINTEST = 1.2, 1e-4


@dataclass(frozen=True, eq=False)
class Timing:
    """The time of each sample, in any order, and perhaps the error of each value."""

    times: Array
    errors: Array | None = None


def grid_places(times: Array) -> Array | None:
    """Each time's place on an even grid that holds them all, if there is such a grid.

    Steps that drift slowly, as a spectrometer's do, or that were rounded in print, count as even.
    """
    order = np.argsort(times, kind="stable")
    steps, ranks = np.diff(times[order]), np.argsort(order)
    if len(steps) < 2 or _are_even(steps):
        return ranks
    if steps.min() <= 0:
        return None
    unit = np.median(steps[steps < 1.5 * steps.min()])
    counts = np.rint(steps / unit)
    if counts.sum() > _SPARSEST * len(times) or np.abs(steps / unit - counts).max() > 2 * _ON_GRID:
        return None
    return np.r_[0, counts.cumsum()].astype(int)[ranks]


def are_in_step(places: Array | None) -> bool:
    """Whether `grid_places` found the samples evenly spaced, and in order one way or the other."""
    return places is not None and bool((np.abs(np.diff(places)) == 1).all())


def _are_even(steps: Array) -> bool:
    if np.abs(steps - ndimage.median_filter(steps, 5)).max() <= 2 * _ON_GRID * np.median(steps):
        return bool(steps.min() > 0 and np.abs(np.diff(steps) / steps[1:]).max() < 0.25)
    # Rounding leaves steps of two sizes, both common, and no time a whole quantum out of place.
    quantum, is_long = np.ptp(steps), steps > steps.mean()
    has_two_sizes = np.ptp(steps[is_long]) + np.ptp(steps[~is_long]) < 1e-3 * quantum
    has_two_sizes &= abs(steps.min() / quantum - round(steps.min() / quantum)) < 1e-3
    # A coarse clock repeats itself, and its samples are in order all the same.
    is_close = steps.min() == 0 or np.abs(np.cumsum(steps - steps.mean())).max() < quantum
    is_mixed = min(is_long.sum(), (~is_long).sum()) > 2
    return bool(has_two_sizes and is_mixed and is_close)


def restore_timed(values: Array, timing: Timing, request: Any, progress: Any) -> RestoredSignal:
    options = SignalOptions(
        **{one.name: getattr(request.options, one.name) for one in fields(Options)},
        kernel=request.kernel,
        limits=request.limits,
        outliers=request.outliers,
        errors=timing.errors,
    )
    return restore_uneven(values, timing.times, options, progress)


def restore_uneven(
    values: Array, times: Array, options: SignalOptions, progress: Progress | None = None
) -> RestoredSignal:
    """Floats of shape (channels, samples), at `times` that lie on no grid, in any order."""
    if options.kernel is not None or options.prior is not None or options.outliers:
        raise InputError(
            "blur, outliers and prior need evenly spaced samples; drop those, or the times"
        )
    order, missing = np.argsort(times, kind="stable"), int(np.isnan(values).sum())
    below, above = options.limits.reached(values)
    result, parts = np.empty_like(values), []
    for index, line in enumerate(values):
        report = portion(progress, index, len(values))
        known = ~(np.isnan(line) | below[index] | above[index])[order]
        errors = None if options.errors is None else options.errors[index][order]
        result[index, order], found = _restore_line(
            times[order], line[order], known, errors, options, report
        )
        parts.append(found)
    # Clipped samples took no part in the fit, but they bound it.
    result[above] = np.maximum(result[above], values[above])
    result[below] = np.minimum(result[below], values[below])
    if options.nonnegative:
        result = np.maximum(result.real, 0).astype(values.dtype)
    counts = {"outliers": 0, "saturated": int((below | above).sum())}
    findings = replace(Findings.joined(parts), size=values.size, missing=missing, counts=counts)
    return RestoredSignal(result, findings)


def _restore_line(
    times: Array,
    line: Array,
    known: Array,
    errors: Array | None,
    options: SignalOptions,
    progress: Progress | None,
) -> RestoredSignal:
    """Lines, if they leave only noise. Otherwise a curve on a grid, through what they leave."""
    if not known.any():
        raise InputError("every sample is missing; mark only the values that are unknown")
    if len(np.unique(times[known])) < _FEWEST or (line[known] == line[known][0]).all():
        doubt("too few distinct samples to find their noise, so they were kept as they are")
        between = np.interp(times, times[known], line[known])
        return RestoredSignal(np.where(known, line, between), Findings(Effort(), 0.0))
    if options.noise == 0 and known.all():
        return RestoredSignal(line, Findings(Effort(), 0.0))
    units = standardising(line[known])
    y, unit = (line[known] - units.offset) / units.scale, units.scale
    centred = (times - times[0]) / np.ptp(times) - 0.5
    series = _Series(centred, known, y, options)
    given = None if options.noise is None else options.noise / unit
    best, effort = None, Effort()
    if len(y) <= _MOST_FOR_LINES:
        lines = Lines(centred[known], y, _weights(errors, known), options.get_method())
        best, effort = series.by_lines(lines), lines.effort
    if best is None or not series.leaves_only_noise(best):
        under = [None, best] if best and best.dictionary else [None]
        curves = [series.by_curve(one, given) for one in under]
        effort = sum((curve.effort for curve in curves), effort)
        best = min([*curves, *filter(None, [best])], key=lambda fit: fit.error)
    if progress:
        progress(1.0)
    x, removed = best.x, float(np.mean(np.abs(y - best.x[known]) ** 2))
    # What is removed beyond the noise is the signal's own, and a model's error.
    noise = best.noise if given is None else given
    allowed = (options.strength * _LEEWAY * noise) ** 2 if noise > _FAINTEST else 0
    share = min(allowed / (removed or 1), 1)
    x[known] = y + share * (x[known] - y)
    if share * removed > 0.7:
        doubt(
            "no period and no smooth curve explains these samples, so most of their variation was "
            "taken for noise; check the times, or state the noise"
        )
    result = np.where(known & (share == 0), line, units.outward(x))
    facts = {"noise_kind": "white", "dictionary": best.dictionary or "a constant"}
    return RestoredSignal(result, Findings(effort, noise * unit, facts=facts))


def _weights(errors: Array | None, known: Array) -> Array:
    if errors is None or not (errors[known] > 0).all() or not np.isfinite(errors[known]).all():
        return np.ones(int(known.sum()))
    # Error bars seldom hold all of the error, so a tiny one is not taken at its word.
    weights = 1 / np.maximum(errors[known] / np.median(errors[known]), 0.3)
    return weights / np.sqrt(np.mean(weights**2))


@dataclass(frozen=True, eq=False)
class _Fit:
    """`x` at all the times. `error` is the mean square to expect on unseen samples."""

    x: Array
    error: float
    noise: float
    dictionary: str
    effort: Effort
    optimism: float = 1.0


@dataclass(frozen=True, eq=False)
class _Series:
    """Values `y`, of size 1, at those of the sorted `times` that are `known`."""

    times: Array
    known: Array
    y: Array
    options: SignalOptions

    def by_lines(self, lines: Lines) -> _Fit:
        x, size, count = lines.at(self.times), len(self.y), len(lines.orders)
        left = float(np.mean(np.abs(self.y - x[self.known]) ** 2))
        # Akaike's final prediction error.
        optimism = (size + lines.unknowns) / (size - lines.unknowns)
        noise = math.sqrt(left * size / (size - lines.unknowns))
        name = f"{count} line{'s' * (count > 1)}" if count else ""
        return _Fit(x, optimism * left, noise, name, Effort(), optimism)

    def leaves_only_noise(self, fit: _Fit) -> bool:
        """Whether neighbours in time are left uncorrelated, to three standard errors."""
        rest = self.y - fit.x[self.known]
        power = np.vdot(rest, rest).real
        is_exact = power < 1e-8 * len(rest)
        return bool(is_exact or abs(np.vdot(rest[1:], rest[:-1])) < 3 * power / len(rest) ** 0.5)

    def by_curve(self, under: _Fit | None, given: float | None) -> _Fit:
        base = under.x if under else np.zeros(len(self.times))
        rest = self.y - base[self.known]
        noise = _noise_of_neighbours(self.times[self.known], rest) if given is None else given
        sampling, size = _interpolation(self.times), float(np.sqrt(np.mean(np.abs(rest) ** 2)))
        is_complex = np.iscomplexobj(rest)
        operator = Matrix(from_matrix(sampling[self.known].tocsc()), sampling.shape[1:], is_complex)
        unit = size * operator.gain
        data = (rest / unit).astype(np.complex64 if is_complex else np.float32)
        measured = Measurements.of(operator, data, max(noise / unit, 1e-3))
        validation = CrossValidation(measured, self.options.get_method())
        validation.try_signal_dictionaries()
        blend = validation.blend()
        x = base + size * (sampling @ blend.sparse[0])
        error = float(blend.errors[0]) * unit**2 * (under.optimism if under else 1)
        names = [*([under.dictionary] if under else []), *map(str, blend.dictionaries)]
        return _Fit(x, error, min(noise, math.sqrt(error)), ", ".join(names), validation.effort)


def _interpolation(times: Array) -> sparse.csr_array:
    """Cubic interpolation from a grid twice as fine as the usual step, with pauses cut short."""
    steps = np.diff(times)
    steps = steps / (np.median(steps[steps > 0]) / 2)
    longest = 256.0
    while np.minimum(steps, longest).sum() > _SPARSEST * len(times):
        longest /= 2
    places = 1 + np.r_[0, np.minimum(steps, longest).cumsum()]
    columns = np.floor(places).astype(int)[:, None] + np.arange(-1, 3)
    nodes, t = np.arange(-1, 3), (places % 1)[:, None]
    weights = np.ones(columns.shape)
    for turn in (1, 2, 3):
        others = np.roll(nodes, turn)
        weights *= (t - others) / (nodes - others)
    rows = np.repeat(np.arange(len(times)), 4)
    return sparse.csr_array((weights.ravel().astype(np.float32), (rows, columns.ravel())))


def _noise_of_neighbours(times: Array, y: Array) -> float:
    """From what a parabola leaves of four samples in a row, where they lie closest together."""
    t, values = (np.lib.stride_tricks.sliding_window_view(one, 4) for one in (times, y))
    spans = t[:, -1] - t[:, 0]
    is_close = spans <= np.quantile(spans, max(0.4, min(30 / len(spans), 1)))
    local = (t - t[:, :1])[is_close] / np.maximum(spans[is_close], 1e-300)[:, None]
    blind = np.linalg.svd(local[:, :, None] ** np.arange(3))[0][:, :, -1]
    power = np.abs((blind * values[is_close]).sum(1)) ** 2
    # The medians of χ², with two degrees of freedom and with one, over their means.
    return math.sqrt(np.median(power) / (math.log(2) if np.iscomplexobj(y) else 0.455))
