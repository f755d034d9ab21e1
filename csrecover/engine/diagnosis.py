"""Watches a run for the reasons why it may fail."""

import math

import numpy as np

from csrecover.engine.step import Point, Step, length
from csrecover.engine.system import System

# These numbers decide how a failure is reported, and were chosen by hand.
# A residual counts as progress when it is at most this share of the last one that did.
_PROGRESS = 0.99
# Iterations without progress before the moves of x are compared with rounding error.
_SUSPECT = 20
# Iterations without progress before a run that rounding has halted is given up.
_HOPELESS = 100
# A move of at most this many units in the last place is rounding error.
_LAST_PLACES = 10
# If such a move changes F by this share of itself, then F is rounding error too.
_NOISY = 0.1


class Diagnosis:
    """What a run has shown so far.

    Attributes:
        monotone: no two points have shown that F is not.
        frozen: since the last progress, rounding has decided the moves of x or the values of F.
    """

    def __init__(self, start: Point) -> None:
        self.monotone, self.frozen = True, False
        self._epsilon = float(np.finfo(start.x.dtype).eps)
        self._noise = math.sqrt(self._epsilon)
        self._first_norm, self._record = start.norm, math.inf
        self._nit = self._idle = self._still = 0

    def follow(self, step: Step, residual: float) -> None:
        """Take note of an iteration."""
        self._nit, self._idle = step.k, self._idle + 1
        if residual <= _PROGRESS * self._record:
            self._record, self._idle, self._still, self.frozen = residual, 0, 0, False
        elif self._idle >= _SUSPECT and not self.frozen:
            still = length(step.s) <= _LAST_PLACES * self._epsilon * length(step.x)
            self._still = self._still + 1 if still else 0
            noisy = still and length(step.y) >= _NOISY * length(step.f)
            self.frozen = noisy or self._still >= _SUSPECT

    def compare(self, point: Point, other: Point) -> None:
        """Test two points for monotonicity, unless rounding could decide it."""
        if self.monotone and point.norm > self._noise * self._first_norm:
            s, y = other.x - point.x, other.f - point.f
            distance = length(s)
            if distance > self._noise * length(point.x):
                self.monotone = not s @ y < -self._noise * distance * (point.norm + other.norm)

    @property
    def is_idle(self) -> bool:
        """Whether the later half of the run, at least, brought no progress."""
        return self._idle >= max(_SUSPECT, self._nit / 2)

    @property
    def is_hopeless(self) -> bool:
        return self.frozen and self._idle >= _HOPELESS and self.is_idle

    def is_blocked(self, system: System, point: Point) -> bool:
        """Whether F is far from zero at the point, and a short step along −F leaves the set."""
        if not (system.is_constrained and self._noise * self._first_norm < point.norm < math.inf):
            return False
        size = self._noise * max(length(point.x), 1.0) / point.norm
        return not system.contains(point.x - size * point.f)
