"""How the loops are compiled."""

from collections.abc import Callable
from typing import Any

from csrecover.errors import InputError

try:
    import numba
except ImportError as error:
    raise InputError(
        f"the patch priors need numba, which failed to load ({error}); "
        'upgrade it, or use the "tv" prior'
    ) from error

# Serial loops that release the GIL: numba's own thread pools abort under threads and forks.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if some folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
