"""Checks a restored image against its pixels, and falls back on the plain answer where it fails.

The plain answer is the input, with straight lines across its gaps. There are three questions.

1. Does what was removed look like the noise that was assumed? If not, it goes back.
2. Has a regular mask left its own pattern in the answer? Cross-validation cannot see that.
3. Does the prior predict held-out pixels better than straight lines do?
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.imaging.interpolation import straight_lines
from csrecover.imaging.statistics import Statistics
from csrecover.recovery.check.ambiguity import is_regular
from csrecover.recovery.check.comparison import is_better
from csrecover.recovery.check.figures import decibels, misfit
from csrecover.recovery.check.folds import errors_by_gap, like_gaps, scattered
from csrecover.recovery.check.residual import correlation, is_correlated
from csrecover.recovery.effort import Effort
from csrecover.recovery.moments import kurtosis
from csrecover.recovery.noise import NoiseKind
from csrecover.recovery.operators.frames import folded, unfolded
from csrecover.recovery.options import Options
from csrecover.recovery.priors.patches import PatchPrior
from csrecover.recovery.reconstruct import Solution
from csrecover.recovery.runs import split_into_runs
from csrecover.recovery.schedule import USUAL, Schedule

# Restores folded planes, which have NaN where pixels are missing.
Restorer: TypeAlias = Callable[[Array, Options, Statistics, Schedule], Solution]
# For the trial on a window: half the stages, which predict nearly as well.
_BRIEF = replace(
    USUAL, opening=replace(USUAL.opening, count=3), refining=replace(USUAL.refining, count=-5)
)

# The limits below were chosen by hand on random problems, unless a derivation is given.
# Normal noise has a kurtosis of 3, and uniform noise 1.8. Two values, as in a bar code, have 1.
_TWO_VALUED_KURTOSIS = 1.6
# Values. With fewer, a kurtosis of 3 could fall that low by chance.
_FEWEST_VALUES = 200
# Neighbours in the residual of white noise correlate by about −0.1, since the prior keeps its slow
# part. Above this correlation, the residual holds the scene.
_SCENE_CORRELATION = 0.2
# The share of the straight lines' local contrast that filled pixels must keep. A prior that
# sharpens keeps more than all of it.
_LEAST_CONTRAST = 0.7
# Pixels along the square that sets the background of that contrast.
_BACKGROUND = 5
# dB by which straight lines must predict better, to replace the patch priors' filling.
_FALLBACK_MARGIN = 1.0
# The same for a warning about any other prior, whose answer the user asked for.
_WARNING_MARGIN = 3.0
# Pixels. If copies of the gaps cover fewer, scattered ones are held out instead.
_FEWEST_HELD = 30
# The prior is tried on one of about so many windows, to bound the time.
_WINDOWS = 30
# Pixels along the longest side of the smallest window, by number of dimensions.
_WINDOW_SIDE = {2: 48, 3: 24}
# dB of the scene over the error that the gaps add to the whole image, under which it is useless.
_USELESS = 4.0
# At most this share of the variance is excused as noise, which gaps make hard to tell from texture.
_MOST_NOISE = 0.25

LINES_NOTE = "the gaps were filled with straight lines, since the prior's filling failed its check"


@dataclass(frozen=True, eq=False)
class CheckedSolution(Solution):
    """`notes` say where the plain answer was used. If not `is_denoised`, the noise went back."""

    notes: tuple[str, ...] = ()
    is_denoised: bool = True


def checked(
    solution: Solution,
    planes: Array,
    frames: int,
    restorer: Restorer,
    options: Options,
    statistics: Statistics,
) -> CheckedSolution:
    """The `solution` that `restorer` gave for these planes, or a plainer one."""
    result, dimensions = CheckedSolution(**vars(solution)), planes.ndim - 1
    # Signals have a check of their own.
    if dimensions == 1 or not solution.effort.success:
        return result
    may_fall_back = isinstance(options.get_prior(dimensions), PatchPrior)
    # More strength or a bound would leave some of the scene in the residual, as the user asked.
    is_guessed = options.noise is None and options.strength <= 1 and not options.nonnegative
    if may_fall_back and is_guessed and (sign := _sign_of_scene(planes, solution.x, statistics)):
        doubt(
            f"what seemed to be noise of {statistics.sigma:.3g} {sign}, so it was kept as a part "
            "of the picture; if it is noise, give its level as noise"
        )
        statistics = statistics.noiseless()
        again = restorer(planes, options, statistics, USUAL)
        again = replace(again, effort=solution.effort + again.effort)
        result = CheckedSolution(**vars(again), is_denoised=False)
    if not 0 < np.isnan(planes).mean() < 1:
        return result
    gaps = _Gaps(planes, frames, restorer, replace(options, keep_details=False), statistics)
    return gaps.checked(result, may_fall_back)


def _is_two_valued(residual: Array, kind: NoiseKind) -> bool:
    """Its kurtosis, which for any sensor's noise is at least that of uniform values."""
    values = residual[~np.isnan(residual)]
    is_testable = values.size >= _FEWEST_VALUES and values.any()
    return bool(is_testable and kurtosis(values - values.mean()) < _TWO_VALUED_KURTOSIS)


