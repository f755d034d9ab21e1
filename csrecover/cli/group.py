"""Adds the commands of plugins, which are loaded only when one of them is wanted.

A plugin may take seconds to import, and `--help` must not. So the list of their commands is kept
in the user's cache folder, for as long as no plugin's source changes.
"""

import json
import os
import sys
import textwrap
import zlib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from typer.core import TyperGroup

from csrecover import __version__
from csrecover.cli import registry, terminal
from csrecover.methods.plugins import installed

# Characters of a docstring that the list of commands shows: about two lines.
_LONGEST_SUMMARY = 120


class CommandsWithPlugins(TyperGroup):
    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.commands and installed():
            from csrecover.cli.function_command import command_of

            keep_list()
            # All of them, so that a misspelt name gets a suggestion.
            for name, offer in registry.from_plugins().items():
                self.add_command(command_of(offer.item.source, offer.package), name)
        return self.commands.get(cmd_name)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        super().format_commands(ctx, formatter)
        summaries = _recalled() if installed() else []
        if summaries := keep_list() if summaries is None else summaries:
            with formatter.section("Commands from plugins"):
                formatter.write_dl([tuple(map(terminal.printable, row)) for row in summaries])


def _recalled() -> list[tuple[str, str]] | None:
    """The names and summaries that were kept, if they still hold. Faults are reported again."""
    # A missing or damaged file only means loading the plugins.
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        kept = json.loads(_cache_file().read_text("utf-8"))
        if kept["stamp"] == _stamp(any(kept["faults"])):
            for plugin, faults in zip(installed(), kept["faults"], strict=True):
                for fault in faults:
                    plugin.report(fault)
            return [(str(name), str(summary)) for name, summary in kept["commands"]]
    return None


def keep_list() -> list[tuple[str, str]]:
    """The names and summaries from the plugins themselves. They are kept, if that is possible."""
    summaries = [
        (name, textwrap.shorten(offer.item.source.summary, _LONGEST_SUMMARY, placeholder="..."))
        for name, offer in registry.from_plugins().items()
    ]
    faults = [plugin.faults for plugin in installed()]
    kept = {"stamp": _stamp(any(faults)), "commands": summaries, "faults": faults}
    with suppress(OSError, RuntimeError):
        _cache_file().parent.mkdir(parents=True, exist_ok=True)
        _cache_file().write_text(json.dumps(kept), "utf-8")
    return summaries


def _cache_file() -> Path:
    """One for each Python environment."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    name = f"commands-{zlib.crc32(os.fsencode(sys.prefix)):08x}.json"
    return Path(home or Path.home() / ".cache", "csrecover", name)


def _stamp(has_faults: bool) -> str:
    """Changes when a plugin is installed, removed or edited."""
    marks: list[object] = [__version__]
    if has_faults:
        # Installing any other package may mend a fault, and touches the folder that it goes into.
        marks += [Path(one).stat().st_mtime_ns for one in sys.path[1:] if os.path.isdir(one)]  # noqa: PTH112
    for plugin in installed():
        marks.append(plugin.entry.value)
        with suppress(ImportError, ValueError, OSError, AttributeError):
            spec: Any = find_spec(plugin.entry.module.partition(".")[0])
            folders = spec.submodule_search_locations or ()
            files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
            for file in files or [Path(spec.origin)]:
                marks += [str(file), file.stat().st_mtime_ns, file.stat().st_size]
    return repr(marks)
