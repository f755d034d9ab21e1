"""The files that a run reads, so that none of its outputs can replace one.

Whatever is opened under `files.guards.reading` is declared there. An instrument declares only the
files that it opens in another way, or has not opened yet.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_declared: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


def declare_input(*paths: str | Path) -> None:
    """Say that the run reads these files. Outside a run this does nothing."""
    if (declared := _declared.get()) is not None:
        declared.update(map(Path, paths))


@contextmanager
def declared_inputs() -> Iterator[set[Path]]:
    """Gather the files that this thread declares, in the set that is yielded."""
    declared: set[Path] = set()
    token = _declared.set(declared)
    try:
        yield declared
    finally:
        _declared.reset(token)
