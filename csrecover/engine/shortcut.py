"""When a trial point may become the next iterate without the hyperplane projection."""

from dataclasses import dataclass

from csrecover.engine.step import Point
from csrecover.errors import InputError

# A residual sets a record when it is at most this share of the last record. Any share
# below 1 keeps the proof of convergence.
RECORD = 0.999


@dataclass(frozen=True)
class Shortcut:
    """Take each trial point, projected onto the set, for as long as that pays.

    The anchor is the last point that set a record for ‖F‖. A trial point is refused if ‖F‖ there
    is over `growth` times the anchor's. After `patience` trials with no record, the run goes back
    to the anchor and moves it by plain projection steps, twice as many each time.

    So either records never cease and ‖F‖ falls to zero, or the anchor ends up following the plain
    projection method, which converges for every continuous monotone F that has a zero in the set.
    """

    growth: float = 10.0
    patience: int = 20

    def __post_init__(self) -> None:
        if not (self.growth > 0 and self.patience >= 1):
            raise InputError("a shortcut needs growth > 0 and patience ≥ 1")


class Watchdog:
    """One run's state of a `Shortcut`.

    Attributes:
        refusals: the trial points refused since the run last moved.
        size: the step that the next line search starts from.
    """

    def __init__(self, shortcut: Shortcut, start: Point) -> None:
        self._shortcut = shortcut
        self._record, self.anchor = start.norm, start
        self._idle = self._owed = self.refusals = 0
        self._penalty = 1
        self.size = 1.0

    def recalls(self) -> bool:
        """Whether this iteration must be a projection step from the anchor."""
        if self._idle >= self._shortcut.patience:
            self._idle, self._owed = 0, self._penalty
            self._penalty *= 2
        return self._owed > 0

    def accepts(self, trial: Point) -> bool:
        self._idle += 1
        self.refusals += 1
        return trial.norm <= self._shortcut.growth * self.anchor.norm

    def moved_to(self, point: Point) -> None:
        self.refusals = 0
        if self._owed:
            self._owed -= 1
            self.anchor = point
        if point.norm <= RECORD * self._record:
            self._record, self.anchor, self._idle = point.norm, point, 0
