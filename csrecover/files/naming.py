"""What the names of inputs mean, and what their results should be called."""

# ruff: noqa: PTH110, PTH112, PTH113
import contextlib
import re
from collections.abc import Collection
from os.path import exists, isdir, isfile  # Those of Path raise for a name that is too long.
from pathlib import Path

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import (
    FORMATS,
    HEAD_BYTES,
    format_of_folder,
    format_of_name,
    function,
    is_folder_format,
    known_suffix,
)
from csrecover.files.guards import format_of_file, format_of_series, members, reading


def split_spec(spec: str | Path) -> tuple[Path, str | None]:
    """The file and the variable of `file.mat:name` or `folder:series`.

    A file that has that very name wins.
    """
    text = str(spec)
    if not exists(text):
        for colon in reversed(list(re.finditer(":", text))):
            file = Path(text[: colon.start()])
            kind = format_of_name(file)
            if FORMATS[kind].variables if kind else colon.start() and isdir(file):
                return file, text[colon.end() :] or None
    return _main_file(text), None


def _main_file(name: str) -> Path:
    """A pair of files may also be named by its header, or with no suffix, as BART does."""
    for row in FORMATS.values():
        if row.sidecar and (name.endswith(row.sidecar) or not exists(name)):
            main = name.removesuffix(row.sidecar) + row.suffixes[0]
            if isfile(main):
                return Path(main)
    return Path(name)


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the suffix, which may be double: ".ome.tif", ".nii.gz"."""
    suffix = known_suffix(path) or path.suffix
    if not known_suffix(path) and _is_in_series(path):
        return (path.resolve() if path.name in ("", "..") else path).name, ""
    stem = path.name.removesuffix(suffix)
    return (stem[:-4], stem[-4:] + suffix) if stem.lower().endswith(".ome") else (stem, suffix)


def _is_in_series(path: Path) -> bool:
    """Such files and their folders are often named by long numbers with dots in them."""
    with contextlib.suppress(InputError):
        return FORMATS[format_of_file(path)].series is not None
    return False


def result_suffix(path: Path, *, complex_values: bool = False) -> str:
    """The input's own suffix, unless its format cannot be written or would lose something."""
    named, suffix = format_of_name(path), split_name(path)[1]
    # A bad file is reported when its turn comes.
    with contextlib.suppress(InputError):
        kind = format_of_file(path)
        row = FORMATS[kind]
        types = row.capacity.types
        if complex_values and (
            not (row.writer or row.creator) or (types and "complex64" not in types)
        ):
            return ".npy"
        with reading(path, kind):
            own = suffix if named == kind else row.suffixes[0]
            chosen = function(row.result)(path) if row.result else own
        return suffix if chosen == suffix.lower() else chosen
    return suffix


def inputs_of(
    name: str, mark: str, excluded: Collection[Path] = (), *, any_format: bool = False
) -> list[str]:
    """The inputs that a name stands for: itself, or what is in the folder of that name.

    Earlier results, which have `mark` in their names, and the `excluded` files are left out.
    A folder stands for its images, or with `any_format` for its tables and archives too.
    """
    if is_one_input(name):
        return [name]
    folder, others = Path(name), {path.resolve() for path in excluded}
    with reading(folder, "folder"):
        entries = _entries(folder)
        found = [
            str(entry)
            for entry in entries
            if _is_image(entry) or (any_format and _is_array(entry))
            if f"{mark}." not in entry.name and entry.resolve() not in others
        ]
        found += _series(name)
        folders = [entry for entry in entries if entry.is_dir() and not _is_image(entry)]
        inner = {e: _series(str(e)) for e in folders if e.resolve() not in others}
        found += [spec for series in inner.values() for spec in series]
        passed = [e for e, series in inner.items() if not series and not any(e.glob(f"*{mark}.*"))]
    if not found:
        taken = (
            r for r in FORMATS.values() if r.in_folders or r.series or (any_format and r.array)
        )
        kinds = ", ".join(row.name for row in taken)
        raise InputError(
            f"{folder} holds no file to restore ({kinds}); "
            "name the files, or the folder that they are in"
        )
    if any(any(entry.glob("*")) for entry in passed):
        doubt(f"the folders inside {folder} are not searched; name them too")
    return found


def is_one_input(name: str) -> bool:
    """Whether a name is no batch: it is a file, or a folder that is one series and no more."""
    if not isdir(name) or is_folder_format(Path(name)) or format_of_folder(Path(name)):
        return True
    with reading(Path(name), "folder"):
        folder = Path(name)
        kind, entries = format_of_series(folder), _entries(folder)
        if not kind or any(entry.is_dir() and _series(str(entry)) for entry in entries):
            return False
        # A few previews, masks or results may lie among the slices.
        slices = len(list(members(folder, kind)))
        return slices > sum(map(_is_image, entries)) and _series(name) == [name]


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _series(name: str) -> list[str]:
    with contextlib.suppress(PermissionError):
        if kind := format_of_series(Path(name)):
            return function(str(FORMATS[kind].series))(name)
    return []


def _is_array(entry: Path) -> bool:
    kind = format_of_name(entry)
    is_note = entry.stem.lower() in ("readme", "license", "licence", "notes")
    return kind is not None and FORMATS[kind].array and isfile(entry) and not is_note


def _is_image(entry: Path) -> bool:
    kind = format_of_name(entry)
    if kind and entry.suffix.lower() in FORMATS[kind].shared and isfile(entry):
        with contextlib.suppress(PermissionError), entry.open("rb") as file:
            return FORMATS[kind].matches(file.read(HEAD_BYTES))
    return (
        kind is not None and FORMATS[kind].in_folders and entry.is_dir() == is_folder_format(entry)
    )
