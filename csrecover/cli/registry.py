"""The commands of instruments. Every module of `cli/` is found, and asked as a plugin would be."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from csrecover import cli
from csrecover.methods.plugins import modules_with_hook


class Command(NamedTuple):
    """A built-in instrument, whose function parses its own flags. `summary` lists it."""

    function: Callable[..., None]
    summary: str


def built_in_modules() -> list[ModuleType]:
    return modules_with_hook(cli, "csrecover_instruments")


def built_in() -> dict[str, Command]:
    """No plugin is loaded for these."""
    offers = (module.csrecover_instruments() for module in built_in_modules())
    return {name: command for offer in offers for name, command in offer.items()}
