"""Reporting the share of some work that is done, from 0 to 1."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], object]


def portion(progress: Progress | None, done: int, count: int) -> Progress | None:
    """The progress of one of `count` equal parts, of which `done` are finished."""
    return None if progress is None else lambda share: progress((done + share) / count)
