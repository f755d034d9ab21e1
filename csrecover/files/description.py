"""How a format is described.

A `Format` names its functions as "module:function", so that only the library in use is imported:

    reader(source: Source) -> list[Picture]
    writer(file, path, pictures)                       `file` is open; `path` is its future name
    creator(file, path, pictures) -> list[RawArray]    all but the values, to be filled in pieces
    viewer(path, picture) -> array                     reads a written file; its writer streams
    fits_creator(path, picture) -> bool                if the creator does not suit every picture
    finisher(path, pictures)                           completes it, once the values are there
    result(path) -> str                                the suffix of a result that loses nothing
    series(folder) -> list[str]                        the inputs that a folder's files make up

A format that is a folder has no writer, and its creator is handed that folder in place of a file.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
REAL_TYPES = ("bool", *_INTEGERS, "float32", "float64")


@dataclass(frozen=True)
class Capacity:
    """What a format can hold."""

    types: tuple[str, ...] | None = None  # None is any
    samples: tuple[int, ...] | None = None  # of a pixel, where a file is one flat image
    side: float = math.inf
    least_axes: int = 1
    most_axes: int = 32
    size: float = math.inf  # in bytes
    several: bool = False  # separate images
    is_sound: bool = False
    axes: str | None = None  # a pattern for the letters in alphabetical order, if not any will do


@dataclass(frozen=True)
class Format:
    """How to recognise, read and write one kind of file."""

    name: str
    suffixes: tuple[str, ...]  # the usual one first
    signature: bytes | None  # a pattern for the first bytes
    reader: str
    writer: str | None = None
    creator: str | None = None
    viewer: str | None = None
    fits_creator: str | None = None
    finisher: str | None = None
    result: str | None = None
    series: str | None = None
    package: str | None = None  # to install, if its library is optional
    extra: str | None = None  # of csrecover, which brings that package
    capacity: Capacity = Capacity()
    size_limit: float = 100.0
    array: bool = False  # bare numbers, with no word on what their axes are
    variables: bool = False  # `file:name` picks one
    vectors: bool = False  # a signal is stored as a matrix of one row or column
    shows_negative: bool = False  # a picture whose zero is white keeps its look
    in_folders: bool = False  # taken up when its folder is the input
    also: tuple[str | None, ...] = ()  # what else its first bytes may look like
    shared: tuple[str, ...] = ()  # those of its suffixes that unrelated files have too
    markers: tuple[str, ...] = ()  # if it is a folder: the files of which it holds at least one
    sidecar: str | None = None  # the suffix of a second file that belongs to it
    plugin_reader: Callable[[Path], Any] | None = None  # which `reader` calls

    def matches(self, head: bytes) -> bool:
        """Whether a file that starts with these bytes may be of this format."""
        if self.plugin_reader:
            return True  # Only its reader can tell.
        return bool(self.signature and re.match(self.signature, head, re.DOTALL))


def by_suffix(formats: Iterable[Format]) -> dict[str, Format]:
    """The formats as the hook `csrecover_formats` returns them."""
    return {suffix: one for one in formats for suffix in one.suffixes}
