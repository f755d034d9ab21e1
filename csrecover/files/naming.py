"""What the names of inputs mean, and what their results should be called."""

import contextlib
import os
import re
from collections.abc import Collection
from pathlib import Path

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, format_of_name, function, known_suffix
from csrecover.files.guards import format_of_file, reading


def split_spec(spec: str | Path) -> tuple[Path, str | None]:
    """The file and the variable of `file.mat:name`. A file that has that very name wins."""
    text = str(spec)
    if not os.path.exists(text):  # noqa: PTH110 (Path's can raise)
        for colon in reversed(list(re.finditer(":", text))):
            file = Path(text[: colon.start()])
            if (kind := format_of_name(file)) and FORMATS[kind].variables:
                return file, text[colon.end() :] or None
    return _main_file(text), None


def _main_file(name: str) -> Path:
    """A pair of files may also be named by its header, or with no suffix, as BART does."""
    for row in FORMATS.values():
        if row.sidecar and (name.endswith(row.sidecar) or not os.path.exists(name)):  # noqa: PTH110
            main = name.removesuffix(row.sidecar) + row.suffixes[0]
            if os.path.isfile(main):  # noqa: PTH113
                return Path(main)
    return Path(name)


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the suffix, which may be double: ".ome.tif", ".nii.gz"."""
    suffix = known_suffix(path) or path.suffix
    stem = path.name.removesuffix(suffix)
    return (stem[:-4], stem[-4:] + suffix) if stem.lower().endswith(".ome") else (stem, suffix)


def result_path(spec: str | Path, mark: str, *, complex_values: bool = False) -> Path:
    """Where a result goes by default: beside its input, with `mark` (".restored") in its name."""
    path, variable = split_spec(spec)
    # Two variables of one file are two results.
    label = "".join(c if c.isalnum() else "_" for c in variable or "").strip("_")
    stem = split_name(path)[0] + (f".{label}" if label else "")
    return path.parent / f"{stem}{mark}{result_suffix(path, complex_values=complex_values)}"


def result_suffix(path: Path, *, complex_values: bool = False) -> str:
    """The input's own suffix, unless its format cannot be written or would lose something."""
    named, suffix = format_of_name(path), split_name(path)[1]
    # A bad file is reported when its turn comes.
    with contextlib.suppress(InputError):
        kind = format_of_file(path)
        row = FORMATS[kind]
        types = row.capacity.types
        if complex_values and (not row.writer or (types and "complex64" not in types)):
            return ".npy"
        with reading(path, kind):
            chosen = function(row.result)(path) if row.result else row.suffixes[0]
        return suffix if named and chosen in FORMATS[named].suffixes else chosen
    return ".png" if named and FORMATS[named].result else suffix


def inputs_of(name: str, mark: str, excluded: Collection[Path] = ()) -> list[str]:
    """The inputs that a name stands for: itself, or what is in the folder of that name.

    Earlier results, which have `mark` in their names, and the `excluded` files are left out.
    """
    if not os.path.isdir(name):  # noqa: PTH112
        return [name]
    folder, others = Path(name), {path.resolve() for path in excluded}
    with reading(folder, "folder"):
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        found = [
            str(entry)
            for entry in entries
            if _is_image(entry) and f"{mark}." not in entry.name and entry.resolve() not in others
        ]
        inner = [e for e in entries if e.is_dir() and not any(e.glob(f"*{mark}.*"))]
    if not found:
        kinds = ", ".join(kind for kind, row in FORMATS.items() if row.in_folders)
        raise InputError(
            f"{folder} holds no file to restore ({kinds}); "
            "name the files, or the folder that they are in"
        )
    if any(any(entry.glob("*")) for entry in inner):
        doubt(f"the folders inside {folder} are not searched; name them too")
    return found


def is_one_input(name: str) -> bool:
    """Whether a name stands for a single input, as a file does, and not for a batch."""
    return not os.path.isdir(name)  # noqa: PTH112


def _is_image(entry: Path) -> bool:
    kind = format_of_name(entry)
    return kind is not None and FORMATS[kind].in_folders and not entry.is_dir()
