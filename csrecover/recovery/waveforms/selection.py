"""Chooses the models of a waveform, and their last levels, by predicting data held out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.waveforms.continuation import RATIO, ROUGH_TRIAL, TRIAL, descend
from csrecover.recovery.waveforms.models import (
    MOST_COUPLED,
    SHORT_WINDOW,
    SHORTEST_WINDOW,
    GaborModel,
    PatchModel,
    WaveformModel,
    ladder,
)
from csrecover.recovery.waveforms.observations import Observations

# Short records are cheap and their errors are chancy, so they get up to this many folds.
_MOST_FOLDS, _SAMPLES_IN_FOLDS = 4, 4096
# Beyond so many samples one model is solved. A second would double the time for half a decibel.
_LARGE = 2**17
# With fewer data held out than this, a channel goes by the errors of all.
_ENOUGH_HELD = 48
# A trial ends at this share of its root-mean-square error: little that is lower can be told apart.
_DEEPEST = 0.2
# Errors within this factor are a tie, which the lower level wins: the whole data bear more detail.
# A few long gaps are a chancier test, and widen it.
_TIE = 1.02
# Shrinkage pulls every clipped peak the same way, down. So clipping calls for steeper gains and a
# lower last level than the gaps of a trial do; tuning/signals.py shows what each is worth.
# A window must span many runs for that, or the peaks grow without check.
_CLIPPED_STEEPNESS, _CLIPPED_DEPTH, _RUNS = 1.7, 0.4, 6
# A trial on steps or spikes turns on the few that it happens to hold out. So where the signal does
# not ring, the error of patches counts by this share only.
_FAVOUR = 0.6
# Short windows with less than this many times the least error are in the running.
_CLOSE = 1.3
# A model's weight is (least error / its error) to this power: a half at 1 dB behind.
_SHARPNESS, _LEAST_WEIGHT = 3, 0.3


@dataclass(frozen=True, eq=False)
class Trial:
    """For each channel, a model's least mean squared error, and the level that gave it.

    `is_noisy` says that the sparse part alone predicted better than the signal that fits the data.
    """

    errors: Array
    levels: Array
    is_noisy: bool


@dataclass(frozen=True, eq=False)
class Blend:
    """The weighted means of some models' signals and sparse parts, and each channel's error."""

    x: Array
    sparse: Array
    errors: Array
    models: list[WaveformModel]


@dataclass(eq=False)
class Contest:
    """Trials of models on the same folds of the data."""

    data: Observations
    method: Method
    trials: dict[WaveformModel, Trial] = field(default_factory=dict)
    effort: Effort = field(default_factory=Effort)

    def __post_init__(self) -> None:
        count = np.clip(_SAMPLES_IN_FOLDS // math.prod(self.data.shape[1:]), 1, _MOST_FOLDS)
        self.folds = [self.data.fold(seed) for seed in range(count)]
        # Long records are costly, and their errors are steady enough for a rough trial.
        self._is_rough = math.prod(self.data.shape[1:]) >= _SAMPLES_IN_FOLDS
        self._counts = np.sum([fold.counts for fold in self.folds], 0)

    def enter(self, models: Iterable[WaveformModel]) -> None:
        for model in models:
            if model not in self.trials:
                self.trials[model] = self._trial(model)

    def enter_signal_models(self) -> None:
        """Windows of every fourth length, and then whatever is near the best of them."""
        channels, side = self.folds[0].rest.shape
        self.enter(GaborModel((length,)) for length in ladder(side))
        if 1 < channels <= MOST_COUPLED:
            # Channels that are alike fill a gap in any window, so the best length may be another.
            lengths = [length for length in ladder(side) if 4 * length <= side]
            self.enter(GaborModel((length,), True) for length in lengths or [SHORTEST_WINDOW])
        self.enter(self._beside_best(side))
        if self.folds[0].rest.may_be_steps and not _is_coupled(self.best):
            trial = self._trial(PatchModel())
            self.trials[PatchModel()] = replace(trial, errors=_FAVOUR * trial.errors)
        elif self._has_transients():
            self.enter([PatchModel()])

    def _beside_best(self, side: int) -> list[GaborModel]:
        """Half and twice its window. A rough contest looks only towards the better neighbour."""
        best = self.best
        assert isinstance(best, GaborModel)
        length = 1 << (best.lengths[0] - 1).bit_length()
        lengths = [length // 2, 2 * length]
        shorter, longer = (replace(best, lengths=(one,)) for one in (length // 4, 4 * length))
        if self._is_rough and shorter in self.trials and longer in self.trials:
            lengths = [lengths[self.error(longer) < self.error(shorter)]]
        return [replace(best, lengths=(n,)) for n in lengths if SHORTEST_WINDOW <= n < side]

    def _has_transients(self) -> bool:
        """Whether short windows are about as good as any, in some channel."""
        short = min(SHORT_WINDOW, self.data.shape[1] - 1)
        is_short = [isinstance(one, GaborModel) and one.lengths[0] <= short for one in self.trials]
        errors = self._errors()[:, self._counts > 0]
        return bool((errors[is_short] < _CLOSE * errors.min(0)).any())

    @property
    def best(self) -> WaveformModel:
        return min(self.trials, key=self.error)

    def error(self, model: WaveformModel) -> float:
        """The mean square over all that was held out."""
        return float(self.trials[model].errors @ self._counts / max(self._counts.sum(), 1))

    def error_of(self, signals: Iterable[Array]) -> float:
        """The same for any other signals, one for each fold."""
        total = sum(fold.errors(x).sum() for fold, x in zip(self.folds, signals, strict=True))
        return float(total / max(self._counts.sum(), 1))

    def blend(self, progress: Progress | None = None) -> Blend:
        """Solves the best models on all the data. Their errors differ, so a mean beats any one."""
        most = 1 if math.prod(self.data.shape) > _LARGE else 2 if self._is_rough else 3
        errors = own = self._errors() + 1e-30
        if _is_coupled(self.best):
            # One run serves all the channels, so they choose together.
            errors = np.outer([self.error(one) + 1e-30 for one in self.trials], np.ones(len(own.T)))
        weights = (errors.min(0) / errors) ** _SHARPNESS
        ranks = np.argsort(np.argsort(errors, axis=0, kind="stable"), axis=0)
        weights[(weights < _LEAST_WEIGHT) | (ranks >= most)] = 0
        weights /= weights.sum(0)
        chosen = [pair for pair in zip(self.trials, weights, strict=True) if pair[1].any()]
        total = np.zeros((), np.float32)
        for turn, (model, weight) in enumerate(chosen):
            spread = weight.astype(np.float32).reshape(-1, *[1] * (len(self.data.shape) - 1))
            total = total + spread * self._solved(model, weight > 0)
            if progress:
                progress((turn + 1) / len(chosen))
        return Blend(total[0], total[1], own.min(0), [model for model, _ in chosen])

    def _errors(self) -> Array:
        return np.array([trial.errors for trial in self.trials.values()])

    def _solved(self, model: WaveformModel, wanted: Array) -> Array:
        """The signal and the sparse part of the `wanted` channels, each at its own last level."""
        trial, found = self.trials[model], None
        taken = np.arange(len(wanted)) if _is_coupled(model) else np.flatnonzero(wanted)
        levels, going = trial.levels[taken], wanted[taken]
        if isinstance(model, GaborModel) and _RUNS * self.data.clipped_run < model.lengths[0]:
            model, levels = replace(model, steepness=_CLIPPED_STEEPNESS), _CLIPPED_DEPTH * levels
        for estimate in descend(self.data.of_channels(taken), model, self.method):
            self.effort += estimate.effort
            pair = np.stack([estimate.sparse if trial.is_noisy else estimate.x, estimate.sparse])
            found = np.zeros((2, *self.data.shape), pair.dtype) if found is None else found
            found[:, taken[going]] = pair[:, going]
            going &= estimate.level > levels
            if not going.any():
                break
        assert found is not None
        return found

    def _trial(self, model: WaveformModel) -> Trial:
        pace = ROUGH_TRIAL if self._is_rough else TRIAL
        runs = [descend(fold.rest, model, self.method, pace) for fold in self.folds]
        tie = max(_TIE, 1 + 1 / max(sum(fold.pieces for fold in self.folds), 1))
        levels, rows, noisy = [], [], []
        for estimates in zip(*runs, strict=False):
            self.effort += Effort.side_by_side([one.effort for one in estimates]).without_history()
            pairs = zip(self.folds, estimates, strict=True)
            sums = np.sum([[f.errors(one.x), f.errors(one.sparse)] for f, one in pairs], 0)
            noisy.append(self.data.mixes_samples and _TIE * sums[1].sum() < sums[0].sum())
            rows.append(self._means(sums[int(noisy[-1])]))
            levels.append(min(one.level for one in estimates))
            least, size = np.min(rows, 0), np.sqrt(rows[-1])
            is_overfitting = (rows[-1] > tie**4 * least) & (levels[-1] < size)
            if (is_overfitting | (levels[-1] < _DEEPEST * size) | (size == 0)).all():
                break
        errors = np.array(rows)
        last_tie = len(rows) - 1 - (errors <= tie * errors.min(0))[::-1].argmax(0)
        # An error that was still falling fast is the trial's own, and the final run can go further.
        is_falling = _CLOSE * errors[-1] < errors[:-1].min(0, initial=np.inf)
        further = np.where(is_falling, RATIO**3, 1)
        return Trial(errors.min(0), further * np.array(levels)[last_tie], noisy[last_tie[0]])

    def _means(self, sums: Array) -> Array:
        pooled = sums.sum() / max(self._counts.sum(), 1)
        return np.where(self._counts >= _ENOUGH_HELD, sums / np.maximum(self._counts, 1), pooled)


def _is_coupled(model: WaveformModel) -> bool:
    return isinstance(model, GaborModel) and model.are_coupled
