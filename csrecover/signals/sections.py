"""Fills gaps in 2-D data that oscillate, such as a seismic gather with dead traces."""

from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Samples
from csrecover.recovery.waveforms.dictionaries import (
    SHORTEST_WINDOW,
    ChannelPatches,
    GaborWindows,
    oscillates,
)
from csrecover.signals.filling import standardising

# Samples: the longest lag at which oscillation is sought. Chosen by hand.
_LAGS = 32
# It is sought along so many lines, to bound the time.
_LINES = 32
# Samples: the windows in which curved events look straight. Chosen by hand.
_WINDOWS = (64, 32)
# Windows must leave less than this share of the patches' squared error, since an image has a
# better prior than the patches of a trial. Chosen by hand.
_MARGIN = 0.95


@dataclass(frozen=True, eq=False)
class Section:
    """The filled plane, or None if patches predict it as well. `error` is a root mean square."""

    plane: Array | None
    effort: Effort
    error: float = 0.0
    dictionary: str = ""


def fill_section(plane: Array, method: Method, progress: Progress | None = None) -> Section:
    """`plane` holds NaN where samples are missing."""
    if min(plane.shape) < SHORTEST_WINDOW or not (_oscillates(plane) or _oscillates(plane.T)):
        return Section(None, Effort())
    known = ~np.isnan(plane)
    units = standardising(plane[known])
    samples = Samples(np.where(known, units.inward(plane), 0)[None], known[None])
    validation, (rows, columns) = CrossValidation(samples, method), plane.shape
    # Straight events are sparsest in one window over the whole section.
    windows = [GaborWindows((min(n, rows), min(n, columns))) for n in (plane.size, *_WINDOWS)]
    validation.try_each([*windows, ChannelPatches()])
    error = min(map(validation.error, windows))
    if error > _MARGIN * validation.error(ChannelPatches()):
        return Section(None, validation.effort)
    blend = validation.blend(progress)
    filled = np.where(known, plane, units.outward(blend.x[0])).astype(plane.dtype)
    return Section(filled, validation.effort, error**0.5 * units.scale, blend.names)


def _oscillates(plane: Array) -> bool:
    """Along its rows, of which a few are enough."""
    lines = plane[:: -(-len(plane) // _LINES)]
    known = ~np.isnan(lines)
    if not known.any() or not (size := np.abs(lines[known] - lines[known][0]).max()):
        return False
    return oscillates((lines - lines[known].mean()) / size, known, _LAGS)
