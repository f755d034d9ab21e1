"""The commands by name. Every module of `cli/` is found, and asked as a plugin would be."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from csrecover import cli
from csrecover.errors import InputError
from csrecover.methods.plugins import BUILT_IN, Offer, gather, modules_with_hook


class Command(NamedTuple):
    """A built-in command, whose function parses its own flags. `summary` lists it."""

    function: Callable[..., None]
    summary: str


class OfferedCommand(NamedTuple):
    """One entry of what the hook returns: a `Command`, or a plugin's `TypedFunction`."""

    name: str
    source: Any


def built_in() -> dict[str, Command]:
    """The instruments, and then the other commands. No plugin is loaded for these."""
    offers = (module.csrecover_instruments() for module in _modules())
    return {name: command for offer in offers for name, command in offer.items()} | _tools()


@cache
def registered() -> dict[str, Offer[OfferedCommand]]:
    """Every instrument, built-in ones first, with the package that it came from."""
    return gather("csrecover_instruments", OfferedCommand, _modules(), _as_command)


def from_plugins() -> dict[str, Offer[OfferedCommand]]:
    return {name: offer for name, offer in registered().items() if offer.package != BUILT_IN}


def _modules() -> list[ModuleType]:
    return modules_with_hook(cli, "csrecover_instruments")


def _tools() -> dict[str, Command]:
    from csrecover.cli import benchmark, methods, plugins, simulate

    return {
        "simulate": Command(
            simulate.simulate, "Damage clean data, restore it and score the result."
        ),
        "benchmark": Command(
            benchmark.benchmark, "Compare methods, or reproduce a paper's tables."
        ),
        "methods": Command(methods.methods, "List, describe or check the methods."),
        "plugins": Command(plugins.plugins, "List the plugins, what each adds, and what failed."),
    }


def _as_command(offered: Any) -> OfferedCommand:
    from csrecover.models.signature import TypedFunction

    match offered:
        case (str(name), Command() as command):
            return OfferedCommand(name, command)
        case (str(name), _) if name in _tools():
            raise InputError(f"the name {name!r} is taken by {BUILT_IN}")
        case (str(name), function) if callable(function):
            return OfferedCommand(name, TypedFunction.of(name, function))
    raise InputError("csrecover_instruments must return a dictionary from names to functions")
