"""Reads a typed function as a command: its input, its files, its flags and its help."""

import enum
import inspect
import re
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from os.path import exists  # That of Path raises for a name that is too long.
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from csrecover.errors import InputError
from csrecover.methods.plugins import describe_error

# The flags that every command has.
_RESERVED = "output method prior reference plot workers scheduler size-limit force json quiet help"
_EMPTY = inspect.Parameter.empty


class FileName(NamedTuple):
    """Stands for the array that is read from `spec` once the work begins."""

    spec: str


class Converter(NamedTuple):
    """Makes a value of a flag's text, or raises ValueError. The help shows `metavar`."""

    metavar: str
    description: str
    convert: Callable[[str], Any]


_CONVERTERS = {
    int: Converter("N", "a whole number", int),
    float: Converter("X", "a number", float),
    complex: Converter("Z", "a complex number", complex),
    Path: Converter("PATH", "a path", lambda text: Path(text).absolute()),
    str: Converter("TEXT", "text", str),
}


@dataclass(frozen=True)
class Argument:
    """One parameter. A flag's text may be one of `words`, suit a converter, or name a file."""

    name: str
    default: Any = None
    help: str = ""
    words: dict[str, Any] = field(default_factory=dict)
    converters: tuple[Converter, ...] = ()
    takes_file: bool = False
    is_switch: bool = False

    @classmethod
    def of(cls, name: str, hint: Any, default: Any = None, help: str = "") -> "Argument":
        """From a type such as `float`, `np.ndarray | None` or `Literal["a", "b"]`."""
        words: dict[str, Any] = {}
        converters, members = [], list(_members(hint))
        for member in members:
            if get_origin(member) is Literal:
                words |= {str(word): word for word in get_args(member)}
            elif isinstance(member, enum.EnumType):
                words |= {str(one.value): one for one in member.__members__.values()}  # type: ignore[var-annotated]
            elif converter := _converter(member):
                converters.append(converter)
            elif member is not np.ndarray and members != [bool]:
                raise InputError(
                    f"its argument {name} has the type {getattr(member, '__name__', member)}, "
                    "which is no array, number, text, path, bool, Literal or tuple of numbers"
                )
        return cls(
            name, default, help, words, tuple(converters), np.ndarray in members, members == [bool]
        )

    @property
    def flag(self) -> str:
        return "--" + self.name.strip("_").replace("_", "-")

    @property
    def is_required(self) -> bool:
        return self.default is _EMPTY

    @property
    def metavar(self) -> str:
        metavars = [one.metavar for one in self.converters]
        return "|".join([*metavars, *["FILE"] * self.takes_file, *self.words])

    def parse(self, text: str | bool) -> Any:
        """The value that the command line gave, or a `FileName`. One of `words` stays text."""
        if isinstance(text, bool) or text in self.words:
            return text
        is_file = self.takes_file and any(map(exists, _possible_files(text)))
        for converter in self.converters:
            if not (is_file and converter.convert is str):
                with suppress(ValueError):
                    return converter.convert(text)
        if is_file or self.metavar == "FILE":
            return FileName(text)
        kinds = [*(one.description for one in self.converters), *self.words]
        kinds += ["a file that exists"] * self.takes_file
        raise InputError(f"{self.flag} is {text!r}; give {', or '.join(kinds)}")


def _possible_files(text: str) -> list[str]:
    """A name may end in ":variable", and BART's may lack its suffix."""
    return [text, f"{text}.cfl", *(text[: colon.start()] for colon in re.finditer(":", text))]


def _members(hint: Any) -> Iterator[Any]:
    """The alternatives of a union, without None. Every spelling of an array is `np.ndarray`."""
    origin, inner = get_origin(hint), get_args(hint)
    is_union = origin in (typing.Union, UnionType)
    if hint is ArrayLike or origin is np.ndarray or (is_union and _is_array_like(inner)):
        yield np.ndarray
    elif origin is Annotated:
        yield from _members(inner[0])
    elif is_union:
        yield from (member for one in inner for member in _members(one))
    elif hasattr(hint, "__value__"):  # An alias made by the statement `type`.
        yield from _members(hint.__value__)
    elif hint is not NoneType:
        yield hint


def _is_array_like(members: tuple[Any, ...]) -> bool:
    return bool(get_args(ArrayLike)) and all(one in members for one in get_args(ArrayLike))


