"""What commands print. Users' text is never read as markup."""

import codecs
import io
import json
import math
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

_SPELT = {
    "−": "-", "–": "-", "—": "--", "×": "x", "·": "*", "‖": "||", "≤": "<=", "≥": ">=", "±": "+-",
    "≈": "~", "→": "->", "∞": "inf", "√": "sqrt", "²": "^2", "³": "^3", "µ": "u", "°": " deg",
    "‘": "'", "’": "'", "“": '"', "”": '"', "ℓ": "l", "…": "...", "λ": "lambda",
}  # fmt: skip


def _spelt(character: str) -> str:
    if character in _SPELT:
        return _SPELT[character]
    if "α" <= character <= "ω":
        return unicodedata.name(character).split()[-1].lower()
    return ascii(character)[1:-1]


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error("spell_out", _spell_out)


def tolerate_any_stream() -> None:
    """Have the terminal spell out in ASCII the characters that it lacks, those of --help too.

    A stream that is closed, as under some job runners, drops what it is given.
    """
    sys.stdout, sys.stderr = (stream or io.StringIO() for stream in (sys.stdout, sys.stderr))
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")


def printable(text: str) -> str:
    """Escape control characters, which a terminal would obey, and bytes that were not text."""
    return "".join(
        repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" else c
        for c in text
    )


def _as_shown(text: str) -> str:
    """What stdout will make of it, so that columns can be measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "spell_out").decode(encoding)


# The real stdout, while it is reserved.
_reserved: list[TextIO] = []


@contextmanager
def reserved_stdout() -> Iterator[None]:
    """Send to stderr whatever a library prints, in Python or in C, so that JSON stays JSON."""
    with ExitStack() as undo:
        stream = sys.stdout
        if sys.stdout is sys.__stdout__ and sys.stderr is sys.__stderr__:
            stream.flush()
            copy = os.fdopen(os.dup(1), "w", encoding=stream.encoding, errors=stream.errors)
            stream = undo.enter_context(copy)
            undo.callback(os.dup2, copy.fileno(), 1)
            undo.callback(_flush_libraries)
            os.dup2(2, 1)
        _reserved.append(stream)
        undo.callback(_reserved.pop)
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_libraries() -> None:
    """C keeps what was printed in a buffer, which would otherwise reach stdout at the exit."""
    import ctypes

    with suppress(OSError, TypeError):  # Windows has no C library of the whole process.
        ctypes.CDLL(None).fflush(None)


def _write(line: str) -> None:
    stream = _reserved[-1] if _reserved else sys.stdout
    stream.write(line + "\n")
    stream.flush()


def say(line: str = "") -> None:
    """One line on stdout."""
    _write(printable(line))


def counted(count: int, noun: str) -> str:
    """As in "1 iteration" and "2 iterations"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def warn(line: str) -> None:
    """One warning line on stderr."""
    sys.stderr.write(f"warning: {printable(line)}\n")


def complain(line: str) -> None:
    """One error line on stderr."""
    sys.stderr.write(f"error: {printable(line)}\n")


def say_json(fields: Mapping[str, Any]) -> None:
    """One JSON object on one line. JSON has no infinity or NaN, so they become null."""
    _write(json.dumps(_plain(fields), default=str))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say_fields(fields: Mapping[str, object]) -> None:
    """A summary: one aligned `label  value` line per field."""
    width = max(map(len, fields))
    for label, value in fields.items():
        say(f"{label:<{width}}  {value}")


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """Aligned columns, never cut to fit. The first `labels` columns align left, the rest right."""
    cells = [[_as_shown(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        padded = (
            cell.ljust(width) if index < labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say("  ".join(padded).rstrip())


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal's stderr; yields a function that takes the share done, 0 to 1."""
    if quiet or not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(printable(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)
