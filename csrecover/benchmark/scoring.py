"""A recovery's result against the truth: its scores, its pictures and its progress in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.benchmark.clock import Stopwatch
from csrecover.benchmark.runs import CONVERGED, NOT_CONVERGED, TracePoint
from csrecover.benchmark.suite import Entrant, Outcome, TaskRun
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.values import to_type
from csrecover.imaging.quality import psnr, snr, ssim
from csrecover.instrument import Simulation
from csrecover.pipeline.plots.figures import view_of
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """What a result is scored against.

    Attributes:
        peak: the range of an image's intensities; None for a signal.
        data: what the measurements look like.
        data_is_scaled: the data are in the shape and units of the truth, and so can be scored.
        stored: what becomes of a result before it is scored, such as rounding to a file's type.
    """

    values: Array
    peak: float | None = None
    channel_axis: int | None = None
    data: Array | None = None
    data_is_scaled: bool = False
    stored: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, simulation: Simulation) -> Self:
        truth = simulation.truth
        return cls(
            truth,
            simulation.peak,
            simulation.channel_axis,
            simulation.before()[1],
            simulation.before_is_scaled,
            None if truth.dtype.kind in "fc" else lambda image: to_type(image, truth.dtype)[0],
        )

    def as_stored(self, estimate: Array) -> Array:
        if estimate.size != self.values.size:
            raise InputError(
                f"the truth has {self.values.size} values but x has {estimate.size}; "
                "give the x that was measured"
            )
        shaped = estimate.reshape(self.values.shape)
        return self.stored(shaped) if self.stored else shaped

    def mse(self, estimate: Array) -> float:
        """Complex images are compared by magnitude, as they are for the PSNR."""
        estimate = self.as_stored(estimate)
        if self.peak is not None:
            return self.peak**2 * 10 ** (-psnr(estimate, self.values, self.peak) / 10)
        return float(np.mean(np.abs(np.subtract(estimate, 1.0 * self.values)) ** 2))

    def scored(self, outcome: Outcome) -> Outcome:
        """With the scores and pictures of its estimate."""
        truth, peak, estimate = self.values, self.peak, np.asarray(outcome.estimate)
        figures = {**outcome.figures, "mse": self.mse(estimate)}
        estimate = self.as_stored(estimate)
        if peak is None:
            quality, power = figures["mse"], np.mean(np.abs(1.0 * truth) ** 2)
            decibels = float(10 * np.log10(power / quality))
        else:
            quality, decibels = psnr(estimate, truth, peak), snr(estimate, truth)
            figures |= {"psnr": quality, "ssim": ssim(estimate, truth, peak, self.channel_axis)}
            if self.data is not None and self.data_is_scaled:
                figures["input_psnr"] = psnr(self.data, truth, peak)
        references = {"truth": self._view(truth)}
        if self.data is not None:
            references["data"] = self._view(self.data, self.data_is_scaled)
        return replace(
            outcome,
            quality=quality,
            snr=decibels,
            figures=figures,
            estimate=estimate,
            picture=self._view(estimate),
            references=references,
        )

    def _view(self, values: Array, is_scaled: bool = True) -> Array:
        """A curve in its own units, or a picture from 0 to 1."""
        if self.peak is None or self.values.ndim == 1:
            return np.ravel(np.abs(values) if np.iscomplexobj(values) else values).astype(float)
        view = view_of(values, self.channel_axis if values.shape == self.values.shape else None)
        if not is_scaled:
            return (view - view.min()) / (np.ptp(view) or 1)
        truth = np.abs(self.values) if np.iscomplexobj(self.values) else self.values
        black = 0 if truth.min() >= 0 and truth.max() <= self.peak else truth.min()
        return np.clip((view - black) / self.peak, 0, 1)


class Tracer:
    """Times a recovery, and keeps its objective and its error at each iteration."""

    def __init__(self, truth: GroundTruth | None = None) -> None:
        self._truth, self.stopwatch = truth, Stopwatch()
        self.points: list[TracePoint] = []

    def note(
        self, nit: int, seconds: float, objective: float | None, estimate: Callable[[], Array]
    ) -> None:
        """Call it while the stopwatch is paused."""
        mse = self._truth.mse(estimate()) if self._truth else None
        self.points.append(TracePoint(nit, seconds, objective, mse))


# Runs a method or a baseline, and returns an outcome that has an `estimate` and no scores yet.
Recovering: TypeAlias = Callable[[Entrant, Progress, Tracer], Outcome]


def scored(recovering: Recovering, truth: GroundTruth | None, setup: str = "") -> TaskRun:
    """What a `Task` runs. `setup` says in words how the data were made."""

    def run(entrant: Entrant, progress: Progress) -> Outcome:
        tracer = Tracer(truth)
        outcome = recovering(entrant, progress, tracer)
        words = ". ".join(filter(None, [setup, outcome.setup]))
        outcome = replace(outcome, times=tracer.stopwatch.read(), trace=tracer.points, setup=words)
        with np.errstate(all="ignore"):
            return truth.scored(outcome) if truth else outcome

    return run


def outcome_of(result: object, estimate: Array, **figures: float) -> Outcome:
    """From the fields that every public result has."""
    fields = vars(result)
    history = fields["history"]
    history = np.reshape(history[0] if isinstance(history, list) else history, (-1, 2))
    return Outcome(
        iterations=fields["nit"],
        nfev=fields["nfev"],
        residual=float(history[-1, 1]) if len(history) else math.nan,
        status=CONVERGED if fields["success"] else NOT_CONVERGED,
        history=history,
        estimate=estimate,
        figures={"noise": float(np.mean(fields["noise"])), **figures},
    )


def repairing(simulation: Simulation, prior: PriorChoice = None) -> Recovering:
    """The instrument's own way of restoring its data."""
    from csrecover.imaging.damage import load_compiled

    if prior != "wavelet":
        load_compiled()

    def recovering(method: Entrant, progress: Progress, tracer: Tracer) -> Outcome:
        assert isinstance(method, Method)
        result = simulation.repair(method, prior, progress)
        return outcome_of(result, result.image)

    return recovering