def _converter(hint: Any) -> Converter | None:
    origin, inner = get_origin(hint), get_args(hint)
    if origin not in (tuple, list, Sequence) or not inner or not set(inner) <= {int, float, ...}:
        return _CONVERTERS.get(hint) if isinstance(hint, type) else None
    count = len(inner) if origin is tuple and ... not in inner else None
    one = _CONVERTERS[float if float in inner else int]

    def convert(text: str) -> Any:
        values = [one.convert(part) for part in re.split("[x×,]", text.lower())]
        if count not in (None, len(values)):
            raise ValueError(text)
        return values if origin is list else tuple(values)

    metavar = ",".join([one.metavar] * count if count else [one.metavar, "..."])
    return Converter(metavar, f"{count or 'some'} {one.description[2:]}s with commas", convert)


@dataclass(frozen=True)
class TypedFunction:
    """What a plugin offers as an instrument. `help` is its docstring, less the "Args" section."""

    name: str
    function: Callable[..., Any]
    help: str
    input: Argument
    arguments: tuple[Argument, ...]

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> "TypedFunction":
        """Raises `InputError` if no command can be made of it."""
        try:
            if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
                raise InputError("a command's name must be letters, digits and hyphens")
            text, meanings = _split_docstring(inspect.getdoc(_innermost(function)) or "")
            first, *others = _arguments(function, meanings)
        except InputError as error:
            raise InputError(f"the instrument {name!r} cannot be used: {error}") from error
        return cls(name, function, text, first, tuple(others))

    def __call__(self, first: np.ndarray, parsed: Mapping[str, Any]) -> Any:
        words = {one.name: one.words for one in self.arguments}
        values = {k: words[k].get(v, v) if isinstance(v, str) else v for k, v in parsed.items()}
        return self.function(first, **values)

    @property
    def summary(self) -> str:
        return " ".join(self.help.partition("\n\n")[0].split())


def _innermost(function: Any) -> Any:
    function = inspect.unwrap(function)
    return _innermost(function.func) if isinstance(function, partial) else function


def _arguments(function: Callable[..., Any], meanings: dict[str, str]) -> list[Argument]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
        # The return type is not needed, and may name what only a type checker imports.
        written = {one.name: one.annotation for one in parameters if one.annotation is not _EMPTY}
        inner = _innermost(function)
        scope = getattr(inner, "__globals__", None) or vars(inspect.getmodule(inner))
        hints = typing.get_type_hints(SimpleNamespace(__annotations__=written), scope)
    except Exception as error:  # An annotation is any expression, so it can raise anything.
        raise InputError(f"its signature cannot be read ({describe_error(error)})") from error
    if not parameters:
        raise InputError("it has no argument for the input")
    arguments, flags = [], {f"--{name}" for name in _RESERVED.split()}
    for place, one in enumerate(parameters):
        if one.kind not in (
            one.POSITIONAL_OR_KEYWORD,
            one.KEYWORD_ONLY if place else one.POSITIONAL_ONLY,
        ):
            raise InputError(f"its argument {one.name} is {one.kind.description}")
        if place and one.name not in hints and (one.default is None or one.default is _EMPTY):
            raise InputError(f"its argument {one.name} has no type")
        hint = hints.get(one.name, type(one.default) if place else np.ndarray)
        argument = Argument.of(one.name, hint, one.default, meanings.get(one.name, ""))
        if not (place or argument.takes_file):
            raise InputError(f"its first argument, {one.name}, must be an array")
        if place and argument.flag in flags:
            raise InputError(f"the flag {argument.flag} is taken")
        flags |= {argument.flag} if place else set()
        arguments.append(argument)
    return arguments


def _split_docstring(text: str) -> tuple[str, dict[str, str]]:
    """The text without its "Args:" section, and what that says of each argument."""
    section = re.search(r"^Args:\n((?:[ \t].*\n?)+)", text, re.MULTILINE)
    if section is None:
        return text, {}
    entries = re.split(r"\n(?=\S)", inspect.cleandoc("\n" + section[1]))
    pairs = (entry.partition(":") for entry in entries)
    meanings = {name.partition(" ")[0]: " ".join(words.split()) for name, _, words in pairs}
    return text.replace(section[0], "").strip(), meanings
