"""What every reader checks: that the file is there, is what it says, and is of a sane size."""

import contextlib
import logging
import math
import stat
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from csrecover.errors import InputError
from csrecover.machine import memory_size

# In gigabytes of decoded data. PNG, JPEG, BMP and WebP have the lower limit.
PHOTO_SIZE_LIMIT = 2.0
SIZE_LIMIT = 100.0

# The first suffix of each format is the usual one.
SUFFIXES = {
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "BMP": (".bmp",),
    "WebP": (".webp",),
    "TIFF": (".tif", ".tiff", ".btf", ".tf8"),
    "NumPy": (".npy",),
    "NumPy archive": (".npz",),
    "MATLAB": (".mat",),
    "Matrix Market": (".mtx", ".mm"),
    "text": (".csv", ".tsv", ".txt", ".dat"),
}
_SIGNATURES = {
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "NumPy": (b"\x93NUMPY",),
    "NumPy archive": (b"PK\x03\x04", b"PK\x05\x06"),
    "MATLAB": (b"MATLAB 5", b"MATLAB 7", b"\x89HDF"),
    "Matrix Market": (b"%%MatrixMarket",),
}


def format_of_name(path: Path) -> str | None:
    """The format that a file's suffix stands for."""
    return next((name for name, ends in SUFFIXES.items() if path.suffix.lower() in ends), None)


def format_of_file(path: Path) -> str:
    """The format of an existing file, which must agree with its suffix if that names one."""
    with reading(path, "input"):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
            raise InputError(f"{path} is {kind}; name a file")
        with path.open("rb") as file:
            head = file.read(16)
    if not head:
        raise InputError(f"{path} is empty (0 bytes); save or copy it again")
    named, found = format_of_name(path), _format_of_bytes(head)
    if found == "NumPy archive" and named is None:
        raise InputError(f"{path} is a zip archive or a workbook; save the numbers as CSV or .npy")
    if named is None or (named == "text" and found == "Matrix Market"):
        return found or "text"
    # Text and MATLAB version 4 have no signature.
    if found == named or (found is None and named in ("text", "MATLAB")):
        return named
    if found is None:
        raise InputError(f"{path} is not a {named} file, despite its name; save it again")
    raise InputError(f"{path} is a {found} file, not {named}; rename it to {SUFFIXES[found][0]}")


def _format_of_bytes(head: bytes) -> str | None:
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return "WebP"
    if head.startswith(b"BM") and b"\0" in head:
        return "BMP"
    return next((name for name, starts in _SIGNATURES.items() if head.startswith(starts)), None)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises into one line that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file; check the name and the folder") from error
    except Exception as error:  # Decoders raise almost any type on damaged data.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path} cannot be read: {error.strerror}") from error
        raise damaged(path, kind, str(error) or type(error).__name__) from error


def damaged(path: Path, kind: str, detail: str) -> InputError:
    """The error for a file that cannot be decoded."""
    detail = " ".join(detail.split())[:160]
    return InputError(
        f"{path} is a truncated or damaged {kind} file ({detail}); save or copy it again"
    )


@contextlib.contextmanager
def captured_log(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a decoder logs in this thread, which would otherwise reach the terminal."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                records.append(record)

    logger, collector = logging.getLogger(library), Collector()
    # A new list each time, since another thread may be walking the old one.
    with _handlers_lock:
        logger.handlers = [*logger.handlers, collector]
    try:
        yield records
    finally:
        with _handlers_lock:
            logger.handlers = [other for other in logger.handlers if other is not collector]


_handlers_lock = threading.Lock()


def check_size(
    path: Path, shape: Sequence[int], itemsize: int, limit: float, *, whole: bool = True
) -> None:
    """Refuse a header that claims over `limit` GB or, if read `whole`, more than the memory."""
    gigabytes = math.prod(map(int, shape)) * itemsize / 1e9
    claim = f"{path} claims {shape_text(shape)} values ({gigabytes:.3g} GB)"
    if gigabytes > limit:
        raise InputError(
            f"{claim}, over the size limit of {limit:g} GB; if that is right, "
            "restore and recover take a higher --size-limit"
        )
    if whole and gigabytes > memory_size() / 1e9:
        raise InputError(f"{claim}, too large for this machine's memory; use a smaller input")


def shape_text(shape: Sequence[int]) -> str:
    """A shape as messages print it."""
    return "x".join(map(str, shape)) or "1"
