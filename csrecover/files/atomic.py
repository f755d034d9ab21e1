"""Outputs that are whole or absent, and never replace a file by accident."""

import contextlib
import filecmp
import glob
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, format_of_name


@dataclass
class _Detour:
    """Outputs whose names were taken meanwhile. One token keeps a file and its header a pair."""

    token: str = field(default_factory=lambda: secrets.token_hex(3))
    taken: dict[Path, Path] = field(default_factory=dict)


_detour: ContextVar[_Detour | None] = ContextVar("detour", default=None)


def check_output(path: str | Path, *, force: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    path, inputs = Path(path), list(inputs)
    kind = format_of_name(path)
    sidecar = kind and FORMATS[kind].sidecar
    with writing(path):
        for written in [path, path.with_suffix(sidecar)] if sidecar else [path]:
            if written.exists():
                _check_replaceable(written, force, inputs)
        target = path.resolve()
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
        # Permissions do not tell about read-only mounts or quotas; only trying does.
        probe = _partial_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()


def _check_replaceable(path: Path, force: bool, inputs: Iterable[str | Path]) -> None:
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise InputError(f"{path} is {kind}; give the output another name")
    if any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input; give the output another name")
    if not force:
        raise InputError(f"{path} exists; add --force to replace it, or choose another name")


@contextlib.contextmanager
def replacing(force: bool) -> Iterator[None]:
    """Without `force`, what this thread writes replaces no file, not even one that appears now.

    Such an output gets another name, so that neither is lost, and the block ends with an error.
    """
    detour = None if force else _Detour()
    token = _detour.set(detour)
    try:
        yield
    finally:
        _detour.reset(token)
    if detour and detour.taken:
        name, others = next(iter(detour.taken)), " and ".join(map(str, detour.taken.values()))
        raise InputError(
            f"{name} appeared during the run and was left alone; this run wrote {others}"
        )


@contextlib.contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    target = Path(path).resolve()
    with writing(Path(path)), scratch_file(target) as partial:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if (detour := _detour.get()) is None:
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        elif detour.taken or not _rename_unless_taken(partial, target):
            stem, dot, suffixes = target.name.partition(".")
            other = target.with_name(f"{stem[:200]}-{detour.token}{dot}{suffixes}")
            detour.taken[Path(path)] = partial.replace(other)
        _commit_folder(target.parent)


def _rename_unless_taken(partial: Path, target: Path) -> bool:
    try:
        # Unlike a rename, a link fails if the name is in use.
        os.link(partial, target)
    except OSError:
        if target.exists():
            # A cluster runs a task again if its worker died just after writing.
            return filecmp.cmp(partial, target, shallow=False)
        partial.replace(target)  # This file system has no links.
    return True


@contextlib.contextmanager
def atomic_file(path: str | Path) -> Iterator[IO[bytes]]:
    """As `atomic_write`, but yield an open file on which no failed write can go unnoticed."""
    with atomic_write(path) as partial, checked_file(partial) as file:
        yield file


def checked_file(path: Path) -> IO[bytes]:
    """A new file, for any library to write."""
    return _WithoutDescriptor(io.FileIO(path, "w+"))


class _WithoutDescriptor(io.BufferedRandom):
    """Given a descriptor, Pillow and NumPy write to it directly, and overlook a short write."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def commit(file: IO[bytes]) -> None:
    """Wait until all that was written to a `checked_file` is on the disk."""
    file.flush()
    with Path(file.name).open("rb+") as same:
        os.fsync(same.fileno())


def _commit_folder(folder: Path) -> None:
    """Make a new name survive a power cut. Not every system can open or sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def scratch_file(beside: Path) -> Iterator[Path]:
    """Yield an unused hidden name in the folder of `beside`, and remove that file afterwards."""
    scratch = _partial_name(beside.resolve())
    # A lock on the file itself would shut out HDF5, and on a Windows share every writer.
    with writing(beside):
        claim = _claim_on(scratch).open("xb")
    try:
        with claim:
            _lock(claim)
            yield scratch
    finally:
        _remove(scratch)


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files that killed runs left while writing `path`."""
    target = path.resolve()
    stem, suffix = glob.escape(_short_stem(target)), glob.escape(target.suffix)
    for leftover in target.parent.glob(f".{stem}.{'[0-9a-f]' * 8}.partial{suffix}"):
        if _is_abandoned(leftover):
            _remove(leftover)


def _claim_on(scratch: Path) -> Path:
    """The file that a run keeps open and locked for as long as it needs `scratch`."""
    return scratch.with_name(f"{scratch.name}.lock")


def _remove(scratch: Path) -> None:
    for path in scratch, _claim_on(scratch):
        with contextlib.suppress(OSError):
            path.unlink()


def _lock(claim: IO[bytes]) -> bool:
    """False if another run holds the lock, or the system has none to give."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_abandoned(scratch: Path) -> bool:
    try:
        if sys.platform == "win32":
            _claim_on(scratch).unlink()  # Windows refuses this while the file is open.
            return True
        with _claim_on(scratch).open("rb+") as claim:
            return _lock(claim)
    except OSError as error:
        return isinstance(error, FileNotFoundError)


def free_room(path: Path) -> float:
    """The bytes that the disk of an output has left. Some network drives have no size to tell."""
    with contextlib.suppress(OSError):
        usage = shutil.disk_usage(path.resolve().parent)
        if usage.total:
            # The blocks that are set aside for the administrator are not counted as free.
            is_root = hasattr(os, "geteuid") and os.geteuid() == 0
            return usage.total - usage.used if is_root else usage.free
    return float("inf")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into one line that names the file."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"the disk may be full ({error})"
        raise InputError(
            f"{path} cannot be written: {cause}; choose a place that is writable and has room"
        ) from error


def _partial_name(path: Path) -> Path:
    return path.with_name(f".{_short_stem(path)}.{secrets.token_hex(4)}.partial{path.suffix}")


def _short_stem(path: Path) -> str:
    # File systems allow 255 bytes in a name.
    return path.stem if len(os.fsencode(path.name)) < 225 else path.stem[:40]
