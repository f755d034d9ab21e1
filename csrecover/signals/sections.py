"""Fills gaps in 2-D data that oscillate, such as a seismic gather with dead traces."""

from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.waveforms.models import SHORTEST_WINDOW, GaborModel, PatchModel, rings
from csrecover.recovery.waveforms.observations import Samples
from csrecover.recovery.waveforms.selection import Contest
from csrecover.signals.filling import Units

# Oscillation is sought within so many samples, along so many lines.
_LAGS, _LINES = 32, 32
# Windows must leave less than this share of the patches' squared error. An image has a better
# prior than the patches of a trial.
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
    known = ~np.isnan(plane)[None]
    units = Units.of(plane[None], known)
    contest = Contest(Samples(units.normalised(plane[None]), known), method)
    rows, columns = contest.folds[0].rest.shape[1:]
    # Straight events want the whole section, and curved ones windows in which they look straight.
    windows = [GaborModel((min(n, rows), min(n, columns))) for n in (max(rows, columns), 64, 32)]
    contest.enter([*windows, PatchModel()])
    error = min(map(contest.error, windows))
    if error > _MARGIN * contest.error(PatchModel()):
        return Section(None, contest.effort)
    blend = contest.blend(progress)
    filled = np.where(known[0], plane, units.restored(blend.x)[0]).astype(plane.dtype)
    names = ", ".join(map(str, blend.models))
    return Section(filled, contest.effort, error**0.5 * units.scale.item(), names)


def _oscillates(plane: Array) -> bool:
    """Along its rows, of which a few are enough."""
    lines = plane[:: -(-len(plane) // _LINES)]
    known = ~np.isnan(lines)
    if not known.any() or not (size := np.abs(lines[known] - lines[known][0]).max()):
        return False
    return rings((lines - lines[known].mean()) / size, known, _LAGS)
