"""Importing the numerical libraries, which is most of a small job's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Keep the collector away from the modules imported inside: they live until the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
