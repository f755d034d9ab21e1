"""Which files to restore, and where each result goes."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.arrays import split_spec
from csrecover.files.atomic import check_output, writing
from csrecover.files.guards import SUFFIXES, format_of_file, format_of_name, reading
from csrecover.files.photos import photo_mode

_MARK = ".restored"
_FOUND_IN_FOLDERS = ("PNG", "JPEG", "BMP", "WebP", "TIFF", "NumPy")


@dataclass(frozen=True)
class Job:
    """One input, as the user wrote it, and its output."""

    source: str
    output: Path


def is_batch(inputs: Sequence[str]) -> bool:
    """In a batch, a bad or finished file does not stop the others."""
    return len(inputs) > 1 or os.path.isdir(inputs[0])  # noqa: PTH112 (Path's can raise)


def plan_jobs(
    inputs: Sequence[str], output: str | None, companions: Sequence[Path], kspace: bool
) -> list[Job]:
    """One job for each distinct input. An output folder is created if need be."""
    sources = _distinct([source for name in inputs for source in _expand(name, companions)])
    if output is not None and not _names_folder(output, is_batch(inputs)):
        return [Job(sources[0], Path(output))]
    jobs = []
    for source in sources:
        folder = split_spec(source)[0].parent if output is None else Path(output)
        jobs.append(Job(source, folder / _output_name(source, kspace)))
    # A second run of `restore *.png` is handed the first run's results too.
    results = {job.output.resolve() for job in jobs}
    jobs = [job for job in jobs if Path(job.source).resolve() not in results]
    _refuse_clashes(jobs)
    if output is not None:
        with writing(Path(output)):
            Path(output).mkdir(parents=True, exist_ok=True)
        check_output(Path(output) / ".csrecover", force=True)
    return jobs


def _expand(name: str, companions: Sequence[Path]) -> list[str]:
    if not os.path.isdir(name):  # noqa: PTH112
        return [name]
    folder, others = Path(name), {path.resolve() for path in companions}
    with reading(folder, "folder"):
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        found = [
            str(entry)
            for entry in entries
            if format_of_name(entry) in _FOUND_IN_FOLDERS
            and f"{_MARK}." not in entry.name
            and not entry.is_dir()
            and entry.resolve() not in others
        ]
        inner = [e for e in entries if e.is_dir() and not any(e.glob(f"*{_MARK}.*"))]
    if not found:
        raise InputError(
            f"{folder} holds no PNG, JPEG, BMP, WebP, TIFF or .npy file to restore; "
            "name the files, or the folder that they are in"
        )
    if any(any(entry.glob("*")) for entry in inner):
        warnings.warn(f"the folders inside {folder} are not searched; name them too", stacklevel=2)
    return found


def _distinct(sources: list[str]) -> list[str]:
    first: dict[str, str] = {}
    for source in sources:
        first.setdefault(os.path.realpath(source), source)
    return list(first.values())


def _names_folder(output: str, batch: bool) -> bool:
    if output.endswith(("/", os.sep)) or os.path.isdir(output):  # noqa: PTH112
        return True
    if batch and format_of_name(Path(output)):
        raise InputError(
            f"several inputs cannot all go to {output}; give -o a folder, as in -o out/"
        )
    return batch


def _output_name(source: str, kspace: bool) -> str:
    path, variable = split_spec(source)
    stem, suffix = path.stem, _lossless_suffix(path, kspace)
    if stem.lower().endswith(".ome"):
        stem, suffix = stem[:-4], stem[-4:] + suffix
    # Two variables of one file are two results.
    label = "".join(c if c.isalnum() else "_" for c in variable or "").strip("_")
    return f"{stem}{'.' + label if label else ''}{_MARK}{suffix}"


def _lossless_suffix(path: Path, kspace: bool) -> str:
    """The input's own suffix, unless its format would lose something."""
    # A bad file is reported when its turn comes.
    with contextlib.suppress(InputError):
        kind = format_of_file(path)
        if kind in ("PNG", "JPEG", "BMP", "WebP") and kspace:
            return ".npy"
        if kind in ("JPEG", "BMP", "WebP"):
            with reading(path, kind):
                mode = photo_mode(path, kind)
            if kind != "BMP" or mode == "RGBA":
                return ".tif" if mode == "CMYK" else ".png"
        if format_of_name(path) != kind:
            return SUFFIXES[kind][0]
    return ".png" if format_of_name(path) in ("JPEG", "WebP") else path.suffix


def _refuse_clashes(jobs: list[Job]) -> None:
    taken: dict[str, Job] = {}
    for job in jobs:
        name = str(job.output.resolve())
        # Elsewhere, file systems usually ignore case.
        other = taken.setdefault(name if sys.platform == "linux" else name.casefold(), job)
        if other is not job:
            raise InputError(
                f"{other.source} and {job.source} would both be written to {job.output}; "
                "rename one, or restore them into separate folders"
            )
