"""Finds clicks in signals that oscillate, and fills them as gaps."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.waveforms.gabor import padded
from csrecover.recovery.waveforms.models import GaborModel
from csrecover.signals.filling import Filled, filled_in

_WINDOW = 256
# A click stands this many local deviations out of what the spectrum does not explain. Gaussian
# noise does so once in 10⁹ samples; the margin is for attacks and glottal pulses.
_DEVIATIONS = 6.0
# A large click hides the small ones near it, so the search is repeated at most so often.
_ROUNDS = 3


def without_clicks(filled: Filled, searched: list[bool], method: Method) -> tuple[Filled, int]:
    """The signals with the clicks of the `searched` channels filled, and their count."""
    samples, effort = filled.samples, filled.effort
    clicks = np.zeros(samples.shape, bool)
    for _ in range(_ROUNDS):
        found = np.zeros_like(clicks)
        found[searched] = [_clicks(x) for x in filled.x[searched]]
        found &= samples.known & ~clicks
        if not found.any():
            break
        clicks |= found
        rest = replace(samples, values=samples.values * ~clicks, known=samples.known & ~clicks)
        filled = filled_in(rest, filled.units, method)
        effort += filled.effort
    return replace(filled, effort=effort), int(clicks.sum())


def _clicks(x: Array) -> Array:
    """A click is spread over all frequencies, so it survives the removal of the loud ones."""
    side = len(x)
    model = GaborModel((min(_WINDOW, side),))
    margin = min(_WINDOW, side - 1)
    wide = np.pad(x, margin, "reflect", reflect_type="odd")[None]
    sides = wide.shape[1:]
    wide = padded(wide, model.padded_sides(sides))
    rest = np.abs(wide - model.shrinkage(wide, sides, 0.5)(wide))[0, margin : margin + side]
    spread = ndimage.median_filter(rest, margin | 1, mode="mirror") / 0.6745
    return (rest > _DEVIATIONS * spread) & (rest > 0.4 * ndimage.maximum_filter1d(rest, 17))
