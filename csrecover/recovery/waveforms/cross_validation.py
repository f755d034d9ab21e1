"""Chooses the dictionaries of a waveform, and their last levels, by predicting data held out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.check.comparison import has_passed_minimum
from csrecover.recovery.effort import Effort
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.waveforms import path
from csrecover.recovery.waveforms.coupling import MOST_COUPLED
from csrecover.recovery.waveforms.data import Measurements, Samples, WaveformData, mean_run
from csrecover.recovery.waveforms.dictionaries import (
    SHORT_WINDOW,
    SHORTEST_WINDOW,
    ChannelPatches,
    GaborWindows,
    WaveformDictionary,
    oscillates,
    sparsest_windows,
    window_lengths,
)

# Samples. A shorter record is cheap and its errors are uncertain, so it gets several folds.
_SAMPLES_IN_FOLDS = 4096
_MOST_FOLDS = 4
# Samples. From this length on, a record's sparsity ranks its windows as well as trials do.
_SHOWS_SPARSITY = 2**13
# The level at which a damaged record's sparsity is read. To lose half of the samples spreads an
# error of this size over all the coefficients.
_ABOVE_DAMAGE = 0.5
# Sparsity cannot show whether a window bridges a gap, so it must span so many. Chosen by hand.
_GAPS_IN_WINDOW = 4
# Samples. Beyond this one dictionary is solved, since a second would double the time.
_LARGE = 2**17
# With fewer values held out, a channel goes by the errors of all. Their standard error is 20%.
_ENOUGH_HELD = 48
# A trial ends at a level of this share of its root-mean-square error, since lower levels change
# the answer by less than that error. tuning/signals.py varies it.
_DEEPEST = 0.2
# Squared errors within this factor are a tie. Chosen by hand.
_TIE = 1.02
# A squared error within this factor of another is close to it. Chosen by hand.
_CLOSE = 1.3
# Shrinkage biases every clipped peak downwards, and held-out gaps do not show that. So clipping is
# solved with this exponent on the gains. tuning/signals.py varies it.
_CLIPPED_STEEPNESS = 1.7
# That needs a window that spans so many clipped runs, or peaks grow unchecked. Chosen by hand.
_RUNS_IN_WINDOW = 6
# Clipping is light if it takes under this share of the samples. Chosen by hand.
_LIGHTLY_CLIPPED = 0.025
# A trial on steps or spikes turns on the few that it happens to hold out. So where the signal does
# not oscillate, the squared error of patches is multiplied by this. tuning/signals.py varies it.
_PATCH_PREFERENCE = 0.6
# A dictionary's weight in the mean is (least error / its error) to this power, which is a half at
# 1 dB behind. tuning/signals.py varies it.
_WEIGHT_EXPONENT = 3
# A dictionary of less weight is not worth solving. Chosen by hand.
_LEAST_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Trial:
    """How well a dictionary predicted the held-out values.

    Attributes:
        errors: for each channel, the least mean squared error.
        levels: for each channel, the level at which to stop.
        residual: the error of each value, at its channel's best level.
        x: the signals at the last level.
        is_noisy: the sparse part alone predicted better than the signal that fits the data.
    """

    errors: Array
    levels: Array
    residual: Array
    x: Array
    is_noisy: bool


@dataclass(frozen=True, eq=False)
class Blend:
    """The weighted means of some dictionaries' estimates, and each channel's held-out error."""

    x: Array
    sparse: Array
    errors: Array
    dictionaries: list[WaveformDictionary]

    @property
    def names(self) -> str:
        return ", ".join(map(str, self.dictionaries))


@dataclass(eq=False)
class CrossValidation:
    """Trials of dictionaries on the same folds of the data."""

    data: WaveformData
    method: Method
    trials: dict[WaveformDictionary, Trial] = field(default_factory=dict)
    effort: Effort = field(default_factory=Effort)

    def __post_init__(self) -> None:
        samples = math.prod(self.data.shape[1:])
        self.folds = self.data.folds(min(max(_SAMPLES_IN_FOLDS // samples, 1), _MOST_FOLDS))
        self._is_long = samples >= _SAMPLES_IN_FOLDS
        self._counts = np.bincount(self.folds.channels, minlength=self.folds.shape[0])
        # A few long gaps are a less certain test, so they widen a tie.
        self._tie = max(_TIE, 1 + 1 / (self.folds.pieces.max(initial=0) + 1))

    def try_each(self, dictionaries: Iterable[WaveformDictionary]) -> None:
        for dictionary in dictionaries:
            if dictionary not in self.trials:
                self.trials[dictionary] = self.trial(dictionary)

    def try_signal_dictionaries(self) -> None:
        """Gabor windows, with the channels apart and coupled, and then patches."""
        if self._try_sparsest_windows():
            return
        channels, side = self.folds.shape
        self.try_each(GaborWindows((length,)) for length in window_lengths(side))
        if 1 < channels <= MOST_COUPLED:
            self.try_each(GaborWindows((length,), True) for length in self._coupled_lengths(side))
        self.try_each(self._beside_best(side))
        self._try_patches()

    @property
    def best(self) -> WaveformDictionary:
        return min(self.trials, key=self.error)

    def error(self, dictionary: WaveformDictionary) -> float:
        """The mean square over all that was held out."""
        return float(self.trials[dictionary].errors @ self._counts / max(self._counts.sum(), 1))

    def residual_of(self, signals: Array) -> Array:
        """The errors of any other answer, given as one signal for each copy of the data."""
        return self.folds.predict(signals) - self.folds.values

    def channel_errors(self, residual: Array) -> Array:
        """Mean squares. A channel with too few values held out gets that of all."""
        sums = np.bincount(self.folds.channels, np.abs(residual) ** 2, len(self._counts))
        pooled = sums.sum() / max(self._counts.sum(), 1)
        return np.where(self._counts >= _ENOUGH_HELD, sums / np.maximum(self._counts, 1), pooled)

    @property
    def best_residual(self) -> Array:
        """The error of each held-out value, in its channel's best dictionary."""
        best = self._ranked_errors().argmin(0)[self.folds.channels]
        return np.array([one.residual for one in self.trials.values()])[best, np.arange(len(best))]

    def blend(self, progress: Progress | None = None) -> Blend:
        """The mean of the best dictionaries on all the data, which has less error than each."""
        most = 1 if math.prod(self.data.shape) > _LARGE else 2 if self._is_long else 3
        errors = self._ranked_errors()
        weights = (errors.min(0) / errors) ** _WEIGHT_EXPONENT
        ranks = np.argsort(np.argsort(errors, axis=0, kind="stable"), axis=0)
        weights[(weights < _LEAST_WEIGHT) | (ranks >= most)] = 0
        weights /= weights.sum(0)
        chosen = [pair for pair in zip(self.trials, weights, strict=True) if pair[1].any()]
        total = np.zeros((), np.float32)
        for turn, (dictionary, weight) in enumerate(chosen):
            spread = weight.astype(np.float32).reshape(-1, *[1] * (len(self.data.shape) - 1))
            total = total + spread * self._solved(dictionary, weight > 0)
            if progress:
                progress((turn + 1) / len(chosen))
        held_out = self.channel_errors(self.best_residual)
        return Blend(total[0], total[1], held_out, [dictionary for dictionary, _ in chosen])

    def _errors(self) -> Array:
        return np.array([trial.errors for trial in self.trials.values()])

    def _ranked_errors(self) -> Array:
        """By dictionary and channel. Coupled channels share one run, so they choose together."""
        errors = self._errors()
        if _is_coupled(self.best):
            errors[:] = [[self.error(dictionary)] for dictionary in self.trials]
        return errors + 1e-30

    def _try_sparsest_windows(self) -> bool:
        """A long record with short gaps shows its best window by its own sparsity.

        That costs one transform for each length, where a trial costs dozens. It is read from the
        damaged record, and again from the first trial's answer. False if it does not apply.
        """
        rest, (channels, side) = self.folds.rest, self.folds.shape
        if not isinstance(rest, Samples) or side < _SHOWS_SPARSITY:
            return False
        first = sparsest_windows(rest.values, _ABOVE_DAMAGE)
        gap = mean_run(~rest.known)
        if first.lengths[0] < max(_GAPS_IN_WINDOW * gap, 2 * SHORT_WINDOW):
            return False
        self.try_each([first])
        trial = self.trials[first]
        second = sparsest_windows(trial.x, max(math.sqrt(self.error(first)), path.FINAL.lowest))
        self.try_each([second])
        if first != second and self.error(second) < _CLOSE * self.error(first):
            del self.trials[first]
        if math.isinf(rest.clipped_run) and gap > SHORTEST_WINDOW:
            # The window that bridges a gap best need not be the sparsest, but it is near that.
            self.try_each(self._beside_best(side))
        if 1 < channels <= MOST_COUPLED:
            self.try_each([replace(second, are_coupled=True)])
        return True

    def _coupled_lengths(self, side: int) -> list[int]:
        """Channels that are alike fill a gap in any window, so the best length may be another.

        A window far shorter than the gaps predicts one stretch well and the next badly.
        """
        lengths = [n for n in window_lengths(side) if 4 * n <= side] or [SHORTEST_WINDOW]
        gap = mean_run(~self.data.known) if isinstance(self.data, Samples) else 0
        return [n for n in lengths if _GAPS_IN_WINDOW * n >= gap] or lengths[-1:]

    def _beside_best(self, side: int) -> list[GaborWindows]:
        """Half and twice its window. A long record looks only towards the better neighbour."""
        best = self.best
        assert isinstance(best, GaborWindows)
        length = 1 << (best.lengths[0] - 1).bit_length()
        lengths = [length // 2, 2 * length]
        shorter, longer = (replace(best, lengths=(one,)) for one in (length // 4, 4 * length))
        if self._is_long and shorter in self.trials and longer in self.trials:
            lengths = [lengths[self.error(longer) < self.error(shorter)]]
        return [replace(best, lengths=(n,)) for n in lengths if SHORTEST_WINDOW <= n < side]

    def _try_patches(self) -> None:
        rest, patches = self.folds.rest, ChannelPatches()
        may_be_steps = isinstance(rest, Samples) and not oscillates(rest.values, rest.known)
        if may_be_steps and not _is_coupled(self.best):
            trial = self.trial(patches)
            self.trials[patches] = replace(trial, errors=_PATCH_PREFERENCE * trial.errors)
        elif self._has_transients():
            self.try_each([patches])

    def _has_transients(self) -> bool:
        """Whether short windows are about as good as any, in some channel."""
        short = min(SHORT_WINDOW, self.data.shape[1] - 1)
        is_short = [isinstance(d, GaborWindows) and d.lengths[0] <= short for d in self.trials]
        errors = self._errors()[:, self._counts > 0]
        return bool((errors[is_short] < _CLOSE * errors.min(0)).any())

    @property
    def _final_schedule(self) -> Schedule:
        if not isinstance(self.data, Samples) or self.folds.shape[1] < _SHOWS_SPARSITY:
            return path.FINAL
        if not math.isfinite(self.data.clipped_run):
            return path.LONG_FINAL
        is_light = self.data.clipped.mean() < _LIGHTLY_CLIPPED
        return path.LIGHTLY_CLIPPED_FINAL if is_light else path.CLIPPED_FINAL

    def _solved(self, dictionary: WaveformDictionary, wanted: Array) -> Array:
        """The signal and the sparse part of the `wanted` channels, each at its own last level."""
        trial, data, found = self.trials[dictionary], self.data, None
        taken = np.arange(len(wanted)) if _is_coupled(dictionary) else np.flatnonzero(wanted)
        levels, going = trial.levels[taken], wanted[taken]
        if isinstance(data, Samples):
            run, data = data.clipped_run, data.part(taken)
            if (
                isinstance(dictionary, GaborWindows)
                and _RUNS_IN_WINDOW * run < dictionary.lengths[0]
            ):
                dictionary = replace(dictionary, steepness=_CLIPPED_STEEPNESS)
        for estimate in path.solution_path(data, dictionary, self.method, self._final_schedule):
            pair = np.stack([estimate.sparse if trial.is_noisy else estimate.x, estimate.sparse])
            found = np.zeros((2, *self.data.shape), pair.dtype) if found is None else found
            found[:, taken[going]] = pair[:, going]
            going &= ~path.is_reached(levels, estimate)
            if not going.any():
                break
        assert found is not None
        self.effort += estimate.effort
        return found

    def trial(self, dictionary: WaveformDictionary) -> Trial:
        """Follows the solution path on the folds until lower levels can gain nothing."""
        schedule = path.COARSE_TRIAL if self._is_long else path.TRIAL
        dictionary, steps = dictionary.over(self.folds.shape), []
        for estimate in path.solution_path(self.folds.rest, dictionary, self.method, schedule):
            steps.append(self._scored(estimate))
            errors = np.array([step.errors for step in steps])
            if all(self._is_finished(own, estimate.level) for own in errors.T):
                break
        self.effort += estimate.effort.without_history()
        return self._best_of(steps)

    def _scored(self, estimate: path.Estimate) -> Trial:
        residual, is_noisy = self.residual_of(estimate.x), False
        if isinstance(self.data, Measurements):
            # Each datum bears on many samples, so to fit its noise spoils the others' predictions.
            of_sparse = self.residual_of(estimate.sparse)
            is_noisy = bool(_TIE * np.linalg.norm(of_sparse) ** 2 < np.linalg.norm(residual) ** 2)
            residual = of_sparse if is_noisy else residual
        errors, level = self.channel_errors(residual), np.array(estimate.level)
        return Trial(errors, level, residual, estimate.x, is_noisy)

    def _is_finished(self, errors: Array, level: float) -> bool:
        """Early stopping, from one channel's squared errors at the levels so far."""
        size = math.sqrt(errors[-1])
        is_overfitting = level < size and has_passed_minimum(errors.tolist(), self._tie**4)
        return is_overfitting or level < _DEEPEST * size or size == 0

    def _best_of(self, steps: list[Trial]) -> Trial:
        """Of levels that tie, the lowest wins, since all the data bear more detail than a fold."""
        errors = np.array([step.errors for step in steps])
        last_tie = len(steps) - 1 - (errors <= self._tie * errors.min(0))[::-1].argmax(0)
        levels = np.array([step.levels for step in steps])[last_tie]
        if self._is_long and self._tie == _TIE:
            # Many gaps are a sure test, and a coarse trial's steps are wide. So the answer lies
            # between the best level and one that ties.
            best = np.array([step.levels for step in steps])[errors.argmin(0)]
            levels = np.minimum(best, levels / path.RATIO)
        # Where the error was still falling fast, the final run goes three levels further.
        is_falling = _CLOSE * errors[-1] < errors[:-1].min(0, initial=np.inf)
        levels = np.where(is_falling, path.RATIO**3 * levels, levels)
        best = errors.argmin(0)[self.folds.channels]
        residual = np.array([step.residual for step in steps])[best, np.arange(len(best))]
        return Trial(errors.min(0), levels, residual, steps[-1].x, steps[last_tie[0]].is_noisy)


def _is_coupled(dictionary: WaveformDictionary) -> bool:
    return isinstance(dictionary, GaborWindows) and dictionary.are_coupled
