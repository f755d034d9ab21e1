"""Formats that are often gzipped as a whole."""

import contextlib
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_SIGNATURE = b"\x1f\x8b\x08"


def is_gzipped(path: Path) -> bool:
    """By its first bytes, since browsers unpack files without renaming them."""
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def opened(path: Path) -> Any:
    """A binary file to read, unpacked on the way if it is gzipped."""
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


@contextlib.contextmanager
def packing(file: IO[bytes], path: Path) -> Iterator[Any]:
    """The file to write, packed on the way if its name will end in .gz."""
    if path.suffix.lower() != ".gz":
        yield file
        return
    # No name and no time, so that the same input gives the same bytes.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
        yield stream
