"""How the loops are compiled, and kept on disk.

A loop cannot allocate: its caller does, in plain Python. numba would otherwise compile each NumPy
function that the loop calls, `np.zeros` included, and its own allocator at every start.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.recovery.compiled.notice import announce_compiling

try:
    import numba
    from numba.core import event
    from numba.core.caching import FunctionCache
    from numba.extending import register_jitable
except ImportError as error:
    raise InputError(
        f"the patch priors need numba, which failed to load ({error}); "
        'upgrade it, or use the "tv" prior'
    ) from error

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Callable[..., Any]) -> Any:
    """A loop that Python calls. It is compiled on first use, and kept on disk if there is room."""
    # Serial loops that release the GIL: numba's own thread pools abort under threads and forks.
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        loop._cache = _Cache(function)
    return loop


def inner(function: Callable[..., Any]) -> Any:
    """A part that only compiled loops call."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


class _Cache(FunctionCache):
    """numba's cache, except that a full or damaged one only means compiling again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which stored code does not need.
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:
            # The index is written first, and may now point at the code of an older version.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()

    def _index_key(self, signature: Any, codegen: Any) -> tuple:
        # numba watches only the file that defines a loop, and not those of the parts it calls.
        return *super()._index_key(signature, codegen), _digest_of_parts()


@cache
def _digest_of_parts() -> int:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(source.read_bytes() for source in sources))


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        announce_compiling()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
