"""Doubts about a result. Each becomes a warning, at once or beside the file that it concerns.

`warnings.catch_warnings` cannot serve for that: it is shared by all threads, and what a cluster's
worker warns of stays in that worker's log.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from csrecover.errors import QualityWarning

_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[list[Warning] | None] = ContextVar("doubts", default=None)


def doubt(message: str | Warning) -> None:
    """Say in one line what may be wrong with a result, and the cure."""
    warning = QualityWarning(message) if isinstance(message, str) else message
    collected = _collected.get()
    if collected is None:
        warnings.warn(warning, stacklevel=_level_of_caller())
    elif str(warning) not in map(str, collected):
        collected.append(warning)


@contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Hold back the doubts that this thread raises, each once, in the list that is yielded."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _level_of_caller() -> int:
    """The stack level of the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    return level
