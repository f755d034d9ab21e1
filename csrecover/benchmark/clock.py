"""Timing a run, and ending it when it takes too long."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from csrecover.progress import Progress

# Seconds by which a run may overstay its limit before an alarm breaks into it. Chosen by hand.
_GRACE_SECONDS = 1.0
# Seconds. `signal.setitimer` overflows on some systems beyond about this.
_LONGEST_ALARM = 1e8


class OutOfTime(BaseException):
    """Not an Exception, so that no handler inside the run swallows it."""


class Stopwatch:
    """Wall-clock and CPU seconds since it was made, without those spent in `paused`."""

    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def read(self) -> tuple[float, float]:
        return time.perf_counter() - self._wall, time.process_time() - self._cpu

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Yields the wall-clock seconds so far."""
        wall, cpu = self.read()
        try:
            yield wall
        finally:
            self._wall, self._cpu = time.perf_counter() - wall, time.process_time() - cpu


class Watch:
    """Follows one run, and ends it when it has taken `limit` seconds.

    Attributes:
        times: the wall-clock and CPU seconds of the run.
        history: for each iteration, the calls of F so far and the residual.
    """

    def __init__(self, limit: float, report: Progress | None = None) -> None:
        self._limit, self._report = limit, report
        self.times = 0.0, 0.0
        self.history: list[tuple[int, float]] = []

    @contextmanager
    def timing(self) -> Iterator[None]:
        with _alarm(self._limit + _GRACE_SECONDS):
            self._stopwatch = Stopwatch()
            try:
                yield
            finally:
                self.times = self._stopwatch.read()

    def is_late(self) -> bool:
        return self._stopwatch.read()[0] > self._limit

    def progress(self, share: float) -> None:
        if self._report:
            self._report(share)
        if self.is_late():
            raise OutOfTime

    def so_far(self) -> tuple[int, int, float]:
        """The iterations, the calls of F and the residual of a run that was broken off."""
        nfev, residual = self.history[-1] if self.history else (0, math.nan)
        return max(len(self.history) - 1, 0), nfev, residual


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Break into a run that never finishes an iteration, where the system allows it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "setitimer") and seconds < _LONGEST_ALARM):
        yield
        return

    def interrupt(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
