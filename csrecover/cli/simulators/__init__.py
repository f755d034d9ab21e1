"""The instruments that `csrecover simulate` can imitate: a module for each, found by looking.

A module names its `SIMULATOR` as text, so that `--help` loads no numerical library, and declares
the `FLAGS` that are its own. Its `SHARED` flags are those of the command that it also takes.
"""

import pkgutil
from collections.abc import Collection
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from csrecover.errors import InputError


@cache
def _modules() -> list[ModuleType]:
    return [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]


def flags() -> dict[str, Any]:
    """The annotation of each instrument's flags, by the name of its simulator's argument."""
    return {name: flag for module in _modules() for name, flag in module.FLAGS.items()}


def simulator_for(given: Collection[str]) -> Any:
    """That of the instrument whose flags these are."""
    for module in _modules():
        if any(name in module.FLAGS for name in given) and {*given} <= {
            *module.FLAGS,
            *module.SHARED,
        }:
            return pkgutil.resolve_name(module.SIMULATOR)
    raise InputError(f"--{', --'.join(sorted(given))} suit no one kind of data; leave some out")
