"""Keeps compiled loops on disk, and gives word when one has to be compiled."""

import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache

from csrecover.recovery.compiled.notice import announce_compiling


class LoopCache(FunctionCache):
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
