"""Outputs that are whole or absent, and never replace a file by accident."""

import contextlib
import filecmp
import glob
import io
import itertools
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from csrecover.errors import InputError
from csrecover.files.formats import (
    FORMATS,
    format_of_folder,
    format_of_name,
    is_folder_format,
    store_of,
)

# A folder that holds a file of this name is an earlier output, and may be replaced as a whole.
OWN_FOLDER = "made-by-csrecover.txt"


@dataclass
class _Detour:
    """Other names for outputs whose own were taken during the run.

    They all get the same random `token`, so that a file and its header remain a pair.
    """

    token: str = field(default_factory=lambda: secrets.token_hex(3))
    taken: dict[Path, Path] = field(default_factory=dict)

    def other_name(self, target: Path) -> Path:
        stem, dot, suffixes = target.name.partition(".")
        return target.with_name(f"{stem[:200]}-{self.token}{dot}{suffixes}")


_detour: ContextVar[_Detour | None] = ContextVar("detour", default=None)


def check_output(
    path: str | Path, *, force: bool, inputs: Iterable[str | Path] = (), is_folder: bool = False
) -> None:
    """Refuse, before any work, a path that cannot or must not be written.

    With `is_folder`, the output is a folder whatever its name, and may be an empty one that exists.
    """
    path, sources = Path(path), list(map(Path, inputs))
    kind = format_of_name(path)
    sidecar = kind and FORMATS[kind].sidecar
    with writing(path):
        check_outside(path, filter(None, map(store_of, sources)))
        if is_folder and path.is_file():
            raise InputError(f"{path} is a file; name a new folder")
        for written in [path, path.with_suffix(sidecar)] if sidecar else [path]:
            if written.exists() and not (is_folder and is_empty_folder(written)):
                _check_replaceable(written, force, sources)
        target = path.resolve()
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
        # Permissions do not tell about read-only mounts or quotas; only trying does.
        probe = _partial_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()


def check_outside(path: Path, folders: Iterable[Path]) -> None:
    """Refuse an output inside a folder that is one input, since that would change the input."""
    for folder in folders:
        if folder.resolve() in path.resolve().parents:
            raise InputError(f"{path} lies inside the input {folder}; choose a place beside it")


def is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())


def _check_replaceable(path: Path, force: bool, inputs: Iterable[Path]) -> None:
    if is_folder_format(path):
        # Replacing a folder deletes all that is in it, so its name alone is not enough.
        if not (format_of_folder(path) or is_empty_folder(path)):
            raise InputError(f"{path} exists and is no {format_of_name(path)}; choose another name")
    elif not (path.is_file() or (path / OWN_FOLDER).is_file()):
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise InputError(f"{path} is {kind}; give the output another name")
    target = path.resolve()
    for place in (place for source in inputs for place in _places_of(source)):
        if place.exists() and path.samefile(place):
            raise InputError(f"{path} is also an input; give the output another name")
        if target in place.parents:
            raise InputError(f"{path} holds an input; give the output another name")
    if (here := _working_folder()) and target in here.parents:
        raise InputError(f"{path} holds the current folder; run the command from outside it")
    if not force:
        raise InputError(f"{path} exists; add --force to replace it, or choose another name")


def _places_of(source: Path) -> Iterator[Path]:
    """Where an input's data lie, and each link on the way there. A folder may hold links too."""
    inner = (Path(top, name) for top, folders, files in os.walk(source) for name in folders + files)
    for path in itertools.chain([source], filter(Path.is_symlink, inner)):
        seen = set()
        while (path := Path(os.path.realpath(path.parent), path.name)) not in seen:
            seen.add(path)
            path = path.parent / path.readlink() if path.is_symlink() else path
        yield from (Path(os.path.normpath(place)) for place in seen)


def _working_folder() -> Path | None:
    with contextlib.suppress(OSError):  # Another program may have removed it.
        return Path.cwd().resolve()
    return None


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
            detour.taken[Path(path)] = partial.replace(detour.other_name(target))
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


@contextlib.contextmanager
def atomic_folder(path: Path, job: str | None = None) -> Iterator[Path]:
    """Yield a hidden folder, which becomes `path` if the block succeeds.

    If the block fails after leaving anything in `journal_folder`, the folder stays, and the next
    run of the same `job` finds it as it was left. Any other run starts afresh.
    """
    target, journal = path.resolve(), journal_folder(path)
    folder, label = journal.parent, journal / "job"
    with writing(path), _claimed(folder, path):
        if not (job and label.is_file() and label.read_text() == job):
            shutil.rmtree(folder, ignore_errors=True)
            journal.mkdir(parents=True)
            label.write_text(job or "")
        try:
            yield folder
        except BaseException:
            if not (job and any(entry != label for entry in journal.iterdir())):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        label.unlink()  # first, so that a folder with half a journal is never taken up
        shutil.rmtree(journal)
        _put_in_place(folder, path)
        _commit_folder(target.parent)


def journal_folder(path: Path) -> Path:
    """Where a run that writes the folder `path` notes what it has done."""
    target = path.resolve()
    return target.with_name(f".{_short_stem(target)}.unfinished{target.suffix}") / ".journal"


@contextlib.contextmanager
def _claimed(folder: Path, path: Path) -> Iterator[None]:
    """Two runs must not fill one folder. The system ends the claim of a run that is killed."""
    with _claim_on(folder).open("ab") as claim:
        if _is_held(claim):
            raise InputError(f"another run is writing {path}; wait for it, or choose another name")
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                _claim_on(folder).unlink()


def _is_held(claim: IO[bytes]) -> bool:
    """Whether another run holds the lock. If none does, this run takes it.

    A file system that has no locks refuses them all, which a trial on a new file shows.
    """
    if _lock(claim):
        return False
    with tempfile.TemporaryFile(dir=Path(claim.name).parent) as other:
        return _lock(other)


def _put_in_place(folder: Path, path: Path) -> None:
    target = path.resolve()
    is_taken = target.exists() and not is_empty_folder(target)
    if is_taken and (detour := _detour.get()):
        detour.taken[path] = folder.rename(detour.other_name(target))
        return
    if is_taken:
        _check_replaceable(target, force=True, inputs=())
    old = _partial_name(target)
    if target == _working_folder():
        # The user's shell is in this folder, so the folder stays and only its contents change.
        old.mkdir()
        for origin, destination in (target, old), (folder, target):
            for entry in list(origin.iterdir()):
                entry.rename(destination / entry.name)
        folder.rmdir()
    else:
        if target.exists():
            target.rename(old)
        folder.rename(target)
    shutil.rmtree(old, ignore_errors=True)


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
    # The lock is on a second file. One on the scratch file would stop HDF5 from opening it, and
    # on a Windows share would stop every writer.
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
    # File systems allow 255 bytes in a name, of which a temporary name's additions take 30.
    return path.stem if len(os.fsencode(path.name)) < 225 else path.stem[:40]
