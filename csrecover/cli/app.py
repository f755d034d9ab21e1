"""The `csrecover` command: its subcommands, and how errors end it."""

import atexit
import errno
import gc
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any

import typer

from csrecover import __version__
from csrecover.cli import terminal
from csrecover.cli.group import CommandsWithPlugins
from csrecover.cli.registry import built_in
from csrecover.cli.termination import tidy_termination
from csrecover.errors import InputError
from csrecover.machine import is_out_of_memory
from csrecover.recovery.compiled.notice import on_compiling

_HELP = ["-h", "--help"]
_SAVES_MEMORY = {
    "--tile": "a smaller",
    "--shape": "a smaller",
    "--rows": "fewer",
    "--bin": "a larger",
    "--workers": "fewer",
}

app = typer.Typer(
    cls=CommandsWithPlugins,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": _HELP},
)
for _name, _command in built_in().items():
    app.command(_name, short_help=_command.summary)(_command.function)


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"csrecover {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Recover signals and images from noisy, blurred or incomplete measurements.

    Start with `csrecover restore photo.png`. Each command has its own --help.

    Exit status: 0 done, 1 not converged or some inputs failed, 2 bad usage or input.
    """


def _announce_compiling() -> None:
    if sys.stderr.isatty():
        sys.stderr.write("compiling for this processor; only the first run takes these seconds\n")


def _memory_cure() -> str:
    """Names only flags that the running command has."""
    name = next((word for word in sys.argv[1:] if not word.startswith("-")), "")
    group: Any = typer.main.get_group(app)
    command = group.get_command(None, name)
    flags = {flag for option in command.params for flag in option.opts} if command else set()
    cures = [f"{how} {flag}" for flag, how in _SAVES_MEMORY.items() if flag in flags]
    return "use " + " or ".join(filter(None, [", ".join(cures), "a smaller input"]))


def _as_one_line(error: Exception) -> str | None:
    """None for a fault of the program, whose traceback is wanted."""
    if isinstance(error, InputError):
        return str(error)
    if is_out_of_memory(error):
        return f"out of memory; {_memory_cure()}"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{error.filename or 'the output'} cannot be written: {error.strerror}; make room"
    return None


def _guarded_output() -> AbstractContextManager[None]:
    """Decided before the flags are parsed, since a plugin may print as it is imported."""
    words = set(sys.argv[1:])
    is_read_by_program = "--json" in words and not words & {*_HELP} and not sys.stdout.isatty()
    return terminal.reserved_stdout() if is_read_by_program else nullcontext()


def main() -> None:
    """Run the command; bad input ends it with one line and status 2."""
    # Collecting numba's and SciPy's objects at the exit takes longer than restoring a small image.
    atexit.register(gc.freeze)
    terminal.tolerate_any_stream()
    warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
    try:
        with tidy_termination(), on_compiling(_announce_compiling), _guarded_output():
            app(prog_name="csrecover")
    except Exception as error:
        if (line := _as_one_line(error)) is None:
            raise
        terminal.complain(line)
        sys.exit(2)
