"""Formats by name, suffix and content: the catalogue's, and those of plugins.

The plugins are loaded only for a suffix that is not built in.
"""

import pkgutil
import re
from dataclasses import dataclass
from functools import cache
from os.path import isfile  # That of Path raises where it may not look.
from pathlib import Path
from typing import Any, NamedTuple

from csrecover.errors import InputError
from csrecover.files import catalogue
from csrecover.files.description import Format
from csrecover.methods.plugins import Offer, gather, inside_plugin, modules_with_hook

# The furthest that any signature reaches.
HEAD_BYTES = 2056

_CATALOGUE = modules_with_hook(catalogue, "csrecover_formats")
_BUILT_IN: dict[str, Format] = {
    suffix: one for module in _CATALOGUE for suffix, one in module.csrecover_formats().items()
}


@dataclass(frozen=True)
class Source:
    """A file to read, and how."""

    path: Path
    kind: str
    variable: str | None
    size_limit: float  # in gigabytes of decoded values
    skip_gaps: bool = False  # in a column of text, whose length the caller can confirm


class Suffix(NamedTuple):
    """One entry of what the hook returns."""

    name: str
    format: Format


class _Formats(dict[str, Format]):
    """Lists the built-in formats, and also finds a plugin's by its name."""

    def __missing__(self, name: str) -> Format:
        return {one.name: one for one in _with_plugins().values()}[name]


FORMATS = _Formats({one.name: one for one in _BUILT_IN.values()})


@cache
def registered() -> dict[str, Offer[Suffix]]:
    """Every suffix, built-in ones first, with the package that it came from."""
    return gather("csrecover_formats", Suffix, _CATALOGUE, _as_suffix)


def _with_plugins() -> dict[str, Format]:
    """A plugin that asks while it is being loaded sees all the others, which is not kept."""
    offers = registered.__wrapped__() if inside_plugin() else registered()
    return {suffix: offer.item.format for suffix, offer in offers.items()}


def _as_suffix(offered: Any) -> Suffix:
    match offered:
        case (str(suffix), Format() as described):
            return Suffix(suffix, described)
        case (str(text), read) if callable(read):
            suffix = "." + text.lower().removeprefix(".")
            if not re.fullmatch(r"(\.[\w+-]+)+", suffix):
                raise InputError(f"{text!r} is no suffix, such as '.raw'")
            # A name such as a.raw.tif is known as a TIFF before any plugin is asked.
            suffix = _longest_match(f"a{suffix}", _BUILT_IN) or suffix
            reader, result = "foreign:read_foreign", "foreign:foreign_result"
            return Suffix(
                suffix,
                Format(
                    suffix, (suffix,), None, reader, result=result,
                    array=True, in_folders=True, plugin_reader=read,
                ),
            )  # fmt: skip
    raise InputError("csrecover_formats must return a dictionary from suffixes to functions")


def function(name: str) -> Any:
    """The function that a format names."""
    return pkgutil.resolve_name(f"{__package__}.{name}")


def known_suffix(path: Path) -> str:
    """The end of a name that says its format, such as ".NII.gz"; empty if there is none."""
    name = path.name.lower()
    suffix = path.suffix and (
        _longest_match(name, _BUILT_IN) or _longest_match(name, _with_plugins())
    )
    return suffix and path.name[-len(suffix) :]


def _longest_match(name: str, formats: dict[str, Format]) -> str:
    return max(filter(name[1:].endswith, formats), key=len, default="")


def format_of_name(path: Path) -> str | None:
    """The format that a file's suffix stands for."""
    suffix = known_suffix(path).lower()
    return (_BUILT_IN.get(suffix) or _with_plugins()[suffix]).name if suffix else None


def plugin_that_reads(path: Path) -> str | None:
    """The package that a file's suffix needs, unless it is built in."""
    suffix = known_suffix(path).lower()
    return registered()[suffix].package if suffix and suffix not in _BUILT_IN else None


def is_folder_format(path: Path) -> bool:
    """Whether a name stands for a format that is a folder."""
    kind = format_of_name(path)
    return bool(kind and FORMATS[kind].markers)


def format_of_folder(path: Path) -> str | None:
    """The format of a folder that is one array or image, by the files in it."""
    marked = (kind for kind, row in FORMATS.items() for name in row.markers if isfile(path / name))  # noqa: PTH113
    return next(marked, None)


def store_of(path: Path) -> Path | None:
    """The outermost Zarr store, or the like, that a folder is or is part of."""
    store = None
    if format_of_folder(path):
        store = path
        # The groups between a part and its root may lack markers; the root's suffix then tells.
        for parent in path.resolve().parents:
            if format_of_folder(parent) and (
                is_folder_format(parent) or parent == store.resolve().parent
            ):
                store = parent
    return store


def format_of_bytes(head: bytes) -> str | None:
    """The format whose signature a file starts with."""
    return next((kind for kind, row in FORMATS.items() if row.matches(head)), None)
