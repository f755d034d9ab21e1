"""Frames of a time-lapse, restored together between its cuts.

A run of frames is folded: its planes list the frames of each channel in turn. So all that works
plane by plane, such as tiles, blur and enlarging, serves unchanged, and only the prior sees time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.cuts import has_fixed_noise, shots_of
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import Calibration, Pixels
from csrecover.imaging.statistics import Statistics
from csrecover.instrument import Findings
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators.frames import folded, unfolded
from csrecover.recovery.options import Options
from csrecover.recovery.runs import OverlappingRun

# The noise of a shot is judged from as many of its frames as hold this many pixels, and at least 2.
# Chosen by hand.
_ENOUGH_PIXELS = 2**18


class _Shot(NamedTuple):
    frames: slice
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class TimeLapse(Measurement):
    """Each frame is a measurement of `frame_kind`. Those not `kept` are the margins of a run."""

    can_tile = True
    joins_colours = True

    frame_kind: type[Pixels] = Pixels
    kept: slice = field(default_factory=lambda: slice(None))

    @classmethod
    def of(cls, measurement: Measurement, run: OverlappingRun) -> "TimeLapse":
        frames = run.whole.stop - run.whole.start
        return replace(measurement, frames=frames).as_kind(
            cls, frame_kind=type(measurement), kept=run.inside
        )

    def calibrate(self, samples: list[Array], options: Options) -> tuple[list[_Shot], Effort]:
        series = [unfolded(sample, self.frames) for sample in samples]
        alone, shots, effort = self._pixels(1), [], self.effort
        for span in shots_of(series):
            if not set(range(self.frames)[span]) & set(range(self.frames)[self.kept]):
                continue
            frames, following = _spread(series, span)
            calibration, spent = alone.calibrate(frames, options, following)
            effort += spent
            if span.stop - span.start == 1:
                shots.append(_Shot(span, calibration))
            elif _can_join([one[:, span] for one in series], calibration.statistics):
                shots.append(_Shot(span, replace(calibration, whole=None)))
            else:
                for at in range(span.start, span.stop):
                    calibration, spent = alone.calibrate([one[:, at] for one in series], options)
                    effort += spent
                    shots.append(_Shot(slice(at, at + 1), calibration))
        return shots, effort

    def restore(
        self,
        planes: Array,
        calibration: list[_Shot],
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        series, numbers = unfolded(planes, self.frames), range(self.frames)
        result = np.zeros((*series.shape[:2], *self.result_sides(series.shape[2:])), planes.dtype)
        findings = []
        for index, (span, own) in enumerate(calibration):
            report = portion(progress, index, len(calibration))
            frames = self._shot(series[:, span], own, options, origin, report, kept)
            for number, (image, found) in zip(numbers[span], frames, strict=True):
                result[:, number] = image
                if number in numbers[self.kept]:
                    at = numbers[self.kept].index(number)
                    findings.append(replace(found, spots=tuple((at, *s) for s in found.spots)))
                else:
                    findings.append(Findings(found.effort, found.noise))
        return folded(result), replace(Findings.joined(findings), arrays=self.by_products)

    def _shot(
        self,
        series: Array,
        calibration: Calibration,
        options: Options,
        origin: tuple[int, ...],
        progress: Progress | None,
        kept: tuple[slice, ...],
    ) -> list[tuple[Array, Findings]]:
        frames, alone = list(series.swapaxes(0, 1)), self._pixels(1)
        if len(frames) == 1:
            return [alone.restore(frames[0], calibration, options, origin, progress, kept)]
        cleaned = [alone.cleaned(frame, calibration, options) for frame in frames]
        planes = folded(np.stack([one.planes for one in cleaned], 1))
        whole = self._pixels(len(frames)).solve(planes, calibration, options, origin, progress)
        images, results = unfolded(whole.x, len(frames)), []
        for at, (frame, own) in enumerate(zip(frames, cleaned, strict=True)):
            details = None if whole.details is None else whole.details[at : at + 1]
            effort = Effort() if at else whole.effort
            solution = replace(whole, x=images[:, at], effort=effort, details=details)
            results.append(alone.finished(frame, own, solution, calibration, options, origin, kept))
        return results

    def _pixels(self, frames: int) -> Pixels:
        return replace(self.as_kind(self.frame_kind), frames=frames, effort=Effort())


def uses_time(options: Options, measurement: Measurement, dimensions: int) -> bool:
    """Signals, k-space, and priors that know nothing of time take each frame by itself."""
    is_pixels = isinstance(measurement, Pixels) and dimensions > 1
    return is_pixels and options.get_prior(dimensions).over_time() is not None


def fold(series: Any) -> Any:
    """`folded`, for a Dask array too."""
    return np.concatenate(list(series))


def kept_frames(planes: Any, run: OverlappingRun) -> Any:
    """(channel, frame, *space), from a run's folded planes."""
    frames = run.whole.stop - run.whole.start
    return np.stack([planes[at : at + frames][run.inside] for at in range(0, len(planes), frames)])


def _can_join(series: Sequence[Array], statistics: Statistics) -> bool:
    """JPEG's intervals hold for each frame alone."""
    if statistics.noise.compression is not None:
        return False
    if statistics.changes_in_time or not statistics.sigma:
        return True
    return not has_fixed_noise(series, statistics.sigma)


def _spread(series: Sequence[Array], span: slice) -> tuple[list[Array], list[Array]]:
    """Samples of single frames, spread over those of a shot that were measured; and of the next."""
    numbers = range(span.start, span.stop)
    measured = [at for at in numbers if not all(np.isnan(one[:, at]).all() for one in series)]
    measured, pixels = measured or list(numbers), math.prod(series[0].shape[2:])
    count = max(len(series), min(max(_ENOUGH_PIXELS // pixels, 2), len(measured)))
    chosen = [(2 * at + 1) * len(measured) // (2 * count) for at in range(count)]
    beside = [at + 1 if at + 1 < len(measured) else at - 1 for at in chosen]
    frames, following = (
        [series[turn % len(series)][:, measured[at]] for turn, at in enumerate(places)]
        for places in (chosen, beside)
    )
    return frames, following if len(measured) > 1 else []
