"""Lets `kill`, a closed terminal or a job's time limit remove temporary files, as Ctrl-C does."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Those that end a process unless it catches them, and that do not report a crash.
_ENDING = "TERM HUP QUIT USR1 USR2 ALRM VTALRM PROF XCPU IO PWR STKFLT BREAK"


class _Terminated(BaseException):
    """Not a SystemExit, which the guards around plugins would take for a plugin's fault."""


@contextmanager
def tidy_termination() -> Iterator[None]:
    numbers = [getattr(signal, f"SIG{name}", None) for name in _ENDING.split()]
    numbers += range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # One that is ignored, as under nohup, stays so.
    caught = [number for number in numbers if number and signal.getsignal(number) == signal.SIG_DFL]

    def leave(number: int, frame: object) -> None:
        # A second signal must not cut the tidying short.
        for other in caught:
            signal.signal(other, signal.SIG_IGN)
        raise _Terminated(128 + number)

    for number in caught:
        signal.signal(number, leave)
    try:
        yield
    except _Terminated as ended:
        sys.exit(ended.args[0])
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)
