"""The clock, the time limit and the residuals of one run."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from csrecover.benchmark.runs import History
from csrecover.benchmark.suite import Outcome
from csrecover.engine.result import Iterate

_HISTORY_POINTS = 40
_GRACE_SECONDS = 1.0


class OutOfTime(BaseException):
    """Not an Exception, so that no handler inside the run swallows it."""


class Watch:
    """Times a run, and ends it when it has taken `limit` seconds."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.seconds = 0.0
        self.history: list[tuple[int, float]] = []

    @contextmanager
    def timing(self) -> Iterator[None]:
        with _alarm(self.limit + _GRACE_SECONDS):
            self._began = time.perf_counter()
            try:
                yield
            finally:
                self.seconds = time.perf_counter() - self._began

    def is_late(self) -> bool:
        return time.perf_counter() - self._began > self.limit

    def record(self, iterate: Iterate) -> bool:
        self.history.append((iterate.nfev, iterate.residual))
        return self.is_late()

    def progress(self, share: float) -> None:
        if self.is_late():
            raise OutOfTime

    def so_far(self, status: str) -> Outcome:
        nfev, residual = self.history[-1] if self.history else (0, math.nan)
        return Outcome(max(len(self.history) - 1, 0), nfev, residual, status)

    def thinned(self) -> History:
        """Points spread evenly over a logarithmic axis."""
        count = len(self.history)
        kept: range | list[int] = range(count)
        if count > _HISTORY_POINTS:
            kept = sorted({round(i) - 1 for i in np.geomspace(1, count, _HISTORY_POINTS)})
        return tuple((self.history[i][0], float(f"{self.history[i][1]:.3g}")) for i in kept)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Break into a run that never finishes an iteration, where the system allows it."""
    main = threading.current_thread() is threading.main_thread()
    if not (main and hasattr(signal, "setitimer") and seconds < 1e8):
        yield
        return

    def ring(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
