"""Weights an evenly sampled signal by its error bars, so that white noise is all that is left.

Where the bars change slowly, the signal is divided by them. A sample whose bar is larger than
those around it is drawn towards what the others predict, which is one step of expectation
maximisation on weighted least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.recovery.check.figures import misfit
from csrecover.signals.interpolation import straight_lines
from csrecover.signals.options import RestoredSignal

# Samples: bars that stay large for half as long as this change slowly. It is a patch's length.
_SLOW = 33
# Bars that differ by less than this factor count as equal. To ignore that costs under 0.2 dB.
_UNEQUAL = 1.5
# A sample of less weight is left out of the first prediction: its bar is twice the usual.
_LEAST_WEIGHT = 0.25
# Error bars: a sample that lies further from the prediction is believed, as a flare must be.
_SIGNIFICANT = 3.5


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """Of one channel. `usual` is a smooth curve through the `bars`."""

    bars: Array
    usual: Array

    @classmethod
    def of(cls, errors: Array) -> "ErrorBars | None":
        """None if they are all but equal. A bar that is 0 or missing counts as a usual one."""
        is_given = np.isfinite(errors) & (errors > 0)
        if not is_given.any():
            return None
        bars = straight_lines(errors.astype(float), is_given)
        logs = ndimage.median_filter(np.log(bars), _SLOW, mode="mirror")
        logs = ndimage.gaussian_filter1d(logs, _SLOW / 8, mode="mirror")
        is_level = np.ptp(logs) < np.log(_UNEQUAL)
        usual = np.exp(np.full_like(logs, np.median(logs)) if is_level else logs)
        bars = np.where(is_given, bars, usual)
        return None if is_level and (bars < _UNEQUAL * usual).all() else cls(bars, usual)

    def without_worst(self, values: Array) -> Array:
        return np.where(self._weights < _LEAST_WEIGHT, np.nan, values)

    def restored(
        self,
        values: Array,
        noise: float | None,
        restore: Callable[[Array, float | None], RestoredSignal],
    ) -> RestoredSignal:
        """`restore` takes a line and its noise. A stated `noise` is the size of the bars."""
        known, size = ~np.isnan(values), float(np.abs(self.bars).max())
        size *= float(np.sqrt(np.mean((self.bars[known] / size) ** 2)))
        level = None if noise is None else noise / size
        trend = self._trend(values)
        scaled = (values - trend) / self.usual
        with collecting() as doubts:
            x, first = restore(self.without_worst(scaled), level)
        for warning in () if known.all() else doubts:
            doubt(warning)
        residual = np.where(known, scaled - x, 0)
        limit = _SIGNIFICANT * max(first.noise, 1e-30) * self.bars / self.usual
        believed = 1 - (limit / np.maximum(np.abs(residual), limit)) ** 2
        x, findings = restore(x + np.maximum(self._weights, believed) * residual, level)
        x = trend + self.usual * x
        check = replace(
            first.check, misfit=misfit((values - x)[known], (first.noise * self.bars)[known])
        )
        effort = first.effort + findings.effort
        return RestoredSignal(
            x, replace(findings, effort=effort, noise=first.noise * size, check=check)
        )

    @property
    def _weights(self) -> Array:
        return np.minimum(self.usual / self.bars, 1) ** 2

    def _trend(self, values: Array) -> Array:
        """Without it, the division would print the shape of the bars onto the signal."""
        if np.ptp(self.usual) == 0:
            return np.zeros(len(values))
        kept = self.without_worst(values)
        return ndimage.gaussian_filter1d(
            straight_lines(kept, ~np.isnan(kept)), _SLOW, mode="nearest"
        )
