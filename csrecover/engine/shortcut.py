"""When a trial point may become the next iterate without the hyperplane projection."""

from collections import deque
from dataclasses import dataclass

from csrecover.errors import InputError


@dataclass(frozen=True)
class Shortcut:
    """Take the first trial point, projected onto the set, while ‖F‖ there is small enough.

    It must be at most `growth` times the largest of the last `memory` residuals, and at most
    `allowance`·‖F(x0)‖ / (1 + shortcuts taken). The second bound falls to zero, so either the
    residual does too or the run ends as a plain projection method: both converge.
    """

    growth: float = 2.0
    memory: int = 10
    allowance: float = 1e3

    def __post_init__(self) -> None:
        if not (self.growth > 0 and self.memory >= 1 and self.allowance > 0):
            raise InputError("a shortcut needs growth > 0, memory ≥ 1 and allowance > 0")


class ShortcutTest:
    """One run's state of a `Shortcut`."""

    def __init__(self, shortcut: Shortcut) -> None:
        self._shortcut = shortcut
        self._recent: deque[float] = deque(maxlen=shortcut.memory)
        self._first = 0.0
        self._taken = 0

    def accepts(self, residual: float, trial_residual: float) -> bool:
        self._first = self._first or residual
        self._recent.append(residual)
        accepted = trial_residual <= min(
            self._shortcut.growth * max(self._recent),
            self._shortcut.allowance * self._first / (1 + self._taken),
        )
        self._taken += accepted
        return accepted
