"""Word that a loop is about to be compiled, which takes seconds. Importing this loads no numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# Shared by all threads, since any of them may be the first to need a loop.
_waiting: list[Callable[[], object]] = []


@contextmanager
def on_compiling(listener: Callable[[], object]) -> Iterator[None]:
    """Call `listener` once, if this process has to compile a loop that it found in no cache."""
    _waiting.append(listener)
    try:
        yield
    finally:
        with suppress(ValueError):
            _waiting.remove(listener)


def announce_compiling() -> None:
    while _waiting:
        _waiting.pop()()
