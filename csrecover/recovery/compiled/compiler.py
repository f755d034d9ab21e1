"""How the loops are compiled, or run as they are written if that fails.

A loop cannot allocate: its caller does, in plain Python. numba would otherwise compile each NumPy
function that the loop calls, `np.zeros` included, and its own allocator at every start.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.recovery.compiled.widths import WIDTH

try:
    import numba
except ImportError as error:
    raise InputError(
        f"the patch priors need numba, which failed to load ({error}); "
        'upgrade it, or use the "tv" prior'
    ) from error

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _failure(error: Exception) -> str:
    return (
        f"numba {numba.__version__} cannot compile them ({type(error).__name__}); install a "
        'version that `pip check` accepts, or use the "tv" prior'
    )


# Why no loop can be compiled, if so. What follows leans on parts of numba that may change.
_obstacle = "NUMBA_DISABLE_JIT is set; unset it" if numba.config.DISABLE_JIT else None
try:
    from numba.extending import overload

    from csrecover.recovery.compiled.simd import tile_width

    TILE = tile_width()
except Exception as error:
    _obstacle, TILE = _obstacle or _failure(error), WIDTH


def compiled(function: Callable[..., Any]) -> Any:
    """A loop that Python calls. It is compiled on first use, and kept on disk if there is room."""
    obstacle, loop = _obstacle, None

    @wraps(function)
    def run(*arguments: Any) -> Any:
        nonlocal obstacle, loop
        if obstacle is None:
            try:
                loop = loop or _dispatcher(function)
                return loop(*arguments)
            except MemoryError:
                raise
            except Exception as error:  # Only compiling raises, so the arrays are untouched.
                obstacle = _failure(error)
        _warn_once(obstacle)
        with np.errstate(all="ignore"):
            return function(*arguments)

    return run


def inner(function: Callable[..., Any]) -> Any:
    """A part that only loops call."""
    return inner_for(function)(function)


def inner_for(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """`inner`, with a quicker way to do the same for when the loops run uncompiled."""

    def register(function: Callable[..., Any]) -> Any:
        if _obstacle is None:
            options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
            overload(plain, jit_options=options, strict=False)(lambda *_, **__: function)
        return plain

    return register


def _dispatcher(function: Callable[..., Any]) -> Any:
    # Serial loops that release the GIL: numba's own thread pools abort under threads and forks.
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(Exception):  # No folder is writable, or numba's cache has changed.
        from csrecover.recovery.compiled.storage import LoopCache

        loop._cache = LoopCache(function)
    return loop


@cache
def _warn_once(obstacle: str) -> None:
    warnings.warn(
        f"the loops run as plain Python, hundreds of times slower, because {obstacle}",
        RuntimeWarning,
        stacklevel=1,
    )