def _is_not_white(residual: Array, kind: NoiseKind) -> bool:
    """The correlation of neighbours along each axis, by Fisher's z-test."""
    return kind is NoiseKind.WHITE and any(
        correlation(residual, axis)[0] > 0 and is_correlated(residual, axis, _SCENE_CORRELATION)
        for axis in range(1, residual.ndim)
    )


_RESIDUAL_TESTS = {
    _is_two_valued: "has two values, as print and bar codes do",
    _is_not_white: "holds lines or edges",
}


def _sign_of_scene(planes: Array, x: Array, statistics: Statistics) -> str | None:
    """What the first test finds in the residual of additive noise, if any finds something."""
    kind = statistics.noise.kind
    is_additive = kind in (NoiseKind.WHITE, NoiseKind.CORRELATED) and not statistics.channels
    if not is_additive or np.iscomplexobj(planes):
        return None
    planes = statistics.banding.removed(planes) if statistics.banding else planes
    residual = statistics.normalised(planes) - statistics.normalised(x)
    return next((sign for test, sign in _RESIDUAL_TESTS.items() if test(residual, kind)), None)


class _Trial(NamedTuple):
    """The squared errors of the prior and of straight lines, on each gap that was held out."""

    prior: Array
    lines: Array
    effort: Effort

    def favours_lines(self, margin: float) -> bool:
        is_far_behind = self.prior.sum() > 10 ** (margin / 10) * self.lines.sum()
        return bool(is_far_behind) and is_better(self.lines, self.prior)


