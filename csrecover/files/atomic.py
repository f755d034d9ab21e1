"""Outputs that are whole or absent, and never replace a file by accident."""

import contextlib
import glob
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, format_of_name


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
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    target = Path(path).resolve()
    with writing(Path(path)), scratch_file(target) as partial:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
        _commit_folder(target.parent)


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
    try:
        yield scratch
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files that a killed run left while writing `path`."""
    target = path.resolve()
    stem, suffix = glob.escape(_short_stem(target)), glob.escape(target.suffix)
    pattern = f".{stem}.{'[0-9a-f]' * 8}.partial{suffix}"
    for leftover in target.parent.glob(pattern):
        leftover.unlink(missing_ok=True)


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
    return path.stem if len(os.fsencode(path.name)) < 230 else path.stem[:40]
