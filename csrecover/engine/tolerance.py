"""When a run has converged."""

import math
from collections.abc import Callable

from csrecover.engine.step import Vector, length

# A zero may lie this many times rtol·‖x − x0‖ away, since F is seldom equally steep in every
# direction. Chosen by hand.
_DISTANCE_FACTOR = 10.0
# Where no zero is near, the residual must fall to this share before the next test. Chosen by hand.
_TIGHTENING = 0.1


class Tolerance:
    """A residual passes at `tol` + `rtol` times that of the start.

    If F is far steeper at the start than near its zero, that passes points which are nowhere near
    the zero. So, given `residual_at`, a point that passes only by `rtol` must be near one too:
    the residual vector must change by half its size within a distance of √rtol·‖x‖ or
    10·rtol·‖x − x0‖, whichever is longer. In one dimension, that bounds Newton's next step.

    Attributes:
        value: the residual to reach.
        was_tightened: a point passed by `rtol`, and was not near a zero.
    """

    def __init__(
        self,
        tol: float,
        rtol: float,
        start: Vector,
        first_residual: float,
        residual_at: Callable[[Vector], Vector] | None = None,
    ) -> None:
        self._tol, self._rtol, self._residual_at = tol, rtol, residual_at
        self._start = start if rtol else 0.0
        self.value = tol + (rtol * first_residual if math.isfinite(first_residual) else 0)
        self.was_tightened = False

    def confirms(self, x: Vector, vector: Vector, residual: float) -> bool:
        """Whether to stop at a point whose residual, the norm of that vector, is within `value`.

        It may cost one call of `residual_at`. A refusal lowers `value`.
        """
        size = length(vector)
        if residual <= self._tol or self._residual_at is None or size == 0:
            return True
        moved = length(x - self._start)
        distance = max(math.sqrt(self._rtol) * length(x), _DISTANCE_FACTOR * self._rtol * moved)
        change = length(self._residual_at(x - vector / size * distance) - vector)
        # F may be undefined just beyond its zero, which gives NaN.
        if not change < size / 2:
            return True
        self.value, self.was_tightened = max(self._tol, _TIGHTENING * residual), True
        return False
