"""Fills in an experiment's missing increments.

Once the direct dimension is transformed, each of its frequencies is a sum of a few decaying lines
in the indirect ones. Those columns are recovered one beside the other, at one level.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.nmr.experiment import NmrExperiment
from csrecover.progress import Progress
from csrecover.recovery.check.figures import Agreement, decibels
from csrecover.recovery.check.folds import scattered
from csrecover.recovery.effort import Effort
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.threads import map_in_threads, one_blas_thread
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Samples
from csrecover.recovery.waveforms.dictionaries import GaborWindows
from csrecover.recovery.waveforms.path import solve_down_to

# Cross-validation is on so many of the strongest columns. Chosen by hand.
_TRIED = 32
# Or on this share of all the columns, if that is fewer, since most hold only noise.
_TRIED_SHARE = 1 / 16
# A share of the strong columns' root mean square: the lowest level, for data with no noise.
_LOWEST_LEVEL = 1e-3
# Columns are solved in batches of about so many points.
_BATCH = 2**15
# dB. Below this, the error of a filled increment is over half the size of its signal.
_POOR = 6.0


@dataclass(frozen=True, eq=False)
class Filling:
    """`grid` has the shape of `NmrExperiment.zero_filled`.

    Attributes:
        prediction: signal over error in dB, on increments held out of the strongest columns.
        noise: its standard deviation in a complex point, as the median of the spectra shows it.
    """

    grid: Array
    prediction: float
    noise: float
    effort: Effort

    @property
    def check(self) -> Agreement:
        """Measured increments are kept exactly, so they leave no residual."""
        return Agreement(0.0, self.prediction)


class _Columns(Samples):
    """Channels that all lack the same increments."""

    def held_out(self, turn: int) -> Array:
        """Never the first, which every schedule has."""
        eligible = self.known[0].copy()
        eligible.flat[eligible.argmax()] = False
        return np.broadcast_to(scattered(eligible, turn), self.shape)


@one_blas_thread
def fill_increments(
    experiment: NmrExperiment, method: Method, progress: Progress | None = None
) -> Filling:
    """The measured increments are returned exactly as they are."""
    known, sides, places = experiment.known, experiment.sides, experiment.places
    spectra = fft.fft(experiment.as_pathways(experiment.decays), norm="ortho")
    measured = spectra.reshape(len(places), -1).T
    units = Units.of(measured)
    order = np.argsort(-np.linalg.norm(units.inward(measured), axis=1), kind="stable")
    strongest = order[: max(min(_TRIED, int(_TRIED_SHARE * len(order))), 1)]
    units = units.times(np.sqrt(np.mean(np.abs(units.inward(measured[strongest])) ** 2)))

    def columns(chosen: Array) -> _Columns:
        values = np.zeros((len(chosen), *sides), np.complex64)
        values[:, *places.T] = units.inward(measured[chosen])
        return _Columns(values, np.broadcast_to(known, values.shape))

    whole, validation = GaborWindows(sides), CrossValidation(columns(strongest), method)
    validation.try_each([whole])
    held = validation.folds.values
    # Zero filling is the plain answer, so its error is what the prediction is measured against.
    unfilled = float(np.vdot(held, held).real) / max(len(held), 1)
    prediction = decibels(unfilled, validation.error(whole)) if unfilled else 0.0
    # Weak columns have weak peaks, which lie below the error of the strong ones.
    noise, chosen_level = robust_deviation(measured), np.median(validation.trials[whole].levels)
    level = max(min(float(chosen_level), noise / units.scale), _LOWEST_LEVEL)

    def solve(chosen: Array) -> tuple[Array, Effort]:
        estimate = solve_down_to(level, columns(chosen), whole, method)
        return estimate.x, estimate.effort

    batches = np.array_split(order, min(-(-len(order) * known.size // _BATCH), len(order)))
    filled, efforts = np.empty((len(order), *sides), np.complex64), []
    for chosen, (x, effort) in zip(batches, map_in_threads(solve, batches), strict=True):
        filled[chosen] = x
        efforts.append(effort)
        if progress:
            progress(len(efforts) / len(batches))
    decays = fft.ifft(np.moveaxis(filled, 0, -1).reshape(*sides, *spectra.shape[1:]), norm="ortho")
    grid = experiment.as_pathways(decays, back=True) * np.float64(units.scale)
    grid[*places.T] = experiment.decays
    if prediction < _POOR:
        doubt(
            f"increments that were held out were predicted at only {prediction:.1f} dB, so weak "
            "peaks may be false or lost; measure more increments or more scans, or check nuslist"
        )
    effort = validation.effort + Effort.side_by_side(efforts)
    return Filling(grid, prediction, noise, effort)
