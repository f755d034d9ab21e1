"""Data of one axis: hands them to the instrument for signals, and lends it the image priors."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.pixels import NOTHING_NOTE, Pixels
from csrecover.imaging.statistics import refuse_infinity, samples_of
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.options import Options
from csrecover.signals.request import Limits, Request, RestoredSignal
from csrecover.signals.restore import restore_signals
from csrecover.signals.uneven import Timing, restore_timed


@dataclass(frozen=True, eq=False)
class Signals(Measurement):
    """Channels of one axis. Each tile of a long record finds its own noise and windows."""

    can_tile = True
    joins_colours = False
    joins_channels = True
    # Half of the longest window that sound calls for.
    reach = 2**12

    limits: Limits = field(default_factory=Limits)
    timing: Timing | None = None

    def restore(
        self,
        planes: Array,
        calibration: None,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        refuse_infinity(planes)
        as_image = _AsImage(self.for_another_channel().as_kind(Pixels), options, origin)
        insists = options.prior is not None or self.upscale > 1
        request = Request(options, as_image, self.kernel, self.limits, self.outliers, insists)
        if self.timing is None:
            x, findings = restore_signals(planes, request, progress, *kept)
        else:
            x, findings = restore_timed(planes, self.timing, request, progress)
        is_idle = options.noise is None and np.array_equal(x, planes)
        notes = tuple(dict.fromkeys([*findings.notes, *[NOTHING_NOTE] * is_idle]))
        return x, replace(findings, arrays=self.by_products, notes=notes)


@dataclass(frozen=True, eq=False)
class TimedSignals(Signals):
    """Any sample may lie next to any other, so they are restored in one piece."""

    can_tile = False


@dataclass(frozen=True, eq=False)
class _AsImage:
    pixels: Pixels
    options: Options
    origin: tuple[int, ...]

    def noise_in(self, line: Array) -> tuple[float, bool]:
        with collecting():
            found = self.pixels.calibrate(samples_of(line[None]), self.options)[0]
            cleaned = found.whole or found.outliers.apply(line[None], self.options.get_method())
        # The ends of a clean signal's highest and lowest steps can pass for salt and pepper.
        is_lone = (line != np.roll(line, 1)) & (line != np.roll(line, -1))
        has_marks = cleaned.put_back.any() or (cleaned.removed & is_lone).any()
        is_white = found.statistics.noise.kind in ("white", "none")
        return found.statistics.sigma, is_white and not has_marks

    def restore(self, line: Array, noise: float | None, is_clipped: bool = False) -> RestoredSignal:
        pixels = self.pixels if is_clipped else replace(self.pixels, saturation=math.inf)
        options = replace(self.options, noise=noise)
        calibration, effort = pixels.calibrate(samples_of(line[None]), options)
        x, findings = pixels.restore(line[None], calibration, options, self.origin)
        return RestoredSignal(x[0], replace(findings, effort=effort + findings.effort))
