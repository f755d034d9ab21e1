"""What every reader checks: that the file is there, is what it says, and is of a sane size."""

import contextlib
import gzip
import logging
import math
import re
import stat
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from csrecover.errors import InputError
from csrecover.files.formats import (
    FORMATS,
    HEAD_BYTES,
    format_of_bytes,
    format_of_folder,
    format_of_name,
    function,
)
from csrecover.inputs import declare_input
from csrecover.machine import memory_size

SIZE_LIMIT = FORMATS["HDF5"].size_limit
DEFLATE_BEST_RATIO = 1032
# Each frame costs time and memory whatever its size. By default this allows half a million.
_FRAMES_PER_GIGABYTE = 5000
_GZIP_SIGNATURE = b"\x1f\x8b\x08"
# How NumPy, HDF5, zarr and others say that they do not know a file's version.
_OF_A_VERSION = re.compile(
    r"(unsupported|only support|bad superblock).{0,20}version|zarr_format", re.IGNORECASE
)


def format_of_file(path: Path) -> str:
    """The format of an existing file, which must agree with its suffix if that names one."""
    named = format_of_name(path)
    with reading(path, named or "input"):
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode) and (whole := format_of_folder(path) or format_of_series(path)):
            return whole
        if named and FORMATS[named].markers:
            listing = " or ".join(FORMATS[named].markers)
            raise damaged(path, named, f"it is no folder that holds {listing}")
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
            raise InputError(f"{path} is {kind}; name a file")
        may_be_gzipped = named and any(end.endswith(".gz") for end in FORMATS[named].suffixes)
        with opened(path) if may_be_gzipped else path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty (0 bytes); save or copy it again")
    found = format_of_bytes(head)
    # Old MRC files have no signature, so under a shared suffix anything binary may be one.
    if named and path.suffix.lower() in FORMATS[named].shared and (found or b"\0" not in head):
        named = None
    if named is None:
        if found == "NumPy archive":
            raise InputError(
                f"{path} is a zip archive or a workbook; save the numbers as CSV or .npy"
            )
        return found or "text"
    if (named, found) == ("text", "Matrix Market"):
        return "Matrix Market"
    row = FORMATS[named]
    # Bare values, whose header is another file, can start with anything.
    if row.sidecar or row.matches(head) or found in row.also:
        return named
    if found is None:
        raise InputError(
            f"{path} is not a {named} file, despite its name, or is truncated; save it again"
        )
    raise InputError(
        f"{path} is a {found} file, not {named}; rename it to {FORMATS[found].suffixes[0]}"
    )


def members(folder: Path, kind: str) -> Iterator[Path]:
    """The files of one format in a folder, by their suffix, or their first bytes if it is odd."""
    for entry in sorted(folder.iterdir()):
        named = format_of_name(entry)
        if entry.name.startswith(".") or named not in (kind, None) or not entry.is_file():
            continue
        with contextlib.suppress(PermissionError), entry.open("rb") as file:
            named = named or format_of_bytes(file.read(HEAD_BYTES))
        if named == kind:
            yield entry


def format_of_series(folder: Path) -> str | None:
    """The format of a folder's files, if it is one that spreads an image over many."""
    kinds = (kind for kind, row in FORMATS.items() if row.series)
    return next((kind for kind in kinds if any(members(folder, kind))), None)


def check_installed(path: Path, kind: str) -> None:
    """Refuse a format whose library is optional, and absent."""
    row = FORMATS[kind]
    if row.package:
        try:
            function(row.reader)
        except ImportError as error:
            raise InputError(
                f"{path}: {kind} needs the extra csrecover[{row.extra}]; "
                f"run pip install {row.package}"
            ) from error


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises into one line that names the file."""
    declare_input(path)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file; check the name and the folder") from error
    except Exception as error:  # Decoders raise almost any type on damaged data.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path} cannot be read: {error.strerror}") from error
        if _OF_A_VERSION.search(str(error)):
            raise newer_version(path, kind, str(error)) from error
        raise damaged(path, kind, str(error) or type(error).__name__) from error


def damaged(path: Path, kind: str, detail: str) -> InputError:
    """The error for a file that cannot be decoded."""
    detail = " ".join(detail.split())[:160]
    return InputError(
        f"{path} is a truncated or damaged {kind} file ({detail}); save or copy it again"
    )


def newer_version(path: Path, kind: str, detail: str) -> InputError:
    """The error for a sound file that is ahead of its reader."""
    detail = " ".join(detail.split())[:160]
    return InputError(
        f"{path} is in a version of {kind} that cannot be read here ({detail}); "
        "save it in an older version, or as TIFF"
    )


def too_short(path: Path, kind: str) -> InputError:
    """The error for a file that ends before its values do."""
    return damaged(path, kind, "it is shorter than its header says")


def check_length(path: Path, kind: str, length: int) -> None:
    """Refuse a file that cannot hold `length` bytes, even if it is gzipped."""
    if length > path.stat().st_size * (DEFLATE_BEST_RATIO if is_gzipped(path) else 1):
        raise too_short(path, kind)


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


@contextlib.contextmanager
def without_warnings(library: str) -> Iterator[None]:
    """Silence a library's remarks on files that bend their standard, as most real ones do."""
    # The filters belong to the process, so threads take turns.
    with _filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=library)
        yield


_handlers_lock, _filters_lock = threading.Lock(), threading.RLock()


def check_size(
    path: Path, shape: Sequence[int], itemsize: int, limit: float, *, whole: bool = True
) -> None:
    """Refuse a header that claims over `limit` GB or, if read `whole`, more than the memory."""
    gigabytes = math.prod(map(int, shape)) * itemsize / 1e9
    claim = f"{path} claims {shape_text(shape)} values ({gigabytes:.3g} GB)"
    if gigabytes > limit:
        raise InputError(
            f"{claim}, over the size limit of {limit:g} GB; if that is right, "
            "give a higher --size-limit"
        )
    if whole and gigabytes > memory_size() / 1e9:
        raise InputError(f"{claim}, too large for this machine's memory; use a smaller input")


def check_frames(path: Path, frames: int, limit: float) -> None:
    """Refuse a header that claims more flat images than `limit` GB allows, however small."""
    most = max(limit, SIZE_LIMIT) * _FRAMES_PER_GIGABYTE
    if frames > most:
        raise InputError(
            f"{path} claims {frames:,} frames, over the limit of {most:,.0f}; if that is right, "
            f"give a higher --size-limit (each GB allows {_FRAMES_PER_GIGABYTE:,})"
        )


def shape_text(shape: Sequence[int]) -> str:
    """A shape as messages print it."""
    return "x".join(map(str, shape)) or "1"


def is_gzipped(path: Path) -> bool:
    """By its first bytes, since browsers unpack files without renaming them."""
    with path.open("rb") as file:
        return file.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE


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


def choose_variable(path: Path, shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The variable asked for, or else the only one that is more than a single number."""
    if not shapes:
        raise InputError(f"{path} holds no numeric array; save the data as a plain variable")
    if name is not None and name in shapes:
        return name
    arrays = [key for key, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if name is None and len(arrays) == 1:
        return arrays[0]
    described = [f"{key} ({shape_text(shape)})" for key, shape in shapes.items()]
    listing = ", ".join(described[:30]) + (" and more" if len(described) > 30 else "")
    problem = "holds several arrays" if name is None else f'has no numeric array "{name}"'
    raise InputError(f"{path} {problem}; choose among {listing}, as in {path}:{arrays[0]}")