class _Gaps:
    """Cross-validates the filling of an image. Arrays are (channel, frame, *space)."""

    def __init__(
        self,
        planes: Array,
        frames: int,
        restorer: Restorer,
        options: Options,
        statistics: Statistics,
    ) -> None:
        self.data, self.frames, self.statistics = unfolded(planes, frames), frames, statistics
        self.restored = lambda data, schedule: restorer(folded(data), options, statistics, schedule)
        self.known = ~np.isnan(self.data)
        self.is_regular = is_regular(np.squeeze(self.known.all(0)))
        held = None if self.is_regular else like_gaps(self.known)
        if held is None or held.any(0).sum() < _FEWEST_HELD:
            held = self.known & scattered(np.max(self.known, 0))
        self.held, self.rest = held, np.where(held, np.nan, self.data)
        self.errors_of_lines = self._errors(straight_lines(self.rest), self.data)

    def checked(self, result: CheckedSolution, may_fall_back: bool) -> CheckedSolution:
        x = unfolded(result.x, self.frames)
        margin = _FALLBACK_MARGIN if may_fall_back else _WARNING_MARGIN
        window, whole = self._typical_window(), (slice(None),) * self.data.ndim
        trial = self._trial(window, _BRIEF)
        effort = result.effort + trial.effort
        if trial.favours_lines(margin):
            # Much hangs on that, so it is confirmed in full.
            trial = self._trial(whole, USUAL)
            effort += trial.effort
        # A ratio estimator: the lines' error is known everywhere, and the prior's in the window.
        error = (
            float(np.mean(np.abs(self.errors_of_lines[self.held]) ** 2)) if self.held.any() else 0
        )
        has_failed = trial.favours_lines(margin) or (self.is_regular and self._is_imprinted(x))
        if has_failed and may_fall_back:
            result = replace(result, x=folded(self._bridged(x)), notes=(LINES_NOTE,))
        elif trial.lines.any():
            error *= float(trial.prior.sum() / trial.lines.sum())
        if has_failed and not may_fall_back:
            doubt(
                "straight lines would fill these gaps better than this prior; try the default one"
            )
        variance = float(self.statistics.normalised(self.data[self.known]).var())
        noise = (self.statistics.sigma / self.statistics.scale) ** 2
        doubt_if_unpredictable(variance, error, noise, 1 - float(self.known.mean()))
        figure = decibels(variance, error) if self.held.sum() > 1 else math.nan
        return replace(result, effort=effort, check=replace(result.check, predicted=figure))

    def _errors(self, x: Array, data: Array) -> Array:
        return np.nan_to_num(self.statistics.normalised(x) - self.statistics.normalised(data))

    def _bridged(self, x: Array) -> Array:
        return straight_lines(np.where(self.known, x, np.nan))

    def _typical_window(self) -> tuple[slice, ...]:
        """Half of the lines' squared error lies in worse windows. It spans all frames."""
        sides = self.data.shape[2:]
        longest = max(
            _WINDOW_SIDE[len(sides)], round((math.prod(sides) / _WINDOWS) ** (1 / len(sides)))
        )
        runs = product(*(split_into_runs(side, longest) for side in sides))
        windows = [(slice(None), slice(None), *(run.kept for run in tile)) for tile in runs]
        squares = self.held * np.abs(self.errors_of_lines) ** 2
        totals = np.array([squares[window].sum() for window in windows])
        order = np.argsort(totals, kind="stable")
        return windows[
            order[np.searchsorted(totals[order].cumsum(), totals[order].cumsum()[-1] / 2)]
        ]

    def _trial(self, window: tuple[slice, ...], schedule: Schedule) -> _Trial:
        rest, data, held = self.rest[window], self.data[window], self.held[window]
        if np.isnan(rest).all() or not held.any():
            return _Trial(np.zeros(0), np.zeros(0), Effort())
        # The run on the whole image has raised its doubts already.
        with collecting():
            found = self.restored(rest, schedule)
        prior, lines = (
            errors_by_gap(np.linalg.norm(held * self._errors(x, data), axis=0), np.max(held, 0))
            for x in (unfolded(found.x, self.frames), straight_lines(rest))
        )
        return _Trial(prior, lines, found.effort.without_history())

    def _is_imprinted(self, x: Array) -> bool:
        """Whether the gaps hold the background, and not what the pixels beside them show.

        The statistic is the slope of the filled values on the straight lines, about a local mean.
        """
        x = self.statistics.normalised(x)
        lines = self._bridged(x)
        background = ndimage.uniform_filter(lines, [1] + [_BACKGROUND] * (x.ndim - 1))
        filled, expected = ((one - background)[~self.known] for one in (x, lines))
        return bool(
            np.vdot(expected, filled).real < _LEAST_CONTRAST * np.vdot(expected, expected).real
        )


def doubt_if_unpredictable(variance: float, error: float, noise: float, missing: float) -> None:
    """From the powers of the known pixels, of the error of their prediction, and of their noise."""
    noise = min(noise, _MOST_NOISE * variance)
    if missing * (error - noise) > 10 ** (-_USELESS / 10) * (variance - noise) > 0:
        doubt(
            "the missing pixels cannot be predicted from the others, so what fills them is a "
            "guess; measure more of them, or in a less regular pattern"
        )


def misfit_of(planes: Array, x: Array, statistics: Statistics) -> float:
    """Of direct pixels, with NaN where they are missing."""
    residual = np.subtract(planes, x, dtype=np.promote_types(planes.dtype, float))
    return misfit(residual[~np.isnan(residual)], statistics.sigma)
