"""Restores signals that were sampled at uneven times, on no grid.

Spectral lines, splines and sparse curves are compared by how well they predict samples that were
held out. What the best of them removes goes back wherever it is more than the noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.check import figures
from csrecover.recovery.check.comparison import choose
from csrecover.recovery.check.excess import share_of_noise
from csrecover.recovery.check.folds import HELD_OUT, like_gaps, scattered
from csrecover.recovery.check.residual import is_correlated, is_too_large, isolated_events
from csrecover.recovery.effort import Effort
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import from_matrix
from csrecover.recovery.moments import kurtosis
from csrecover.recovery.noise import NoiseKind
from csrecover.recovery.operators.measured import Measured
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Measurements
from csrecover.signals.filling import standardising
from csrecover.signals.grids import SPARSEST
from csrecover.signals.lines import Lines
from csrecover.signals.neighbours import noise_at_most, noise_of_neighbours, noise_of_rounding
from csrecover.signals.nugget import least_noise
from csrecover.signals.options import RestoredSignal, SignalOptions
from csrecover.signals.splines import Spline, distinct_times

# With fewer distinct times, a line of three unknowns could not be told from noise.
_FEWEST = 12
# An estimate of the noise may be low by this factor. It is two standard errors at 50 samples.
_TOLERANCE = 1.2
# Noise below this share of the signal is beyond single precision, and counts as none.
_FAINTEST = 1e-4
# Outliers among more than this share of the samples are no isolated events. Chosen by hand.
_MOST_EVENTS = 0.1
# A squared error within this factor of the least is about as good. Chosen by hand.
_CLOSE = 1.2
# The errors of a steady signal have a kurtosis under this. Normal ones have 3, uneven steps raise
# that to about 6, and edges and spikes far more. Chosen by hand.
_STEADY_KURTOSIS = 8.0
# Folds in the shape of the gaps. Each needs a search for lines, and the curves use no more.
_GAP_FOLDS = 4
# Error bars seldom hold all of the error, so none counts as less than this share of their lowest
# decile. Chosen by hand.
_LEAST_ERROR = 0.5
# If samples are predicted with more than this many times the noise, the signal is rough, and has
# raised every estimate of the noise. Denoising could then gain 4 dB at most. Chosen by hand.
_ROUGH = 1.3
# If more than this share of the variance is unexplained, it may be a signal too fast for its
# samples. Chosen by hand.
_MOST_UNEXPLAINED = 0.5
# Gaps are filled poorly if a fill leaves this share of the signal's variance. The best of several
# fills seems to leave 0.7 even where none can predict anything. Chosen by hand.
_POOR_FILL = 0.5
# Grid points. A longer pause is cut to this, since no window is asked to predict across it.
_LONGEST_PAUSE = 256.0


def restore_uneven(
    values: Array, times: Array, options: SignalOptions, progress: Progress | None = None
) -> RestoredSignal:
    """Floats of shape (channels, samples), at `times` in any order. NaN is missing."""
    if options.kernel is not None or options.prior is not None or options.outliers:
        raise InputError(
            "blur, outliers and prior need evenly spaced samples; drop those, or the times"
        )
    order = np.argsort(times, kind="stable")
    below, above = options.limits.reached(values)
    known = ~(np.isnan(values) | below | above)
    result, parts = np.empty_like(values), []
    for row, line in enumerate(values):
        errors = None if options.errors is None else options.errors[row, order]
        result[row, order], found = _restore_channel(
            times[order], line[order], known[row, order], errors, options
        )
        parts.append(found)
        if progress:
            progress((row + 1) / len(values))
    # Clipped samples took no part in the fit, but they bound it.
    result[above] = np.maximum(result[above], values[above])
    result[below] = np.minimum(result[below], values[below])
    if options.nonnegative:
        result = np.maximum(result.real, 0).astype(values.dtype)
    counts = {"outliers": 0, "saturated": int((below | above).sum())}
    missing = int(np.isnan(values).sum())
    findings = replace(Findings.joined(parts), size=values.size, missing=missing, counts=counts)
    return RestoredSignal(result, findings)


def _restore_channel(
    times: Array, line: Array, known: Array, errors: Array | None, options: SignalOptions
) -> RestoredSignal:
    """The `times` are sorted."""
    if not known.any():
        raise InputError("every sample is missing; mark only the values that are unknown")
    plain = np.where(known, line, np.interp(times, times[known], line[known]))
    if len(np.unique(times[known])) < _FEWEST or (line[known] == line[known][0]).all():
        doubt("too few distinct samples to find their noise, so they were kept as they are")
        return RestoredSignal(plain, Findings(Effort(), 0.0))
    if options.noise == 0 and known.all():
        return RestoredSignal(line, Findings(Effort(), 0.0))
    units = standardising(line[known])
    # In double precision, so that what goes back has every digit.
    y = (line[known].astype(np.result_type(line, float)) - units.offset) / units.scale
    weights, typical_error = _weights(None if errors is None else errors[known], len(y))
    series = _Series(times, known, y, weights, options.get_method())
    best, found = series.denoising(typical_error / units.scale)
    noise = found if options.noise is None else options.noise / units.scale
    removed = y - best.x[known]
    is_stated = options.noise is not None or _TOLERANCE * typical_error > noise * units.scale
    trust = 1 if is_stated else min(_ROUGH * noise / (robust_deviation(best.misses) or 1), 1)
    removed *= _share_to_remove(weights * removed, best, trust * noise, options.strength)
    if not is_stated and _may_be_signal(series, best, removed):
        removed[:] = 0
    result, predicted = line.copy(), series.predicted(best)
    result[known] -= units.scale * removed
    if not known.all():
        fill = series.filling()
        result[~known], predicted = units.outward(fill.x[~known]), series.predicted(fill)
        if fill.error - noise**2 > _POOR_FILL * max(series.variance - noise**2, 0):
            doubt(
                "samples that were held out like the missing ones could not be predicted, so what "
                "was filled in is little better than a guess; do not rely on it"
            )
    check = figures.Agreement(figures.misfit(weights * removed, noise), predicted)
    facts = {"noise_kind": NoiseKind.WHITE.value, "dictionary": best.name or "a constant"}
    findings = Findings(series.effort, noise * units.scale, facts=facts, check=check)
    return RestoredSignal(result, findings)


def _share_to_remove(residual: Array, fit: "_Fit", noise: float, strength: float) -> Array:
    """Of each value of a fit's weighted residual.

    A fit that follows a share h of each sample's noise leaves a residual that is 1 − h times its
    error on samples held out, and should have 1 − h of the noise's variance (Wahba, 1990).
    """
    left, missed = robust_deviation(residual), robust_deviation(fit.misses)
    if noise <= _FAINTEST or not left:
        return np.zeros(len(residual))
    expected = noise * math.sqrt(left / max(missed, left))
    return share_of_noise(residual / (strength * expected), _TOLERANCE)


def _may_be_signal(series: "_Series", best: "_Fit", removed: Array) -> bool:
    """Warns if so. Noise and a signal that is too fast for its samples look alike."""
    # Spikes cannot be predicted either, but they were not removed.
    unexplained = best.error if best.is_steady else np.mean(np.abs(series.weights * removed) ** 2)
    if unexplained < _MOST_UNEXPLAINED * series.variance or series.has_only_lines:
        return False
    doubt(
        "no period and no smooth curve explains most of these samples, which may be noise or a "
        "signal too fast for them, so they were kept as they are; check the times, or state the "
        "noise"
    )
    return True


def _weights(errors: Array | None, count: int) -> tuple[Array, float]:
    """The median error bar over each, and that median. One that is not positive counts as it."""
    if errors is None or not (is_valid := np.isfinite(errors) & (errors > 0)).any():
        return np.ones(count), 0.0
    lowest, median = np.quantile(errors[is_valid], [0.1, 0.5])
    return median / np.maximum(np.where(is_valid, errors, median), _LEAST_ERROR * lowest), median


@dataclass(frozen=True, eq=False)
class _Fit:
    """One candidate.

    Attributes:
        x: at all the times.
        held: the known samples that were held out, fold after fold.
        misses: for each of those, its prediction less its value, times its weight.
    """

    name: str
    x: Array
    held: Array
    misses: Array

    @property
    def error(self) -> float:
        return self.error_beside(self)

    @property
    def is_steady(self) -> bool:
        """Whether it errs by about as much everywhere, and not mostly at a few events."""
        return bool(0 < kurtosis(np.abs(self.misses)) < _STEADY_KURTOSIS)

    def error_beside(self, other: "_Fit") -> float:
        """The mean square on the folds that the other was tried on, which are the first."""
        return float(np.mean(np.abs(self.misses[: len(other.misses)]) ** 2))


@dataclass(eq=False)
class _Series:
    """Values `y`, of variance 1, at those of the sorted `times` that are `known`.

    Each candidate but the lines is fitted both to the values and to what the lines leave of them.
    """

    times: Array
    known: Array
    y: Array
    weights: Array
    method: Method
    effort: Effort = field(default_factory=Effort)

    def __post_init__(self) -> None:
        self._distinct = distinct_times(self.times)
        self._evaluated: dict[Lines | None, Array] = {}
        self._centred = (self.times - self.times[0]) / np.ptp(self.times) - 0.5
        # A flare would bias the lines and hide the faint ones, so they are fitted again without it.
        self._calm = np.ones(len(self.y), bool)
        self._lines = self._fit_lines(self._calm)
        left = self.weights * self._left_by(self._lines)
        events = isolated_events(left / max(robust_deviation(left), _FAINTEST))
        if 0 < events.mean() < _MOST_EVENTS:
            self._calm, self._lines = ~events, self._fit_lines(~events)
        self._bases = [self._lines, None] if len(self._lines.orders) else [self._lines]
        # A fit is nearer to its own samples than to new ones. Generalised cross-validation allows
        # for that by this factor, and needs no further fit (Craven and Wahba, 1979).
        self._optimism = 1 / (1 - self._lines.unknowns / self._calm.sum())

    def denoising(self, error_bar: float) -> tuple[_Fit, float]:
        """The fit that predicts scattered samples best, and the noise.

        That is the least of several estimates, since a signal can raise each but lower none: what
        the lines leave, the differences of neighbours, the errors of the prediction, and the
        nugget of a steady random signal, if a spline predicts about as well. The nugget is not
        believed below the typical `error_bar`.
        """
        folds = [scattered(np.ones(len(self.y), bool), turn) for turn in range(round(1 / HELD_OUT))]
        lines = self._by_lines(folds, [self._lines] * len(folds), self._optimism)
        best, bounds = lines, [self._noise_under_lines, self._noise_of_neighbours]
        if not self._lines_suffice:
            splines = {
                self._spline(folds, base, [base] * len(folds), order, optimism): base
                for base, optimism in zip(self._bases, (self._optimism, 1), strict=False)
                for order in (1, 2)
            }
            best = self._with_curves(folds, [lines, *splines], self._bases)
            spline = min(splines, key=lambda fit: fit.error)
            if spline.is_steady and spline.error_beside(best) < _CLOSE * best.error:
                times, left = self._distinct[self.known], self._left_by(splines[spline])
                bounds.append(max(least_noise(times, left, self.weights), error_bar))
        return best, max(min(*bounds, noise_at_most(best.misses)), noise_of_rounding(self.y))

    def filling(self) -> _Fit:
        """The fit that best predicts samples held out in the shape of the missing ones.

        Lines can follow any smooth curve and still fail in a gap, so each fold finds its own.
        """
        masks = (like_gaps(self.known[None], turn)[0, self.known] for turn in range(_GAP_FOLDS))
        folds = [
            mask if mask.any() else scattered(np.ones_like(mask), turn)
            for turn, mask in enumerate(masks)
        ]
        own = [self._fit_lines(self._calm & ~fold) for fold in folds]
        fits = [self._by_lines(folds, own, 1)]
        for order in 1, 2:
            fits.append(self._spline(folds, self._lines, own, order, 1))
            fits.append(self._spline(folds, None, [None] * len(folds), order, 1))
        if self._lines_suffice:
            return choose({fit: np.abs(fit.misses) ** 2 for fit in fits})
        return self._with_curves(folds, fits, [None])

    def predicted(self, fit: _Fit) -> float:
        return figures.predicted(self.y[fit.held], fit.misses / self.weights[fit.held])

    @property
    def variance(self) -> float:
        """Weighted."""
        mean = np.average(self.y, weights=self.weights**2)
        return float(np.mean(np.abs(self.weights * (self.y - mean)) ** 2))

    @property
    def has_only_lines(self) -> bool:
        return self._lines_suffice and len(self._lines.orders) > 0

    @cached_property
    def _lines_suffice(self) -> bool:
        """Whether they leave, isolated events apart, what is white and no larger than the noise."""
        if self._noise_under_lines < _FAINTEST:
            return True
        left = np.where(self._calm, self.weights * self._left_by(self._lines), np.nan)
        noise = max(self._noise_of_neighbours, _FAINTEST)
        if is_correlated(left) or is_too_large(left / noise, _TOLERANCE):
            return False
        # A faint, slow drift hardly shows between neighbours, but it does in sums of many.
        left = left[self._calm] / self._noise_under_lines
        widths = (4**power for power in range(1, int(math.log(len(left) / 2, 4)) + 1))
        sums = (left[: len(left) // n * n].reshape(-1, n).sum(1) / math.sqrt(n) for n in widths)
        return not any(map(is_too_large, sums))

    def _fit_lines(self, used: Array) -> Lines:
        times = self._centred[self.known]
        lines = Lines(times[used], self.y[used], self.weights[used], self.method)
        self.effort += lines.effort
        return lines

    def _left_by(self, lines: Lines | None) -> Array:
        return self.y - self._at_all_times(lines)[self.known]

    def _at_all_times(self, lines: Lines | None) -> Array:
        if lines not in self._evaluated:
            self._evaluated[lines] = lines.at(self._centred) if lines else 0 * self._centred
        return self._evaluated[lines]

    def _by_lines(self, folds: list[Array], by_fold: Sequence[Lines], optimism: float) -> _Fit:
        misses = [-self._left_by(lines)[fold] for lines, fold in zip(by_fold, folds, strict=True)]
        return self._fit(self._lines, "", 0, folds, optimism * np.concatenate(misses))

    def _fit(
        self, base: Lines | None, name: str, x: Array | float, folds: list[Array], misses: Array
    ) -> _Fit:
        """From a fit to what the `base` leaves, and its misses before they are weighted."""
        held = np.concatenate([np.flatnonzero(fold) for fold in folds])[: len(misses)]
        names = ", ".join(filter(None, [str(base or ""), name]))
        return _Fit(names, self._at_all_times(base) + x, held, self.weights[held] * misses)

    def _spline(
        self,
        folds: list[Array],
        base: Lines | None,
        by_fold: Sequence[Lines | None],
        order: int,
        optimism: float,
    ) -> _Fit:
        spline = Spline(self._distinct[self.known], self._left_by(base), self.weights, order)
        ratio = spline.least_smoothing()
        misses = [
            replace(spline, values=self._left_by(lines)).misses(fold, ratio)
            for lines, fold in zip(by_fold, folds, strict=True)
        ]
        x = spline.at(self._distinct, ratio)
        return self._fit(base, str(spline), x, folds, optimism * np.concatenate(misses))

    def _with_curves(
        self, folds: list[Array], fits: list[_Fit], bases: Sequence[Lines | None]
    ) -> _Fit:
        """The best of the fits, of sparse curves on a fine grid, and of means of the two kinds."""
        rival, fits = min(fits, key=lambda fit: fit.error), fits.copy()
        for base in bases:
            curve = self._curve(folds, base)
            names = ", ".join(dict.fromkeys(f"{curve.name}, {rival.name}".strip(", ").split(", ")))
            misses = (curve.misses + rival.misses[: len(curve.misses)]) / 2
            fits += [curve, _Fit(names, (curve.x + rival.x) / 2, curve.held, misses)]
        return min(fits, key=lambda fit: fit.error_beside(curve))

    def _curve(self, folds: list[Array], base: Lines | None) -> _Fit:
        values, sampling = self._left_by(base), _interpolation(self.times)
        rows = sparse.diags_array(self.weights.astype(np.float32)) @ sampling[self.known]
        is_complex, size = np.iscomplexobj(values), float(np.sqrt(np.mean(np.abs(values) ** 2)))
        operator = Measured.of(
            from_matrix(rows.tocsc()), ImageLayout(rows.shape[1:], "X"), is_complex
        )
        unit = size * operator.gain
        data = (self.weights * values / unit).astype(np.complex64 if is_complex else np.float32)
        measured = Measurements.of(operator, data, max(self._noise_of_neighbours / unit, 1e-3))
        folded = _Folded(measured.operator, measured.data, measured.noise, masks=folds)
        validation = CrossValidation(folded, self.method)
        validation.try_signal_dictionaries()
        blend = validation.blend()
        self.effort += validation.effort
        weights = self.weights[np.nonzero(validation.folds.held)[1]]
        misses = (self._optimism if base else 1) * unit * validation.best_residual / weights
        return self._fit(base, blend.names, size * (sampling @ blend.sparse[0]), folds, misses)

    @cached_property
    def _noise_under_lines(self) -> float:
        left = (self.weights * self._left_by(self._lines))[self._calm]
        return math.sqrt(self._optimism * np.mean(np.abs(left) ** 2))

    @cached_property
    def _noise_of_neighbours(self) -> float:
        """Of those in time and, since harmonics may have been left over, of those in phase."""
        times = self._centred[self.known]
        bounds = [
            noise_of_neighbours(times, self._left_by(one), self.weights) for one in self._bases
        ]
        for frequency in self._lines.with_harmonics:
            order = np.argsort(phases := frequency * times % 1)
            left = self._left_by(self._lines)
            bounds.append(noise_of_neighbours(phases[order], left[order], self.weights[order]))
        return min(bounds)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Folded(Measurements):
    """Measurements whose folds are given."""

    masks: list[Array]

    def held_out(self, turn: int) -> Array:
        return self.masks[turn]


def _interpolation(times: Array) -> sparse.csr_array:
    """Cubic interpolation from a grid twice as fine as the usual step, with pauses cut short."""
    steps = np.diff(times)
    steps = steps / (np.median(steps[steps > 0]) / 2)
    longest = _LONGEST_PAUSE
    while np.minimum(steps, longest).sum() > SPARSEST * len(times):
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
