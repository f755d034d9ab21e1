"""Fills in an experiment's missing increments.

Once the direct dimension is transformed, each of its frequencies is a sum of a few decaying lines
in the indirect ones. Those columns are recovered one beside the other, at one level.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.nmr.experiment import NmrExperiment
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.threads import map_in_threads, one_blas_thread
from csrecover.recovery.waveforms.continuation import descend
from csrecover.recovery.waveforms.models import GaborModel
from csrecover.recovery.waveforms.observations import HELD_OUT, Samples
from csrecover.recovery.waveforms.selection import Contest

# The trial is on so many of the strongest columns, or on this share of all if that is fewer.
_TRIED, _TRIED_SHARE = 32, 1 / 16
# Columns are solved in batches of about so many points.
_BATCH = 2**15
# Below this many decibels, the filled increments hold nearly as much error as signal.
_POOR = 6.0


@dataclass(frozen=True, eq=False)
class Filling:
    """`grid` has the shape of `NmrExperiment.zero_filled`.

    Attributes:
        prediction: signal over error in dB, on increments held out of the strongest columns.
        noise: its standard deviation in each part of a point, as the median spectrum shows it.
    """

    grid: Array
    prediction: float
    noise: float
    effort: Effort


class _Columns(Samples):
    """Channels that all lack the same increments."""

    def held_out(self, seed: int) -> Array:
        """Never the first, which every schedule has."""
        places = np.random.default_rng(0).permutation(np.flatnonzero(self.known[0])[1:])
        held = np.zeros(self.shape[1:], bool)
        held.flat[places[seed :: round(1 / HELD_OUT)]] = True
        return np.broadcast_to(held, self.shape)


@one_blas_thread
def fill_increments(
    experiment: NmrExperiment, method: Method, progress: Progress | None = None
) -> Filling:
    """The measured increments are returned exactly as they are."""
    known, sides, places = experiment.known, experiment.sides, experiment.places
    spectra = fft.fft(experiment.as_pathways(experiment.decays), norm="ortho")
    measured = spectra.reshape(len(places), -1).T
    scale = float(np.abs(measured).max())
    order = np.argsort(-np.linalg.norm(measured / scale, axis=1), kind="stable")
    strongest = order[: max(min(_TRIED, int(_TRIED_SHARE * len(order))), 1)]
    scale *= float(np.sqrt(np.mean(np.abs(measured[strongest] / scale) ** 2)))

    def columns(chosen: Array) -> _Columns:
        values = np.zeros((len(chosen), *sides), np.complex64)
        values[:, *places.T] = measured[chosen] / scale
        return _Columns(values, np.broadcast_to(known, values.shape))

    model, contest = GaborModel(sides), Contest(columns(strongest), method)
    contest.enter([model])
    unfilled = contest.error_of(np.zeros(()) for _ in contest.folds)
    prediction = 10 * math.log10(max(unfilled, 1e-30) / max(contest.error(model), 1e-30))
    # Weak columns have weak peaks, which lie below the error of the strong ones.
    noise = robust_deviation(measured) / scale
    level = max(min(float(np.median(contest.trials[model].levels)), noise), 1e-3)

    def solve(chosen: Array) -> tuple[Array, Effort]:
        effort = Effort()
        for estimate in descend(columns(chosen), model, method):
            effort += estimate.effort
            if estimate.level <= level:
                break
        return estimate.x, effort

    batches = np.array_split(order, min(-(-len(order) * known.size // _BATCH), len(order)))
    filled, efforts = np.empty((len(order), *sides), np.complex64), []
    for chosen, (x, effort) in zip(batches, map_in_threads(solve, batches), strict=True):
        filled[chosen] = x
        efforts.append(effort)
        if progress:
            progress(len(efforts) / len(batches))
    decays = fft.ifft(np.moveaxis(filled, 0, -1).reshape(*sides, *spectra.shape[1:]), norm="ortho")
    grid = experiment.as_pathways(decays, back=True) * np.float64(scale)
    grid[*places.T] = experiment.decays
    if prediction < _POOR:
        doubt(
            f"increments that were held out were predicted at only {prediction:.1f} dB, so weak "
            "peaks may be false or lost; measure more increments or more scans, or check nuslist"
        )
    effort = contest.effort + Effort.side_by_side(efforts)
    return Filling(grid, prediction, noise * scale / 2**0.5, effort)
