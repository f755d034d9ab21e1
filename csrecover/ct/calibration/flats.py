"""Flat-field correction: from counts to line integrals, p = −log((I − dark) / (flat − dark))."""

from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.calibration.air import without_drift
from csrecover.ct.calibration.faults import WILD
from csrecover.doubts import doubt
from csrecover.recovery.robust import MEDIAN_DEVIATION, robust_deviation

# A column with under this share of the usual response to the open beam is dead. Chosen by hand.
_LEAST_RESPONSE = 0.05
# Standard deviations of the dark's noise. Counts nearer to the dark may hold no light at all.
_DARK_DEVIATIONS = 3
# A share of the way from the darkest dark to the brightest flat. A dark above it saw light.
_LIT_DARK = 0.1
# A flat below this share had little or no light. Both were chosen by hand.
_DIM_FLAT = 0.5
# A view with under this share of the usual light had the shutter closed. Chosen by hand.
_LEAST_LIGHT = 0.1


class Exposures(NamedTuple):
    """Exposures × columns, and how many views were taken before each, if that is known."""

    counts: Array
    times: Array | None = None

    def only(self, kept: Array) -> "Exposures":
        return Exposures(self.counts[kept], None if self.times is None else self.times[kept])


# A ray whose value is not finite is a fault, and is left out later.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def line_integrals(counts: Array, flats: Exposures, darks: Exposures) -> Array:
    """Of one row, as views × columns, with NaN where the counts say nothing."""
    flats, darks = _without_stuck_shutter(flats, darks)
    dark = _over_scan(darks, len(counts))
    beam = np.broadcast_to(_over_scan(flats, len(counts)) - dark, counts.shape)
    lit = beam[0][beam[0] > 0]
    alive = beam > _LEAST_RESPONSE * np.median(lit) if len(lit) else False
    dark_noise = np.median(np.nan_to_num(darks.counts.std(0)))
    counted = alive & (counts > dark + _DARK_DEVIATIONS * dark_noise)
    transmission = np.divide(counts - dark, beam, np.full(counts.shape, np.nan), where=counted)
    light = np.quantile(np.nan_to_num(transmission, posinf=0), 0.9, axis=1)
    transmission[light < _LEAST_LIGHT * np.quantile(light, 0.75)] = np.nan
    return without_drift(-np.log(transmission))


def _without_stuck_shutter(flats: Exposures, darks: Exposures) -> tuple[Exposures, Exposures]:
    bright, dim = (np.median(np.nan_to_num(one.counts), 1) for one in (flats, darks))
    darkest, span = dim.min(), bright.max() - dim.min()
    # Outside the beam, flats and darks differ by noise alone.
    if not span > np.nan_to_num(darks.counts[dim.argmin()].std()):
        return flats, darks
    is_dim, is_lit = bright < darkest + _DIM_FLAT * span, dim > darkest + _LIT_DARK * span
    for wrong, fault in ((is_dim, "flats had little or no light"), (is_lit, "darks saw light")):
        if wrong.any():
            doubt(
                f"{wrong.sum()} of the {len(wrong)} {fault}, and were left out; check the shutter"
            )
    return flats.only(~is_dim), darks.only(~is_lit)


def _over_scan(exposures: Exposures, views: int) -> Array:
    """The field in each view, interpolated between the times at which it was exposed."""
    counts, times = exposures
    if times is None or not np.ptp(times):
        return _mean_without_hits(counts)
    moments = np.unique(times)
    fields = np.array([_mean_without_hits(counts[times == moment]) for moment in moments])
    shares = [np.interp(np.arange(views) + 0.5, moments, unit) for unit in np.eye(len(moments))]
    return np.transpose(shares) @ fields


def _mean_without_hits(counts: Array) -> Array:
    """A hit only adds counts, so each pixel is judged against the lower of its middle values."""
    if len(counts) == 1:
        return counts[0]
    usual = np.quantile(counts, 0.5, axis=0, method="lower")
    # A beam that flickers brightens a whole exposure, which is no hit.
    excess = np.nan_to_num(counts - usual)
    excess -= np.median(excess, 1, keepdims=True)
    # Low counts are mostly equal, which makes their robust deviation zero.
    common = robust_deviation(np.diff(excess, axis=0)) / np.sqrt(2) or excess.std()
    own = np.quantile(np.abs(excess), 0.5, axis=0, method="lower") / MEDIAN_DEVIATION
    is_hit = (np.abs(excess) > WILD * np.maximum(common, own)) & (counts != usual)
    return np.mean(counts, 0, where=~is_hit)
